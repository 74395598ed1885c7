"""The state that a command buffer keeps for its next draw, and the commands that set it."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from ...kernels.language import address_of
from ...kernels.limits import MAX_LOCATIONS
from ...kernels.process.memos import cache
from ...kernels.raster.state import (
    ADVANCED,
    CLIPS_UNLESS_CLAMPED,
    EXACT_BIAS,
    Attribute,
    Draw,
    Equation,
    Stream,
)
from ...shim import vk
from ...shim.structs import (
    Pointer,
    VkColorBlendAdvancedEXT,
    VkColorBlendEquationEXT,
    VkDepthBiasInfoEXT,
    VkDepthBiasRepresentationInfoEXT,
    VkPipelineColorBlendAdvancedStateCreateInfoEXT,
    VkPipelineColorBlendAttachmentState,
    VkPipelineRasterizationStateCreateInfo,
    VkRect2D,
    VkVertexInputAttributeDescription,
    VkVertexInputAttributeDescription2EXT,
    VkVertexInputBindingDescription2EXT,
    VkViewport,
)
from ..devices.formats import FORMAT_PLANES
from ..execution.commands import CommandBuffer
from ..resources.memory import Buffer
from ..runtime.dispatch import also, entry, lacks, needs_nothing
from ..runtime.errors import Misuse
from ..runtime.parts import Part
from ..runtime.structs import extension, items, memory_at
from .rendering import rectangle

if TYPE_CHECKING:
    from .shader_objects import ShaderEXT

# By the name of a dynamic state, the field of a Draw that it sets. These take their command's
# arguments as they are.
_PLAIN = {
    "PRIMITIVE_TOPOLOGY": "topology",
    "PRIMITIVE_RESTART_ENABLE": "restarts",
    "PATCH_CONTROL_POINTS_EXT": "patch_size",
    "TESSELLATION_DOMAIN_ORIGIN_EXT": "lower_left_origin",
    "RASTERIZER_DISCARD_ENABLE": "discards_all",
    "RASTERIZATION_STREAM_EXT": "drawn_stream",
    "DEPTH_CLAMP_ENABLE_EXT": "clamps_depth",
    "DEPTH_CLIP_ENABLE_EXT": "clips_depth",
    "DEPTH_CLIP_NEGATIVE_ONE_TO_ONE_EXT": "has_signed_depth",
    "PROVOKING_VERTEX_MODE_EXT": "provokes_last",
    "POLYGON_MODE_EXT": "polygon_mode",
    "CULL_MODE": "cull_mode",
    "FRONT_FACE": "clockwise",
    "CONSERVATIVE_RASTERIZATION_MODE_EXT": "conservative",
    "LINE_RASTERIZATION_MODE_EXT": "line_mode",
    "LINE_WIDTH": "line_width",
    "LINE_STIPPLE_ENABLE_EXT": "stipples",
    "LINE_STIPPLE": "stipple",
    "DEPTH_BIAS_ENABLE": "biases_depth",
    "DEPTH_BIAS": "depth_bias",
    "RASTERIZATION_SAMPLES_EXT": "samples",
    "ALPHA_TO_COVERAGE_ENABLE_EXT": "alpha_to_coverage",
    "ALPHA_TO_ONE_ENABLE_EXT": "alpha_to_one",
    "DEPTH_TEST_ENABLE": "tests_depth",
    "DEPTH_WRITE_ENABLE": "writes_depth",
    "DEPTH_COMPARE_OP": "depth_comparison",
    "DEPTH_BOUNDS_TEST_ENABLE": "tests_bounds",
    "DEPTH_BOUNDS": "depth_bounds",
    "STENCIL_TEST_ENABLE": "tests_stencil",
    "ATTACHMENT_FEEDBACK_LOOP_ENABLE_EXT": "fed_back",
    "SAMPLE_LOCATIONS_ENABLE_EXT": "places_samples",
    "LOGIC_OP_ENABLE_EXT": "uses_logic",
    "LOGIC_OP_EXT": "logic_operation",
}
_BY_FACE = {
    "STENCIL_OP": "stencil_operations",
    "STENCIL_COMPARE_MASK": "compare_masks",
    "STENCIL_WRITE_MASK": "write_masks",
    "STENCIL_REFERENCE": "references",
}
_OTHERS = {
    "VIEWPORT": "viewports",
    "VIEWPORT_WITH_COUNT": "viewports",
    "SCISSOR": "scissors",
    "SCISSOR_WITH_COUNT": "scissors",
    "VERTEX_INPUT_EXT": "attributes",
    "VERTEX_INPUT_BINDING_STRIDE": "strides",
    "SAMPLE_MASK_EXT": "sample_mask",
    "SAMPLE_LOCATIONS_EXT": "sample_places",
    "FRAGMENT_SHADING_RATE_KHR": "fragment_size",
    "BLEND_CONSTANTS": "blend_constants",
    "COLOR_BLEND_ENABLE_EXT": "blends",
    "COLOR_WRITE_ENABLE_EXT": "keeps_colours",
    "COLOR_WRITE_MASK_EXT": "colour_masks",
    "COLOR_BLEND_EQUATION_EXT": "equations",
    "COLOR_BLEND_ADVANCED_EXT": "equations",
}
FIELDS: dict[int, str] = {
    getattr(vk, f"DYNAMIC_STATE_{name}"): field
    for name, field in (_PLAIN | _BY_FACE | _OTHERS).items()
}
# Shader objects bring commands for these, whether or not their extensions are there.
_NVIDIA_STATES = """CoverageModulationMode CoverageModulationTable CoverageModulationTableEnable
CoverageReductionMode CoverageToColorEnable CoverageToColorLocation ShadingRateImageEnable
RepresentativeFragmentTestEnable ViewportSwizzle ViewportWScalingEnable"""
_INDEX_SIZES = {vk.INDEX_TYPE_UINT8: 1, vk.INDEX_TYPE_UINT16: 2, vk.INDEX_TYPE_UINT32: 4}
attribute_sizes: dict[int, int] = {}  # by the routine that fetches them


class DrawState(Part[CommandBuffer]):
    def __init__(self, commands: CommandBuffer) -> None:
        self.draw = Draw.new(index_size=4, clips_depth=CLIPS_UNLESS_CLAMPED, samples=1)
        self.draw.sizes_corners = "maintenance5" in commands.device.features
        self.draw.frees_depth = "VK_EXT_depth_range_unrestricted" in commands.device.extensions
        self.bytes = memory_at(address_of(self.draw), Draw.SIZE)
        self.objects: dict[int, ShaderEXT] = {}  # by stage


@cache
def spans_of(fields: frozenset[str]) -> list[slice]:
    """The bytes of these fields of a Draw, in as few pieces as can be."""
    spans: list[slice] = []
    ends = [*(field.offset for field in Draw.FIELDS.values()), Draw.SIZE][1:]
    for (name, field), end in zip(Draw.FIELDS.items(), ends, strict=True):
        if name in fields:
            joins = spans and spans[-1].stop == field.offset
            spans.append(slice(spans.pop().start if joins else field.offset, end))
    return spans


def set_viewports(draw: Draw, first: int, viewports: Iterable[VkViewport]) -> None:
    for index, each in enumerate(viewports, first):
        values = each.x, each.y, each.width, each.height, each.minDepth, each.maxDepth
        draw.viewports[6 * index : 6 * index + 6] = values


def set_scissors(draw: Draw, first: int, scissors: Iterable[VkRect2D]) -> None:
    for index, each in enumerate(scissors, first):
        draw.scissors[4 * index : 4 * index + 4] = rectangle(each)


def set_attributes(
    draw: Draw,
    attributes: Iterable[VkVertexInputAttributeDescription | VkVertexInputAttributeDescription2EXT],
    divisors: dict[int, int],
) -> None:
    """`divisors` has the bindings that advance by instance."""
    from ...kernels.raster.primitives.attributes import fetch_attribute

    draw.attributes = type(draw.attributes)()
    for each in attributes:
        if each.binding >= MAX_LOCATIONS:
            raise Misuse("", f"vertex binding {each.binding} is past the limit of {MAX_LOCATIONS}")
        (format_,) = FORMAT_PLANES[each.format]
        attribute_sizes[fetch := fetch_attribute.address(format_)] = format_.size
        draw.attributes[each.location] = Attribute.new(
            fetch=fetch,
            binding=each.binding,
            offset=each.offset,
            per_instance=each.binding in divisors,
            divisor=divisors.get(each.binding, 1),
        )


def set_colour_writes(draw: Draw, enables: Iterable[int]) -> None:
    draw.keeps_colours = sum((not enabled) << index for index, enabled in enumerate(enables))


def set_depth_bias(
    draw: Draw, given: VkPipelineRasterizationStateCreateInfo | VkDepthBiasInfoEXT
) -> None:
    more = extension(given, VkDepthBiasRepresentationInfoEXT)
    kind = more.depthBiasRepresentation | EXACT_BIAS * bool(more.depthBiasExact) if more else 0
    factors = given.depthBiasConstantFactor, given.depthBiasClamp, given.depthBiasSlopeFactor
    draw.depth_bias = (*factors, kind)


def equation_of(given: VkColorBlendEquationEXT | VkPipelineColorBlendAttachmentState) -> int:
    colour = given.srcColorBlendFactor, given.dstColorBlendFactor, given.colorBlendOp
    alpha = given.srcAlphaBlendFactor, given.dstAlphaBlendFactor, given.alphaBlendOp
    return Equation._make(each & 0xFF for each in (*colour, *alpha)).packed()


def advanced_equation(
    operation: int,
    given: VkColorBlendAdvancedEXT | VkPipelineColorBlendAdvancedStateCreateInfoEXT | None,
    clamps: int = 0,
) -> int:
    if not vk.BLEND_OP_ZERO_EXT <= operation <= vk.BLEND_OP_BLUE_EXT:
        raise Misuse("", f"{operation} is no advanced blend operation")
    source, target = (given.srcPremultiplied, given.dstPremultiplied) if given else (1, 1)
    number, overlap = (
        ADVANCED + operation - vk.BLEND_OP_ZERO_EXT,
        given.blendOverlap if given else 0,
    )
    return Equation(bool(source), bool(target), number, overlap & 3, bool(clamps), 0).packed()


def _define_setter(state: str, field: str) -> None:
    def set_plainly(commands: CommandBuffer, *values: float) -> None:
        setattr(commands.parts[DrawState].draw, field, values if len(values) > 1 else values[0])

    def set_faces(commands: CommandBuffer, faces: int, *values: int) -> None:
        target, count = getattr(commands.parts[DrawState].draw, field), len(values)
        for face in (0, 1):
            if faces >> face & 1:
                target[face * count : (face + 1) * count] = values

    name = state.title().replace("_", "").replace("Ext", "EXT")
    also(set_faces if state in _BY_FACE else set_plainly, f"vkCmdSet{name}")


for _state, _field in (_PLAIN | _BY_FACE).items():
    _define_setter(_state, _field)

lacks("NVIDIA's rasterization state", *(f"vkCmdSet{name}NV" for name in _NVIDIA_STATES.split()))
needs_nothing("vkCmdSetExtraPrimitiveOverestimationSizeEXT")  # which is 0


@entry
def vkCmdSetViewport(commands: CommandBuffer, first: int, viewports: list[VkViewport]) -> None:
    set_viewports(commands.parts[DrawState].draw, first, viewports)


@entry
def vkCmdSetViewportWithCount(commands: CommandBuffer, viewports: list[VkViewport]) -> None:
    vkCmdSetViewport(commands, 0, viewports)


@entry
def vkCmdSetScissor(commands: CommandBuffer, first: int, scissors: list[VkRect2D]) -> None:
    set_scissors(commands.parts[DrawState].draw, first, scissors)


@entry
def vkCmdSetScissorWithCount(commands: CommandBuffer, scissors: list[VkRect2D]) -> None:
    vkCmdSetScissor(commands, 0, scissors)


@entry
def vkCmdSetDepthBias2EXT(commands: CommandBuffer, given: VkDepthBiasInfoEXT) -> None:
    set_depth_bias(commands.parts[DrawState].draw, given)


@entry
def vkCmdSetSampleMaskEXT(commands: CommandBuffer, samples: int, mask: Pointer[int]) -> None:
    commands.parts[DrawState].draw.sample_mask = mask[0] if mask else -1


@entry
def vkCmdSetBlendConstants(commands: CommandBuffer, constants: Pointer[float]) -> None:
    commands.parts[DrawState].draw.blend_constants[:] = items(constants, 4)


@entry
def vkCmdSetColorBlendEnableEXT(commands: CommandBuffer, first: int, enables: list[int]) -> None:
    commands.parts[DrawState].draw.blends[first : first + len(enables)] = enables


@entry
def vkCmdSetColorWriteEnableEXT(commands: CommandBuffer, enables: list[int]) -> None:
    set_colour_writes(commands.parts[DrawState].draw, enables)


@entry
def vkCmdSetColorWriteMaskEXT(commands: CommandBuffer, first: int, masks: list[int]) -> None:
    commands.parts[DrawState].draw.colour_masks[first : first + len(masks)] = masks


@entry
def vkCmdSetColorBlendEquationEXT(
    commands: CommandBuffer, first: int, equations: list[VkColorBlendEquationEXT]
) -> None:
    commands.parts[DrawState].draw.equations[first : first + len(equations)] = [
        *map(equation_of, equations)
    ]


@entry
def vkCmdSetColorBlendAdvancedEXT(
    commands: CommandBuffer, first: int, given: list[VkColorBlendAdvancedEXT]
) -> None:
    equations = [advanced_equation(each.advancedBlendOp, each, each.clampResults) for each in given]
    commands.parts[DrawState].draw.equations[first : first + len(given)] = equations


@entry
def vkCmdSetVertexInputEXT(
    commands: CommandBuffer,
    bindings: list[VkVertexInputBindingDescription2EXT],
    attributes: list[VkVertexInputAttributeDescription2EXT],
) -> None:
    draw = commands.parts[DrawState].draw
    for each in bindings:
        draw.strides[each.binding] = each.stride
    set_attributes(
        draw, attributes, {each.binding: each.divisor for each in bindings if each.inputRate}
    )


def bind_stream(
    stream: Stream, buffer: Buffer | None, offset: int, size: int = vk.WHOLE_SIZE
) -> None:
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
    draw = commands.parts[DrawState].draw
    for index, (buffer, offset) in enumerate(zip(buffers, offsets, strict=True)):
        bind_stream(draw.streams[first + index], buffer, offset, *sizes[index : index + 1])
    if strides:
        draw.strides[first : first + len(strides)] = strides


also(vkCmdBindVertexBuffers, "vkCmdBindVertexBuffers2")


@entry
def vkCmdBindIndexBuffer2(
    commands: CommandBuffer, buffer: Buffer | None, offset: int, size: int, type_: int
) -> None:
    if type_ not in _INDEX_SIZES:
        raise Misuse(
            "vkCmdBindIndexBuffer-indexType-08786", f"index type {type_} cannot be drawn with"
        )
    draw = commands.parts[DrawState].draw
    bind_stream(draw.indices, buffer, offset, size)
    draw.index_size = _INDEX_SIZES[type_]
    draw.restart_index = (1 << 8 * draw.index_size) - 1


@entry
def vkCmdSetPrimitiveRestartIndexEXT(commands: CommandBuffer, index: int) -> None:
    commands.parts[DrawState].draw.restart_index = index


@entry
def vkCmdBindIndexBuffer(
    commands: CommandBuffer, buffer: Buffer | None, offset: int, type_: int
) -> None:
    vkCmdBindIndexBuffer2(commands, buffer, offset, vk.WHOLE_SIZE, type_)
