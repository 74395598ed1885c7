"""Acceleration structures."""

from ....kernels.limits import MAX_GEOMETRIES, MAX_INSTANCES, MAX_PRIMITIVES
from .area import Area, Property


def _properties() -> dict[str, Property]:
    return {
        "maxGeometryCount": MAX_GEOMETRIES,
        "maxInstanceCount": MAX_INSTANCES,
        "maxPrimitiveCount": MAX_PRIMITIVES,
        "minAccelerationStructureScratchOffsetAlignment": 8,
    }


AREA = Area(
    """KHR_acceleration_structure KHR_deferred_host_operations""",
    """accelerationStructure accelerationStructureCaptureReplay
    accelerationStructureHostCommands accelerationStructureIndirectBuild
    descriptorBindingAccelerationStructureUpdateAfterBind""",
    _properties,
)
