"""Acceleration structures and opacity micromaps."""

from ....kernels.limits import MAX_GEOMETRIES, MAX_INSTANCES, MAX_MICROMAP_LEVEL, MAX_PRIMITIVES
from .area import Area, Property


def _properties() -> dict[str, Property]:
    return {
        "maxGeometryCount": MAX_GEOMETRIES,
        "maxInstanceCount": MAX_INSTANCES,
        "maxPrimitiveCount": MAX_PRIMITIVES,
        "maxMicromapTriangles": MAX_PRIMITIVES,
        "maxOpacity2StateSubdivisionLevel": MAX_MICROMAP_LEVEL,
        "maxOpacity4StateSubdivisionLevel": MAX_MICROMAP_LEVEL,
        "maxOpacityLossy4StateSubdivisionLevel": MAX_MICROMAP_LEVEL,
        "minAccelerationStructureScratchOffsetAlignment": 8,
    }


AREA = Area(
    """KHR_acceleration_structure KHR_deferred_host_operations KHR_device_address_commands
    KHR_opacity_micromap EXT_opacity_micromap""",
    """accelerationStructure accelerationStructureCaptureReplay
    accelerationStructureHostCommands accelerationStructureIndirectBuild
    descriptorBindingAccelerationStructureUpdateAfterBind deviceAddressCommands micromap
    micromapCaptureReplay micromapHostCommands""",
    _properties,
)
