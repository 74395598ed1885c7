"""Graphics pipelines. Their shaders depend on no other state, so each is compiled once."""

from ...kernels.images.texels import read_texels
from ...kernels.language import address_of
from ...kernels.limits import MAX_LOCATIONS
from ...kernels.raster import state
from ...kernels.raster.draws import run_draw
from ...shim import vk
from ...shim.structs import (
    Pointer,
    VkGraphicsPipelineCreateInfo,
    VkPipelineColorBlendStateCreateInfo,
    VkPipelineDepthStencilStateCreateInfo,
    VkPipelineInputAssemblyStateCreateInfo,
    VkPipelineRasterizationStateCreateInfo,
    VkPipelineRenderingCreateInfo,
    VkPipelineVertexInputStateCreateInfo,
)
from ..descriptors.layouts import PipelineLayout
from ..devices.device import Device
from ..devices.formats import FORMAT_PLANES
from ..execution.commands import CommandBuffer
from ..pipelines.pipeline import Pipeline, create_each
from ..pipelines.shaders import PipelineCache, Request
from ..runtime.dispatch import entry
from ..runtime.errors import VulkanError
from ..runtime.objects import optional, required
from ..runtime.structs import extension, items
from .passes import RenderPass
from .rendering import rectangle
from .state import FIELDS, state_of, viewport_values

_DYNAMIC = {getattr(vk, f"DYNAMIC_STATE_{name}"): field for name, field in FIELDS.items()}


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


class GraphicsPipeline(Pipeline):
    bind_point = vk.PIPELINE_BIND_POINT_GRAPHICS

    def __init__(
        self, device: Device, cache: PipelineCache | None, info: VkGraphicsPipelineCreateInfo
    ) -> None:
        given = info.pDynamicState
        listed = items(given.pDynamicStates, given.dynamicStateCount) if given else []
        self.dynamic = {_DYNAMIC.get(each) for each in listed}
        self.fixed = state.Fixed.new(samples=1, traits=state.MAY_TEST_FIRST)
        self.values: dict[str, object] = {}  # for the fields of a Draw
        layout = required(PipelineLayout, info.layout)
        requests = [
            Request(device, stage, layout) for stage in items(info.pStages, info.stageCount)
        ]
        self.shaders = {each.options.model: each.compile(cache, info.flags) for each in requests}
        self._read_shaders()
        self._read_input(info.pVertexInputState, info.pInputAssemblyState)
        self._read_rasterization(info.pRasterizationState)
        if "discards_all" in self.dynamic or not self.values["discards_all"]:
            self._read_output(info)
        run_draw.load()
        super().__init__(device, info, requests)

    def bound(self, commands: CommandBuffer) -> None:
        draw = state_of(commands)
        draw.fixed = address_of(self.fixed)
        for field, value in self.values.items():
            if field not in self.dynamic:
                setattr(draw, field, value)

    def _read_shaders(self) -> None:
        fixed, vertex = self.fixed, self.shaders["Vertex"]
        fixed.vertex_shader = vertex.entry
        fixed.rows, fixed.clip_count, fixed.cull_count = vertex.traits.to_bytes(3, "little")
        if fragment := self.shaders.get("Fragment"):
            fixed.fragment_shader, fixed.traits = fragment.entry, fragment.traits

    def _read_input(
        self,
        vertices: VkPipelineVertexInputStateCreateInfo,
        assembly: VkPipelineInputAssemblyStateCreateInfo,
    ) -> None:
        if assembly.topology > state.TRIANGLE_FAN:
            message = f"topology {assembly.topology} needs geometry or tessellation shaders"
            raise VulkanError(vk.ERROR_FEATURE_NOT_PRESENT, message)
        listed = items(vertices.pVertexBindingDescriptions, vertices.vertexBindingDescriptionCount)
        bindings = {each.binding: each for each in listed}
        for each in items(
            vertices.pVertexAttributeDescriptions, vertices.vertexAttributeDescriptionCount
        ):
            (format_,) = FORMAT_PLANES[each.format]
            self.fixed.attributes[each.location] = state.Attribute.new(
                read=read_texels.address(format_),
                binding=each.binding,
                offset=each.offset,
                size=format_.size,
                components=format_.components,
                per_instance=bindings[each.binding].inputRate,
            )
        strides = tuple(bindings[at].stride if at in bindings else 0 for at in range(MAX_LOCATIONS))
        self.values.update(
            strides=strides, topology=assembly.topology, restarts=assembly.primitiveRestartEnable
        )

    def _read_rasterization(self, given: VkPipelineRasterizationStateCreateInfo) -> None:
        self.fixed.depth_clamp = given.depthClampEnable
        self.values.update(
            discards_all=given.rasterizerDiscardEnable,
            cull_mode=given.cullMode,
            clockwise=given.frontFace,
            biases_depth=given.depthBiasEnable,
            depth_bias=(
                given.depthBiasConstantFactor,
                given.depthBiasClamp,
                given.depthBiasSlopeFactor,
            ),
        )

    def _read_output(self, info: VkGraphicsPipelineCreateInfo) -> None:
        if "viewport" not in self.dynamic:
            self.values["viewport"] = viewport_values(info.pViewportState.pViewports)
        if "scissor" not in self.dynamic:
            self.values["scissor"] = rectangle(info.pViewportState.pScissors)
        fixed, multisample = self.fixed, info.pMultisampleState
        fixed.samples, fixed.alpha_to_coverage = (
            multisample.rasterizationSamples,
            multisample.alphaToCoverageEnable,
        )
        mask = multisample.pSampleMask[0] if multisample.pSampleMask else -1
        fixed.sample_mask = sum(0xFF << 8 * at for at in range(fixed.samples) if mask >> at & 1)
        if multisample.sampleShadingEnable and multisample.minSampleShading * fixed.samples > 1:
            fixed.traits |= state.PER_SAMPLE
        has_colours, has_depth = _attachments(info)
        if has_colours:
            self._read_blending(info.pColorBlendState)
        if has_depth and info.pDepthStencilState:
            self._read_tests(info.pDepthStencilState)
        else:
            self.values.update(tests_depth=False, tests_stencil=False, tests_bounds=False)

    def _read_blending(self, given: VkPipelineColorBlendStateCreateInfo) -> None:
        self.values["blend_constants"] = tuple(given.blendConstants)
        for index, each in enumerate(items(given.pAttachments, given.attachmentCount)):
            self.fixed.blends[index] = state.Blend.new(
                enabled=each.blendEnable,
                colour=(each.srcColorBlendFactor, each.dstColorBlendFactor, each.colorBlendOp),
                alpha=(each.srcAlphaBlendFactor, each.dstAlphaBlendFactor, each.alphaBlendOp),
                write_mask=each.colorWriteMask,
            )

    def _read_tests(self, given: VkPipelineDepthStencilStateCreateInfo) -> None:
        front, back = given.front, given.back
        operations = [
            (each.failOp, each.passOp, each.depthFailOp, each.compareOp) for each in (front, back)
        ]
        self.values.update(
            tests_depth=given.depthTestEnable,
            writes_depth=given.depthWriteEnable,
            depth_comparison=given.depthCompareOp,
            tests_bounds=given.depthBoundsTestEnable,
            depth_bounds=(given.minDepthBounds, given.maxDepthBounds),
            tests_stencil=given.stencilTestEnable,
            stencil_operations=operations[0] + operations[1],
            compare_masks=(front.compareMask, back.compareMask),
            write_masks=(front.writeMask, back.writeMask),
            references=(front.reference, back.reference),
        )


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
