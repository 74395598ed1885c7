import os
from pathlib import Path

import pytest

# Before the driver reads them. The cache outlives a run, and its keys keep it true.
os.environ.setdefault("PUMICE_CACHE", str(Path(__file__).parent.parent / "build" / "test-cache"))
os.environ["NODEVICE_SELECT"] = "1"  # Mesa's layer would look for a display

from pumice.manifest.files import driver_environment
from pumice.tools.client.gpu import Gpu
from support.processes import LAVAPIPE

os.environ.update(driver_environment())


def pytest_itemcollected(item):
    """Lets `-k 'not lavapipe'` leave out the tests that use it as a fixture."""
    item.extra_keyword_matches.update({"lavapipe"} & set(item.fixturenames))


@pytest.fixture
def gpu():
    """A device under the Khronos validation layer. Any error from it or the driver fails."""
    with Gpu(validate=True) as device:
        yield device
    assert [message.text for message in device.messages] == []


@pytest.fixture
def bare():
    """A device with no layer, for misuse and for what the layer is too old to know."""
    with Gpu() as device:
        yield device


@pytest.fixture(params=[False, True], ids=["device", "host"])
def on_host(request):
    return request.param


@pytest.fixture
def lavapipe(monkeypatch):
    """Mesa's CPU driver, as an oracle."""
    with monkeypatch.context() as patch:
        patch.setenv("VK_DRIVER_FILES", LAVAPIPE)
        device = Gpu("llvmpipe")
    with device:
        yield device
