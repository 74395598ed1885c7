"""Pipeline stages and access types, as the specification's chapter on synchronization has them."""

from typing import NamedTuple

from ...kernels.process.memos import cache
from ...shim import vk

_STAGE, _ACCESS = "PIPELINE_STAGE_2_", "ACCESS_2_"
_ENDINGS = ("_BIT", "_BIT_KHR", "_BIT_EXT")
# Stages of our own, for what Vulkan gives none.
TRANSITION, PRESENTATION = 1 << 64, 1 << 65
EVERY_ACCESS = vk.ACCESS_2_MEMORY_READ_BIT | vk.ACCESS_2_MEMORY_WRITE_BIT


def _full_name(prefix: str, name: str) -> str:
    return next(full for ending in _ENDINGS if hasattr(vk, full := prefix + name + ending))


def _mask(prefix: str, *names: str) -> int:
    return sum(getattr(vk, _full_name(prefix, name)) for name in names)


def stages(*names: str) -> int:
    return _mask(_STAGE, *names)


_BEFORE_RASTER = (
    "VERTEX_SHADER",
    "TESSELLATION_CONTROL_SHADER",
    "TESSELLATION_EVALUATION_SHADER",
    "GEOMETRY_SHADER",
)
_MESHING = ("TASK_SHADER", "MESH_SHADER")
_FRAGMENTS = (
    "EARLY_FRAGMENT_TESTS",
    "FRAGMENT_SHADER",
    "LATE_FRAGMENT_TESTS",
    "COLOR_ATTACHMENT_OUTPUT",
)
_GRAPHICS = (
    *("DRAW_INDIRECT", "INDEX_INPUT", "VERTEX_ATTRIBUTE_INPUT"),
    *(*_BEFORE_RASTER, "TRANSFORM_FEEDBACK", *_FRAGMENTS),
)
_PIPELINES = [  # each in its logical order
    [stages(name) for name in order]
    for order in (
        _GRAPHICS,
        ("DRAW_INDIRECT", *_MESHING, *_FRAGMENTS),
        ("DRAW_INDIRECT", "COMPUTE_SHADER"),
        ("DRAW_INDIRECT", "RAY_TRACING_SHADER"),
        ("COPY_INDIRECT", "COPY"),
    )
]
_TOP, _BOTTOM = stages("TOP_OF_PIPE"), stages("BOTTOM_OF_PIPE")
EVERY_STAGE = (PRESENTATION - 1) & ~stages("HOST")
_GROUPS = {
    stages("ALL_COMMANDS"): EVERY_STAGE,
    stages("ALL_GRAPHICS"): stages(*_GRAPHICS, *_MESHING, "CONDITIONAL_RENDERING"),
    stages("VERTEX_INPUT"): stages("INDEX_INPUT", "VERTEX_ATTRIBUTE_INPUT"),
    stages("PRE_RASTERIZATION_SHADERS"): stages(*_BEFORE_RASTER, *_MESHING),
    stages("ALL_TRANSFER"): stages(
        "COPY", "BLIT", "RESOLVE", "CLEAR", "ACCELERATION_STRUCTURE_COPY"
    ),
}
# The access types that a wider one stands for too.
_WIDER = {
    "SHADER_SAMPLED_READ": "SHADER_READ",
    "SHADER_STORAGE_READ": "SHADER_READ",
    "SHADER_BINDING_TABLE_READ": "SHADER_READ",
    "SHADER_STORAGE_WRITE": "SHADER_WRITE",
}


@cache
def spelled_out(mask: int) -> int:
    """With the stages that its groups stand for."""
    for group, members in _GROUPS.items():
        mask |= members if mask & group else 0
    return mask


def _extended(mask: int, pipelines: list[list[int]], nearest: int, farthest: int) -> int:
    found = spelled_out(mask)
    for order in pipelines:
        for index, stage in enumerate(order):
            found |= sum(order[index:]) if spelled_out(mask) & stage else 0
    return found | (EVERY_STAGE if mask & nearest else farthest if mask & EVERY_STAGE else 0)


@cache
def with_earlier(mask: int) -> int:
    return _extended(mask, [order[::-1] for order in _PIPELINES], _BOTTOM, _TOP)


@cache
def with_later(mask: int) -> int:
    return _extended(mask, _PIPELINES, _TOP, _BOTTOM)


class Use(NamedTuple):
    """How memory is accessed. A dependency covers it by any of its stages and any of its types."""

    stages: int
    types: int
    writes: bool
    stage_name: str
    type_name: str
    is_atomic: bool = False


@cache
def use(stage: str, type_: str, *other_stages: str) -> Use:
    writes = type_.endswith("WRITE")
    wider = [_WIDER.get(type_, type_), "MEMORY_WRITE" if writes else "MEMORY_READ"]
    names = f"VK_{_full_name(_STAGE, stage)}", f"VK_{_full_name(_ACCESS, type_)}"
    return Use(stages(stage, *other_stages), _mask(_ACCESS, *{type_, *wider}), writes, *names)


LAYOUT_CHANGE = Use(TRANSITION, 0, True, "", "")
PRESENTING = Use(PRESENTATION, EVERY_ACCESS, False, "", "")
