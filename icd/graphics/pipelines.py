"""Graphics pipelines: shaders, and values for the state that is not dynamic.

A struct whose state is all dynamic, or is not needed, may be any pointer, and is not read.
"""

from ...kernels.language import address_of
from ...kernels.raster.state import CLIPS_UNLESS_CLAMPED, Draw
from ...shim import vk
from ...shim.structs import (
    Pointer,
    VkGraphicsPipelineCreateInfo,
    VkPipelineColorBlendStateCreateInfo,
    VkPipelineColorWriteCreateInfoEXT,
    VkPipelineDepthStencilStateCreateInfo,
    VkPipelineMultisampleStateCreateInfo,
    VkPipelineRasterizationConservativeStateCreateInfoEXT,
    VkPipelineRasterizationDepthClipStateCreateInfoEXT,
    VkPipelineRasterizationLineStateCreateInfo,
    VkPipelineRasterizationProvokingVertexStateCreateInfoEXT,
    VkPipelineRasterizationStateCreateInfo,
    VkPipelineRenderingCreateInfo,
    VkPipelineTessellationDomainOriginStateCreateInfo,
    VkPipelineTessellationStateCreateInfo,
    VkPipelineVertexInputDivisorStateCreateInfo,
    VkPipelineVertexInputStateCreateInfo,
)
from ..descriptors.layouts import PipelineLayout
from ..devices.device import Device
from ..execution.commands import CommandBuffer
from ..pipelines.pipeline import create_each, pipeline_flags
from ..pipelines.shaders import PipelineCache, Request
from ..runtime.dispatch import entry
from ..runtime.objects import optional, required
from ..runtime.structs import extension, items, memory_at
from .passes import RenderPass
from .programs import Drawer, Linked
from .state import (
    FIELDS,
    equation_of,
    set_attributes,
    set_colour_writes,
    set_scissors,
    set_viewports,
    state_of,
    static_spans,
)


def _attachments(info: VkGraphicsPipelineCreateInfo) -> tuple[bool, bool]:
    """Whether there are colours, and depth or stencil. If not, their state may be any pointer."""
    if render_pass := optional(RenderPass, info.renderPass):
        subpass = render_pass.subpasses[info.subpass]
        return any(
            each != vk.ATTACHMENT_UNUSED for each in subpass.colours
        ), subpass.depth != vk.ATTACHMENT_UNUSED
    formats = extension(info, VkPipelineRenderingCreateInfo)
    if not formats:
        return False, False
    colours = items(formats.pColorAttachmentFormats, formats.colorAttachmentCount)
    return any(colours), bool(formats.depthAttachmentFormat or formats.stencilAttachmentFormat)


class GraphicsPipeline(Drawer):
    def __init__(
        self, device: Device, cache: PipelineCache | None, info: VkGraphicsPipelineCreateInfo
    ) -> None:
        given = info.pDynamicState
        listed = items(given.pDynamicStates, given.dynamicStateCount) if given else []
        self.dynamic = dynamic = {FIELDS.get(each, "") for each in listed}
        layout, flags = required(PipelineLayout, info.layout), pipeline_flags(info)
        requests = [
            Request(device, stage, layout, info) for stage in items(info.pStages, info.stageCount)
        ]
        shaders = [each.compile(cache, flags) for each in requests]
        tessellates = any(each.options.model == "TessellationControl" for each in requests)
        self.draw = draw = Draw.new(clips_depth=CLIPS_UNLESS_CLAMPED, samples=1, sample_mask=-1)
        self.shaders, self.sample_shading = shaders, 0.0
        if "attributes" in dynamic:
            dynamic.add("strides")
        elif info.pVertexInputState:
            self._read_vertices(info.pVertexInputState)
        if assembly := info.pInputAssemblyState:
            draw.topology, draw.restarts = assembly.topology, assembly.primitiveRestartEnable
        if tessellates and info.pTessellationState:
            self._read_tessellation(info.pTessellationState)
        if info.pRasterizationState:
            self._read_rasterization(info.pRasterizationState)
        if "discards_all" in dynamic or not draw.discards_all:
            self._read_output(info)
        self.linked = Linked(shaders, self.sample_shading)
        values = memory_at(address_of(draw), Draw.SIZE)
        self.static = [(span, values[span]) for span in static_spans(frozenset(dynamic))]
        super().__init__(device, info, requests)

    def bound(self, commands: CommandBuffer) -> None:
        state = state_of(commands)
        state.objects.clear()
        for span, values in self.static:
            state.bytes[span] = values

    def _read_vertices(self, given: VkPipelineVertexInputStateCreateInfo) -> None:
        bindings = items(given.pVertexBindingDescriptions, given.vertexBindingDescriptionCount)
        for each in bindings:
            self.draw.strides[each.binding] = each.stride
        divisors = {each.binding: 1 for each in bindings if each.inputRate}
        if more := extension(given, VkPipelineVertexInputDivisorStateCreateInfo):
            listed = items(more.pVertexBindingDivisors, more.vertexBindingDivisorCount)
            divisors |= {each.binding: each.divisor for each in listed if each.binding in divisors}
        attributes = items(
            given.pVertexAttributeDescriptions, given.vertexAttributeDescriptionCount
        )
        set_attributes(self.draw, attributes, divisors)

    def _read_tessellation(self, given: VkPipelineTessellationStateCreateInfo) -> None:
        self.draw.patch_size = given.patchControlPoints
        if origin := extension(given, VkPipelineTessellationDomainOriginStateCreateInfo):
            self.draw.lower_left_origin = origin.domainOrigin

    def _read_rasterization(self, given: VkPipelineRasterizationStateCreateInfo) -> None:
        draw = self.draw
        draw.discards_all, draw.clamps_depth = given.rasterizerDiscardEnable, given.depthClampEnable
        draw.polygon_mode, draw.line_width = given.polygonMode, given.lineWidth
        draw.cull_mode, draw.clockwise = given.cullMode, given.frontFace
        draw.biases_depth = given.depthBiasEnable
        draw.depth_bias = (
            given.depthBiasConstantFactor,
            given.depthBiasClamp,
            given.depthBiasSlopeFactor,
        )
        if clipping := extension(given, VkPipelineRasterizationDepthClipStateCreateInfoEXT):
            draw.clips_depth = clipping.depthClipEnable
        if provoking := extension(given, VkPipelineRasterizationProvokingVertexStateCreateInfoEXT):
            draw.provokes_last = provoking.provokingVertexMode
        if lines := extension(given, VkPipelineRasterizationLineStateCreateInfo):
            draw.line_mode = lines.lineRasterizationMode
        if cover := extension(given, VkPipelineRasterizationConservativeStateCreateInfoEXT):
            draw.conservative = cover.conservativeRasterizationMode

    def _read_output(self, info: VkGraphicsPipelineCreateInfo) -> None:
        views = info.pViewportState
        if "viewports" not in self.dynamic and views:
            set_viewports(self.draw, 0, items(views.pViewports, views.viewportCount))
        if "scissors" not in self.dynamic and views:
            set_scissors(self.draw, 0, items(views.pScissors, views.scissorCount))
        if info.pMultisampleState:
            self._read_sampling(info.pMultisampleState)
        has_colours, has_depth = _attachments(info)
        if has_colours and info.pColorBlendState:
            self._read_blending(info.pColorBlendState)
        if has_depth and info.pDepthStencilState:
            self._read_tests(info.pDepthStencilState)

    def _read_sampling(self, given: VkPipelineMultisampleStateCreateInfo) -> None:
        draw = self.draw
        draw.samples = given.rasterizationSamples
        draw.alpha_to_coverage, draw.alpha_to_one = (
            given.alphaToCoverageEnable,
            given.alphaToOneEnable,
        )
        if "sample_mask" not in self.dynamic and given.pSampleMask:
            draw.sample_mask = given.pSampleMask[0]
        if given.sampleShadingEnable:
            self.sample_shading = given.minSampleShading

    def _read_blending(self, given: VkPipelineColorBlendStateCreateInfo) -> None:
        draw = self.draw
        draw.uses_logic, draw.logic_operation = given.logicOpEnable, given.logicOp
        draw.blend_constants = tuple(given.blendConstants)
        writes = extension(given, VkPipelineColorWriteCreateInfoEXT)
        if writes and "keeps_colours" not in self.dynamic:
            set_colour_writes(draw, items(writes.pColorWriteEnables, writes.attachmentCount))
        if not self.dynamic >= {"blends", "equations", "colour_masks"}:
            for index, each in enumerate(items(given.pAttachments, given.attachmentCount)):
                draw.blends[index], draw.colour_masks[index] = each.blendEnable, each.colorWriteMask
                draw.equations[index] = equation_of(each)

    def _read_tests(self, given: VkPipelineDepthStencilStateCreateInfo) -> None:
        draw = self.draw
        draw.tests_depth, draw.writes_depth = given.depthTestEnable, given.depthWriteEnable
        draw.depth_comparison, draw.tests_stencil = given.depthCompareOp, given.stencilTestEnable
        draw.tests_bounds = given.depthBoundsTestEnable
        draw.depth_bounds = given.minDepthBounds, given.maxDepthBounds
        for face, each in enumerate((given.front, given.back)):
            operations = each.failOp, each.passOp, each.depthFailOp, each.compareOp
            draw.stencil_operations[4 * face : 4 * face + 4] = operations
            draw.compare_masks[face], draw.write_masks[face] = each.compareMask, each.writeMask
            draw.references[face] = each.reference


@entry
def vkCreateGraphicsPipelines(
    device: Device,
    cache: PipelineCache | None,
    infos: list[VkGraphicsPipelineCreateInfo],
    handles: Pointer[int],
) -> int:
    command = "vkCreateGraphicsPipelines"
    return create_each(
        command, device, infos, handles, lambda info: GraphicsPipeline(device, cache, info)
    )
