import pytest

from pumice.tools.client.gpu import Gpu
from support.drawing import EXTENSIONS


@pytest.fixture
def extended():
    """A device with the drawing extensions, most of which the validation layer does not know."""
    with Gpu(also=EXTENSIONS) as device:
        yield device
    assert [message.text for message in device.messages] == []
