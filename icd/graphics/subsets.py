"""The four subsets of a graphics pipeline's state, read into a Draw.

A struct whose state is all dynamic, or is not needed, may be any pointer, and is not read.
"""

from collections.abc import Set

from ...kernels.process.memos import cache
from ...kernels.raster.state import Draw
from ...shim import vk
from ...shim.structs import (
    VkGraphicsPipelineCreateInfo,
    VkPipelineColorBlendAdvancedStateCreateInfoEXT,
    VkPipelineColorBlendStateCreateInfo,
    VkPipelineColorWriteCreateInfoEXT,
    VkPipelineDepthStencilStateCreateInfo,
    VkPipelineFragmentShadingRateStateCreateInfoKHR,
    VkPipelineMultisampleStateCreateInfo,
    VkPipelineRasterizationConservativeStateCreateInfoEXT,
    VkPipelineRasterizationDepthClipStateCreateInfoEXT,
    VkPipelineRasterizationLineStateCreateInfo,
    VkPipelineRasterizationProvokingVertexStateCreateInfoEXT,
    VkPipelineRasterizationStateCreateInfo,
    VkPipelineRasterizationStateStreamCreateInfoEXT,
    VkPipelineSampleLocationsStateCreateInfoEXT,
    VkPipelineTessellationDomainOriginStateCreateInfo,
    VkPipelineTessellationStateCreateInfo,
    VkPipelineVertexInputDivisorStateCreateInfo,
    VkPipelineVertexInputStateCreateInfo,
    VkPipelineViewportDepthClipControlCreateInfoEXT,
)
from ..runtime.structs import extension, items
from .sampling import set_sample_places
from .state import (
    advanced_equation,
    equation_of,
    set_attributes,
    set_colour_writes,
    set_depth_bias,
    set_scissors,
    set_viewports,
)

VERTEX_INPUT = vk.GRAPHICS_PIPELINE_LIBRARY_VERTEX_INPUT_INTERFACE_BIT_EXT
PRE_RASTERIZATION = vk.GRAPHICS_PIPELINE_LIBRARY_PRE_RASTERIZATION_SHADERS_BIT_EXT
FRAGMENT_SHADER = vk.GRAPHICS_PIPELINE_LIBRARY_FRAGMENT_SHADER_BIT_EXT
FRAGMENT_OUTPUT = vk.GRAPHICS_PIPELINE_LIBRARY_FRAGMENT_OUTPUT_INTERFACE_BIT_EXT
ALL_SUBSETS = VERTEX_INPUT | PRE_RASTERIZATION | FRAGMENT_SHADER | FRAGMENT_OUTPUT
_ORDERS_COLOURS = vk.PIPELINE_COLOR_BLEND_STATE_CREATE_RASTERIZATION_ORDER_ATTACHMENT_ACCESS_BIT_EXT
_ORDERS_DEPTHS = (
    vk.PIPELINE_DEPTH_STENCIL_STATE_CREATE_RASTERIZATION_ORDER_ATTACHMENT_DEPTH_ACCESS_BIT_EXT
    | vk.PIPELINE_DEPTH_STENCIL_STATE_CREATE_RASTERIZATION_ORDER_ATTACHMENT_STENCIL_ACCESS_BIT_EXT
)

# Each subset's name, and its first and last field in a Draw.
_SUBSETS = {
    VERTEX_INPUT: ("vertex input", "attributes", "restarts"),
    PRE_RASTERIZATION: ("pre-rasterization", "viewports", "depth_bias"),
    FRAGMENT_SHADER: ("fragment shader", "tests_depth", "references"),
    FRAGMENT_OUTPUT: ("fragment output", "samples", "equations"),
}


def subset_names(subsets: int) -> str:
    return " and ".join(name for bit, (name, _, _) in _SUBSETS.items() if subsets & bit)


@cache
def fields_of(subsets: int) -> frozenset[str]:
    names = list(Draw.FIELDS)
    return frozenset(
        name
        for bit, (_, first, last) in _SUBSETS.items()
        if subsets & bit
        for name in names[names.index(first) : names.index(last) + 1]
    )


def read_vertex_input(draw: Draw, info: VkGraphicsPipelineCreateInfo, dynamic: Set[str]) -> None:
    if "attributes" not in dynamic and info.pVertexInputState:
        _read_vertices(draw, info.pVertexInputState)
    if assembly := info.pInputAssemblyState:
        draw.topology, draw.restarts = assembly.topology, assembly.primitiveRestartEnable


def read_viewports(draw: Draw, info: VkGraphicsPipelineCreateInfo, dynamic: Set[str]) -> None:
    views = info.pViewportState
    if views and (control := extension(views, VkPipelineViewportDepthClipControlCreateInfoEXT)):
        draw.has_signed_depth = control.negativeOneToOne
    if "viewports" not in dynamic and views:
        set_viewports(draw, 0, items(views.pViewports, views.viewportCount))
    if "scissors" not in dynamic and views:
        set_scissors(draw, 0, items(views.pScissors, views.scissorCount))


def _read_vertices(draw: Draw, given: VkPipelineVertexInputStateCreateInfo) -> None:
    bindings = items(given.pVertexBindingDescriptions, given.vertexBindingDescriptionCount)
    for each in bindings:
        draw.strides[each.binding] = each.stride
    divisors = {each.binding: 1 for each in bindings if each.inputRate}
    if more := extension(given, VkPipelineVertexInputDivisorStateCreateInfo):
        listed = items(more.pVertexBindingDivisors, more.vertexBindingDivisorCount)
        divisors |= {each.binding: each.divisor for each in listed if each.binding in divisors}
    attributes = items(given.pVertexAttributeDescriptions, given.vertexAttributeDescriptionCount)
    set_attributes(draw, attributes, divisors)


def read_tessellation(draw: Draw, given: VkPipelineTessellationStateCreateInfo) -> None:
    draw.patch_size = given.patchControlPoints
    if origin := extension(given, VkPipelineTessellationDomainOriginStateCreateInfo):
        draw.lower_left_origin = origin.domainOrigin


def read_rasterization(draw: Draw, given: VkPipelineRasterizationStateCreateInfo) -> None:
    draw.discards_all, draw.clamps_depth = given.rasterizerDiscardEnable, given.depthClampEnable
    draw.polygon_mode, draw.line_width = given.polygonMode, given.lineWidth
    draw.cull_mode, draw.clockwise = given.cullMode, given.frontFace
    draw.biases_depth = given.depthBiasEnable
    set_depth_bias(draw, given)
    if stream := extension(given, VkPipelineRasterizationStateStreamCreateInfoEXT):
        draw.drawn_stream = stream.rasterizationStream
    if clipping := extension(given, VkPipelineRasterizationDepthClipStateCreateInfoEXT):
        draw.clips_depth = clipping.depthClipEnable
    if provoking := extension(given, VkPipelineRasterizationProvokingVertexStateCreateInfoEXT):
        draw.provokes_last = provoking.provokingVertexMode
    if lines := extension(given, VkPipelineRasterizationLineStateCreateInfo):
        draw.line_mode, draw.stipples = lines.lineRasterizationMode, lines.stippledLineEnable
        draw.stipple = lines.lineStippleFactor, lines.lineStipplePattern
    if cover := extension(given, VkPipelineRasterizationConservativeStateCreateInfoEXT):
        draw.conservative = cover.conservativeRasterizationMode


def read_sampling(
    draw: Draw, given: VkPipelineMultisampleStateCreateInfo, dynamic: Set[str]
) -> None:
    draw.samples = given.rasterizationSamples
    draw.alpha_to_coverage, draw.alpha_to_one = (
        given.alphaToCoverageEnable,
        given.alphaToOneEnable,
    )
    if "sample_mask" not in dynamic and given.pSampleMask:
        draw.sample_mask = given.pSampleMask[0]
    if placed := extension(given, VkPipelineSampleLocationsStateCreateInfoEXT):
        draw.places_samples = placed.sampleLocationsEnable
        if "sample_places" not in dynamic and (draw.places_samples or "places_samples" in dynamic):
            set_sample_places(draw, placed.sampleLocationsInfo)


def read_rate(draw: Draw, info: VkGraphicsPipelineCreateInfo) -> None:
    if rate := extension(info, VkPipelineFragmentShadingRateStateCreateInfoKHR):
        draw.fragment_size = rate.fragmentSize.width, rate.fragmentSize.height


def read_blending(
    draw: Draw, given: VkPipelineColorBlendStateCreateInfo, dynamic: Set[str]
) -> None:
    draw.uses_logic, draw.logic_operation = given.logicOpEnable, given.logicOp
    draw.orders_colours = given.flags & _ORDERS_COLOURS
    draw.blend_constants = tuple(given.blendConstants)
    writes = extension(given, VkPipelineColorWriteCreateInfoEXT)
    if writes and "keeps_colours" not in dynamic:
        set_colour_writes(draw, items(writes.pColorWriteEnables, writes.attachmentCount))
    if not dynamic >= {"blends", "equations", "colour_masks"}:
        for index, each in enumerate(items(given.pAttachments, given.attachmentCount)):
            draw.blends[index], draw.colour_masks[index] = each.blendEnable, each.colorWriteMask
            if vk.BLEND_OP_ZERO_EXT <= each.colorBlendOp <= vk.BLEND_OP_BLUE_EXT:
                advanced = extension(given, VkPipelineColorBlendAdvancedStateCreateInfoEXT)
                draw.equations[index] = advanced_equation(each.colorBlendOp, advanced)
            else:
                draw.equations[index] = equation_of(each)


def read_tests(draw: Draw, given: VkPipelineDepthStencilStateCreateInfo) -> None:
    draw.tests_depth, draw.writes_depth = given.depthTestEnable, given.depthWriteEnable
    draw.depth_comparison, draw.tests_stencil = given.depthCompareOp, given.stencilTestEnable
    draw.orders_depths = given.flags & _ORDERS_DEPTHS
    draw.tests_bounds = given.depthBoundsTestEnable
    draw.depth_bounds = given.minDepthBounds, given.maxDepthBounds
    for face, each in enumerate((given.front, given.back)):
        operations = each.failOp, each.passOp, each.depthFailOp, each.compareOp
        draw.stencil_operations[4 * face : 4 * face + 4] = operations
        draw.compare_masks[face], draw.write_masks[face] = each.compareMask, each.writeMask
        draw.references[face] = each.reference
