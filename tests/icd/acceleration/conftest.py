import pytest

from support.micromaps import FORMS, open_gpu


@pytest.fixture(params=FORMS)
def mapping(request):
    """A device with one form of opacity micromaps."""
    with open_gpu(request.param) as device:
        yield device


@pytest.fixture
def khr():
    with open_gpu("KHR") as device:
        yield device


@pytest.fixture
def ext():
    with open_gpu("EXT") as device:
        yield device
