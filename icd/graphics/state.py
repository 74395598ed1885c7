"""The state that a command buffer keeps for its next draw, and the commands that set it."""

from collections.abc import Sequence

from ...kernels.raster.state import Draw, Stream
from ...shim import vk
from ...shim.structs import Pointer, VkRect2D, VkViewport
from ..execution.commands import CommandBuffer
from ..resources.memory import Buffer
from ..runtime.dispatch import also, entry, lacks, needs_nothing
from ..runtime.structs import items
from .rendering import rectangle

# By the name of a dynamic state: the field of a Draw that it sets.
FIELDS = {
    "VIEWPORT": "viewport",
    "VIEWPORT_WITH_COUNT": "viewport",
    "SCISSOR": "scissor",
    "SCISSOR_WITH_COUNT": "scissor",
    "VERTEX_INPUT_BINDING_STRIDE": "strides",
    "BLEND_CONSTANTS": "blend_constants",
    "DEPTH_BIAS": "depth_bias",
    "DEPTH_BOUNDS": "depth_bounds",
    "STENCIL_OP": "stencil_operations",
    "STENCIL_COMPARE_MASK": "compare_masks",
    "STENCIL_WRITE_MASK": "write_masks",
    "STENCIL_REFERENCE": "references",
    "PRIMITIVE_TOPOLOGY": "topology",
    "PRIMITIVE_RESTART_ENABLE": "restarts",
    "RASTERIZER_DISCARD_ENABLE": "discards_all",
    "CULL_MODE": "cull_mode",
    "FRONT_FACE": "clockwise",
    "DEPTH_BIAS_ENABLE": "biases_depth",
    "DEPTH_TEST_ENABLE": "tests_depth",
    "DEPTH_WRITE_ENABLE": "writes_depth",
    "DEPTH_COMPARE_OP": "depth_comparison",
    "DEPTH_BOUNDS_TEST_ENABLE": "tests_bounds",
    "STENCIL_TEST_ENABLE": "tests_stencil",
}


def state_of(commands: CommandBuffer) -> Draw:
    commands.draw = commands.draw or Draw.new()
    return commands.draw


def viewport_values(viewport: VkViewport) -> tuple[float, ...]:
    return (
        viewport.x,
        viewport.y,
        viewport.width,
        viewport.height,
        viewport.minDepth,
        viewport.maxDepth,
    )


def _define_setter(state: str, field: str) -> None:
    def set_plainly(commands: CommandBuffer, *values: float) -> None:
        setattr(state_of(commands), field, values if len(values) > 1 else values[0])

    def set_faces(commands: CommandBuffer, faces: int, *values: int) -> None:
        for face in (0, 1):
            if faces >> face & 1:
                getattr(state_of(commands), field)[
                    face * len(values) : (face + 1) * len(values)
                ] = values

    by_face = state.startswith("STENCIL") and state != "STENCIL_TEST_ENABLE"
    also(set_faces if by_face else set_plainly, "vkCmdSet" + state.title().replace("_", ""))


for _state, _field in FIELDS.items():
    if _field not in ("viewport", "scissor", "strides", "blend_constants"):
        _define_setter(_state, _field)

lacks("extendedDynamicState2LogicOp", "vkCmdSetLogicOpEXT")
lacks("extendedDynamicState2PatchControlPoints", "vkCmdSetPatchControlPointsEXT")
needs_nothing("vkCmdSetLineWidth")  # without the wideLines feature, it is 1


@entry
def vkCmdSetViewportWithCount(commands: CommandBuffer, viewports: list[VkViewport]) -> None:
    state_of(commands).viewport = viewport_values(viewports[0])


@entry
def vkCmdSetViewport(commands: CommandBuffer, first: int, viewports: list[VkViewport]) -> None:
    vkCmdSetViewportWithCount(commands, viewports)


@entry
def vkCmdSetScissorWithCount(commands: CommandBuffer, scissors: list[VkRect2D]) -> None:
    state_of(commands).scissor = rectangle(scissors[0])


@entry
def vkCmdSetScissor(commands: CommandBuffer, first: int, scissors: list[VkRect2D]) -> None:
    vkCmdSetScissorWithCount(commands, scissors)


@entry
def vkCmdSetBlendConstants(commands: CommandBuffer, constants: Pointer[float]) -> None:
    state_of(commands).blend_constants[:] = items(constants, 4)


def _bind(stream: Stream, buffer: Buffer | None, offset: int, size: int = vk.WHOLE_SIZE) -> None:
    stream.address, stream.size = (
        (buffer.at(offset), buffer.rest(offset, size)) if buffer else (0, 0)
    )


@entry
def vkCmdBindVertexBuffers(
    commands: CommandBuffer,
    first: int,
    buffers: list[Buffer | None],
    offsets: list[int],
    sizes: Sequence[int] = (),
    strides: Sequence[int] = (),
) -> None:
    draw = state_of(commands)
    for index, (buffer, offset) in enumerate(zip(buffers, offsets, strict=True)):
        _bind(draw.streams[first + index], buffer, offset, *sizes[index : index + 1])
    draw.strides[first : first + len(strides)] = strides


also(vkCmdBindVertexBuffers, "vkCmdBindVertexBuffers2")


@entry
def vkCmdBindIndexBuffer(commands: CommandBuffer, buffer: Buffer, offset: int, type_: int) -> None:
    _bind(state_of(commands).indices, buffer, offset)
    state_of(commands).index_size = 2 if type_ == vk.INDEX_TYPE_UINT16 else 4
