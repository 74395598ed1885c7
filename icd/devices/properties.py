"""The device's identity and limits, by member name, in whichever struct they appear."""

from ...kernels.jit.digests import sources_digest
from ...kernels.limits import FORMAT_VERSION
from ...kernels.process.memos import cache
from ...kernels.settings import settings
from ...shim import vk
from .features import API_VERSION, AREAS
from .offers.area import Property

VERSION = (0, 1, 0)

# Serialized structures start with this, so it is the same in every release.
DRIVER_UUID = bytes.fromhex("70756d69-6365-4a1d-9c3e-b7f15a28d064".replace("-", ""))
DEVICE_UUID = bytes.fromhex("70756d69-6365-4c50-8e21-6d0f93c4ab77".replace("-", ""))

_NO_VENDOR = 0x1_FFFF  # in the range of Khronos vendor IDs, and assigned to nobody


def _identity() -> dict[str, Property]:
    types = {
        "cpu": vk.PHYSICAL_DEVICE_TYPE_CPU,
        "integrated": vk.PHYSICAL_DEVICE_TYPE_INTEGRATED_GPU,
        "discrete": vk.PHYSICAL_DEVICE_TYPE_DISCRETE_GPU,
    }
    major, minor, patch = VERSION
    return {
        "apiVersion": API_VERSION,
        "driverVersion": major << 22 | minor << 12 | patch,
        "vendorID": settings().vendor_id or _NO_VENDOR,
        "deviceType": types[settings().device_type],
        "deviceName": b"Pumice",
        "driverName": b"Pumice",
        "driverInfo": f"{major}.{minor}.{patch}, structure format {FORMAT_VERSION}".encode(),
        "pipelineCacheUUID": sources_digest(),
        "driverUUID": DRIVER_UUID,
        "deviceUUID": DEVICE_UUID,
    }


@cache
def properties() -> dict[str, Property]:
    """Any member that is not here is 0."""
    return _identity() | {
        name: value for area in AREAS for name, value in area.properties().items()
    }
