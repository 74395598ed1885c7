import pytest

from pumice.icd.devices.features import DEVICE_EXTENSIONS
from pumice.tools.client.gpu import EXTENSIONS, Gpu


@pytest.fixture
def whole():
    """A device with every extension, and no layer. An error from the driver fails."""
    with Gpu(also=dict.fromkeys(DEVICE_EXTENSIONS, "") | EXTENSIONS) as device:
        yield device
    assert [message.text for message in device.messages] == []
