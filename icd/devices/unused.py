"""Gives a reason when a program looks at the device, and ends without using it."""

from ...kernels.process.messages import is_heard
from ...kernels.settings import settings
from ...shim import vk
from ...shim.registry import FEATURE_STRUCTS, PROPERTY_STRUCTS, UNDECLARED_STRUCTS
from ...shim.structs import Chained
from ..runtime.structs import chain
from .features import API_VERSION, DEVICE_EXTENSIONS, VERSIONS

_LISTED = 12
_TELL_OF_CONFORMANCE = (
    vk.STRUCTURE_TYPE_PHYSICAL_DEVICE_DRIVER_PROPERTIES,
    vk.STRUCTURE_TYPE_PHYSICAL_DEVICE_VULKAN_1_2_PROPERTIES,
)


class _Interest:
    """What the process has shown so far."""

    asked: dict[int, None] = {}  # structure types, in order
    line = ""
    has_tried = False


def note_look(query: Chained | None = None) -> None:
    """The program has listed the device, or asked about the structs in a chain."""
    if settings().explain and is_heard("warning") and not _Interest.has_tried:
        _Interest.asked |= dict.fromkeys(link.sType for link in (chain(query) if query else ()))
        _leave(
            "pumice: warning: the program looked at the device, but did not use it. "
            f"Likely causes: {'; '.join(_causes())}\n"
        )


def note_attempt() -> None:
    """It is creating a device, and a refusal speaks for itself."""
    _Interest.has_tried = True
    _leave("")


def _leave(line: str) -> None:
    if line != _Interest.line:
        from ...shim.endings import set_last_words

        _Interest.line = line
        set_last_words(line)


def _causes() -> list[str]:
    offered, causes = {*VERSIONS, *DEVICE_EXTENSIONS}, []
    structs = FEATURE_STRUCTS | PROPERTY_STRUCTS | UNDECLARED_STRUCTS
    asked = [structs[each] for each in _Interest.asked if each in structs]
    if lacking := [name for name, origins in asked if offered.isdisjoint(origins)]:
        more = f" and {len(lacking) - _LISTED} more" if len(lacking) > _LISTED else ""
        causes.append(f"it asked about {', '.join(lacking[:_LISTED])}{more}, which Pumice lacks")
    if settings().device_type != "discrete":
        causes.append("it wants a GPU (try PUMICE_DEVICE_TYPE=discrete)")
    if not settings().vendor_id:
        causes.append("it accepts only some vendors (try PUMICE_VENDOR_ID=nvidia)")
    if any(each in _Interest.asked for each in _TELL_OF_CONFORMANCE):
        causes.append("it skips drivers that claim no conformance (for wgpu, see docs/usage.md)")
    version = f"{API_VERSION >> 22}.{API_VERSION >> 12 & 0x3FF}"
    return [
        *causes,
        f"it needs an extension, feature or limit that this Vulkan {version} device lacks "
        "(see `pumice run -- vulkaninfo`)",
    ]
