"""Puts into words what the kernel found wrong with a build."""

from typing import TYPE_CHECKING

from ....kernels.bvh.batches.orders import Builds, Fault, Problem
from ....kernels.bvh.building.inputs import MicromapSource
from ....kernels.bvh.format.layout import KIND_NAMES, MAGIC, Header, has_wide_leaves
from ....kernels.bvh.format.micromaps import MICROMAP
from ...runtime.errors import Misuse
from ..geometry import check_count

if TYPE_CHECKING:
    from ..build_lists import BuildList

# What the EXT form has for the rules of the KHR form. It states most of them without an identifier.
_EXT_RULES = {"micromap-11701": "micromap-11632"}


def _micromap_rule(listed: "BuildList", order: int, rule: str) -> str:
    return _EXT_RULES.get(rule, "") if order in listed.ext_orders else rule


def misuse(listed: "BuildList", order: int, rule: str, message: str) -> Misuse:
    target = listed.targets[order]
    return Misuse(rule and f"{listed.command}-{rule}", f"for {target}, {message}", target)


def outside_memory(listed: "BuildList", order: int, what: str, start: int, size: int) -> Misuse:
    message = f"{size} bytes of {what} at {start:#x} lie outside any live memory"
    return misuse(listed, order, "", message)


def no_bottom_level(listed: "BuildList", order: int, instance: int, reference: int) -> Misuse:
    rule, wanted = ("pInfos-03779", "handle") if listed.on_host else ("pInfos-12281", "address")
    message = (
        f"instance {instance} refers to {reference:#x}, "
        f"which is not the {wanted} of a built bottom-level structure"
    )
    return misuse(listed, order, rule, message)


def _warn_of_micromap(listed: "BuildList", builds: Builds, fault: Fault) -> None:
    """Rays take such a triangle to be unknown, so it is safe to go on."""
    index = listed.order(fault.order).micromaps - 1 + fault.geometry
    start = MicromapSource.view(builds.micromaps + index * MicromapSource.SIZE).micromap
    header, target = Header.view(start), listed.targets[fault.order]
    if not start:
        rule, reason = "indexBuffer-11578", "the geometry has no micromap"
    elif header.magic != MAGIC or header.kind != MICROMAP:
        rule, reason = "micromap-11701", "its micromap was never built"
    else:
        rule, reason = "indexBuffer-11575", f"its micromap has {header.primitive_count} triangles"
    message = (
        f"{listed.command}: for {target}, triangle {fault.first} of geometry {fault.geometry} "
        f"has the micromap index {fault.second}, but {reason}"
    )
    rule = _micromap_rule(listed, fault.order, rule)
    listed.device.warn(rule and f"{listed.command}-{rule}", message, target)


def explain(listed: "BuildList", builds: Builds) -> None:
    """Gives the warning, and raises the fault."""
    if builds.warning.problem:
        _warn_of_micromap(listed, builds, builds.warning)
    fault = builds.fault
    if not fault.problem:
        return
    order, kind, first = fault.order, listed.order(fault.order).kind, fault.first
    source, geometry = listed.updated.get(order), f"geometry {fault.geometry}'s "
    memories = {
        Problem.DATA: geometry + ("vertices" if has_wide_leaves(kind) else KIND_NAMES[kind]),
        Problem.INDICES: geometry + "indices",
        Problem.RADII: geometry + "radii",
        Problem.TRANSFORM: geometry + "transform",
        Problem.MICROMAP_INDICES: geometry + "micromap indices",
        Problem.SCRATCH: "scratch memory",
    }
    updates = {
        Problem.NOT_UPDATABLE: ("pInfos-03667", "was built without ALLOW_UPDATE"),
        Problem.OTHER_KIND: ("pInfos-03761", f"holds {KIND_NAMES.get(first)}"),
        Problem.OTHER_GEOMETRIES: ("pInfos-03758", f"has {first} geometries"),
        Problem.OTHER_COUNTS: ("primitiveCount-03769", "has other primitive counts"),
        Problem.NEW_MICROMAPS: (
            _micromap_rule(listed, order, "micromap-11627"),
            "was built without micromaps, and without ALLOW_OPACITY_MICROMAP_UPDATE",
        ),
        Problem.OVERLAP: ("pInfos-03668", "overlaps it in memory"),
    }
    if fault.problem in memories:
        raise outside_memory(listed, order, memories[fault.problem], first, fault.second)
    if fault.problem in updates:
        rule, message = updates[fault.problem]
        raise misuse(listed, order, rule, f"{source} {message}")
    if fault.problem == Problem.NO_BOTTOM_LEVEL:
        raise no_bottom_level(listed, order, first, fault.second)
    if fault.problem == Problem.TOO_MANY:
        check_count(kind, first)
    if fault.problem == Problem.TOO_SMALL:
        listed.targets[order].check_room(first, f"{listed.command}-pInfos-10126")
    if source:
        source.built(f"{listed.command}-pInfos-03667")
    raise misuse(listed, order, "", "its source changed while the update ran")
