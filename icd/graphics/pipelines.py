"""Graphics pipelines and their libraries: shaders, and values for the state that is not dynamic.

A shader depends on no state and no other shader, so linking libraries only gathers their parts.
"""

from ...kernels.language import address_of
from ...kernels.raster.state import CLIPS_UNLESS_CLAMPED, Draw
from ...shim import vk
from ...shim.structs import (
    Pointer,
    VkGraphicsPipelineCreateInfo,
    VkGraphicsPipelineLibraryCreateInfoEXT,
    VkPipelineLibraryCreateInfoKHR,
    VkPipelineRenderingCreateInfo,
)
from ..devices.device import Device
from ..execution.commands import CommandBuffer
from ..pipelines.code import Shader
from ..pipelines.pipeline import create_each, pipeline_flags, requests_of
from ..pipelines.shaders import PipelineCache
from ..runtime.dispatch import entry
from ..runtime.errors import Misuse
from ..runtime.objects import optional, required
from ..runtime.structs import extension, items, memory_at
from . import subsets
from .passes import RenderPass
from .programs import Drawer, Linked
from .state import FIELDS, DrawState, spans_of
from .subsets import ALL_SUBSETS, FRAGMENT_OUTPUT, FRAGMENT_SHADER, PRE_RASTERIZATION, VERTEX_INPUT


def _libraries(info: VkGraphicsPipelineCreateInfo) -> list["GraphicsPipeline"]:
    given = extension(info, VkPipelineLibraryCreateInfoKHR)
    handles = items(given.pLibraries, given.libraryCount) if given else []
    return [required(GraphicsPipeline, handle) for handle in handles]


def _own_subsets(info: VkGraphicsPipelineCreateInfo, is_partial: bool) -> int:
    if given := extension(info, VkGraphicsPipelineLibraryCreateInfoEXT):
        return given.flags & ALL_SUBSETS
    return 0 if is_partial else ALL_SUBSETS


def _dynamic_fields(info: VkGraphicsPipelineCreateInfo) -> set[str]:
    given = info.pDynamicState
    listed = items(given.pDynamicStates, given.dynamicStateCount) if given else []
    fields = {FIELDS[each] for each in listed if each in FIELDS}
    return fields | {"strides"} if "attributes" in fields else fields


def _attachments(info: VkGraphicsPipelineCreateInfo, knows_formats: bool) -> tuple[bool, bool]:
    """Whether there may be colours, and depth or stencil. If not, their state is any pointer."""
    if render_pass := optional(RenderPass, info.renderPass):
        subpass = render_pass.subpasses[info.subpass]
        has_colours = any(each != vk.ATTACHMENT_UNUSED for each in subpass.colours)
        return has_colours, subpass.depth != vk.ATTACHMENT_UNUSED
    if not knows_formats:
        return True, True
    formats = extension(info, VkPipelineRenderingCreateInfo)
    if not formats:
        return False, False
    colours = items(formats.pColorAttachmentFormats, formats.colorAttachmentCount)
    return any(colours), bool(formats.depthAttachmentFormat or formats.stencilAttachmentFormat)


class GraphicsPipeline(Drawer):
    shaders: list[Shader]

    def __init__(
        self, device: Device, cache: PipelineCache | None, info: VkGraphicsPipelineCreateInfo
    ) -> None:
        flags, libraries = pipeline_flags(info), _libraries(info)
        self.is_library = bool(flags & vk.PIPELINE_CREATE_LIBRARY_BIT_KHR)
        self.draw = Draw.new(clips_depth=CLIPS_UNLESS_CLAMPED, samples=1, sample_mask=-1)
        self.bytes = memory_at(address_of(self.draw), Draw.SIZE)
        self.subsets, self.dynamic = 0, set[str]()
        self.shaders, self.sample_shading, self.has_depth = [], 0.0, True
        for library in libraries:
            self._include(library)
        own = _own_subsets(info, self.is_library or bool(libraries))
        self._claim(own)
        has_stages = own & (PRE_RASTERIZATION | FRAGMENT_SHADER)
        requests = (
            requests_of(device, info, items(info.pStages, info.stageCount)) if has_stages else []
        )
        self.shaders += [each.compile(cache, flags) for each in requests]
        self._read_state(info, own)
        if flags & vk.PIPELINE_CREATE_DEPTH_STENCIL_ATTACHMENT_FEEDBACK_LOOP_BIT_EXT:
            self.draw.fed_back = vk.IMAGE_ASPECT_DEPTH_BIT
        if not self.is_library:
            self._check_complete()
            self.linked = Linked(self.shaders, self.sample_shading)
        static = subsets.fields_of(self._possible_subsets) - self.dynamic
        self.static = [(span, self.bytes[span]) for span in spans_of(static)]
        super().__init__(device, info, requests)

    def bound(self, commands: CommandBuffer) -> None:
        if self.is_library:
            message = f"{self} is a library, which must be linked before it is bound"
            raise Misuse("vkCmdBindPipeline-pipeline-03382", message, self)
        state = commands.parts[DrawState]
        state.objects.clear()
        for span, values in self.static:
            state.bytes[span] = values

    @property
    def _rasterizes(self) -> bool:
        return "discards_all" in self.dynamic or not self.draw.discards_all

    @property
    def _possible_subsets(self) -> int:
        has_meshes = any(each.options.model == "Mesh" for each in self.shaders)
        return ALL_SUBSETS & ~VERTEX_INPUT if has_meshes else ALL_SUBSETS

    def _claim(self, more: int) -> None:
        if twice := self.subsets & more:
            message = f"the {subsets.subset_names(twice)} state is given twice"
            raise Misuse("VkGraphicsPipelineCreateInfo-pLibraries-06611", message)
        self.subsets |= more

    def _include(self, library: "GraphicsPipeline") -> None:
        if not library.is_library:
            message = f"{library} was not created as a library"
            raise Misuse("VkPipelineLibraryCreateInfoKHR-pLibraries-03381", message, library)
        self._claim(library.subsets)
        for span in spans_of(subsets.fields_of(library.subsets)):
            self.bytes[span] = library.bytes[span]
        self.dynamic |= library.dynamic
        self.shaders += library.shaders
        self.sample_shading = max(self.sample_shading, library.sample_shading)
        self.has_depth &= library.has_depth

    def _read_state(self, info: VkGraphicsPipelineCreateInfo, own: int) -> None:
        draw, dynamic = self.draw, self.dynamic
        dynamic |= _dynamic_fields(info) & subsets.fields_of(own)
        if own & VERTEX_INPUT & self._possible_subsets:
            subsets.read_vertex_input(draw, info, dynamic)
        if own & PRE_RASTERIZATION:
            tessellates = any(each.options.model == "TessellationControl" for each in self.shaders)
            if tessellates and info.pTessellationState:
                subsets.read_tessellation(draw, info.pTessellationState)
            if info.pRasterizationState:
                subsets.read_rasterization(draw, info.pRasterizationState)
            if self._rasterizes:
                subsets.read_viewports(draw, info, dynamic)
        if own & (FRAGMENT_SHADER | FRAGMENT_OUTPUT) and self._rasterizes:
            self._read_fragment_state(info, own)

    def _read_fragment_state(self, info: VkGraphicsPipelineCreateInfo, own: int) -> None:
        has_colours, has_depth = _attachments(info, knows_formats=bool(own & FRAGMENT_OUTPUT))
        self.has_depth &= has_depth
        if (sampling := info.pMultisampleState) and sampling.sampleShadingEnable:
            self.sample_shading = sampling.minSampleShading
        if own & FRAGMENT_SHADER:
            subsets.read_rate(self.draw, info)
        if own & FRAGMENT_SHADER and self.has_depth and info.pDepthStencilState:
            subsets.read_tests(self.draw, info.pDepthStencilState)
        if own & FRAGMENT_OUTPUT and sampling:
            subsets.read_sampling(self.draw, sampling, self.dynamic)
        if own & FRAGMENT_OUTPUT and has_colours and info.pColorBlendState:
            subsets.read_blending(self.draw, info.pColorBlendState, self.dynamic)

    def _check_complete(self) -> None:
        needed = ALL_SUBSETS if self._rasterizes else VERTEX_INPUT | PRE_RASTERIZATION
        if missing := needed & self._possible_subsets & ~self.subsets:
            message = f"the pipeline is no library, but lacks {subsets.subset_names(missing)} state"
            rule = (
                "08901"
                if missing & PRE_RASTERIZATION
                else "08899"
                if missing & VERTEX_INPUT
                else "08909"
            )
            raise Misuse(f"VkGraphicsPipelineCreateInfo-flags-{rule}", message)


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
