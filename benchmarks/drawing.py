"""Images, and frames that are drawn into one."""

from collections.abc import Callable, Sequence
from typing import Any

from pumice.shim import vk
from pumice.tools.client.api import NULL, new
from pumice.tools.client.glsl import compile_source
from pumice.tools.client.gpu import Gpu
from pumice.tools.client.programs import Program

SIZE = (1280, 720)
GENERAL = vk.IMAGE_LAYOUT_GENERAL
_TRANSFERS = vk.IMAGE_USAGE_TRANSFER_SRC_BIT | vk.IMAGE_USAGE_TRANSFER_DST_BIT


class Image:
    def __init__(
        self, gpu: Gpu, name: str, size: tuple[int, int], usage: int, levels: int = 1
    ) -> None:
        self.gpu, self.size, self.format = gpu, size, getattr(vk, f"FORMAT_{name}")
        self.handle = gpu.create(
            "Image",
            imageType=vk.IMAGE_TYPE_2D,
            format=self.format,
            extent=(*size, 1),
            mipLevels=levels,
            arrayLayers=1,
            samples=1,
            usage=usage | _TRANSFERS,
        )
        query = "vkGetImageMemoryRequirements"
        needs = gpu.api.get(query, "VkMemoryRequirements", gpu.device, self.handle)
        gpu.api.vkBindImageMemory(gpu.device, self.handle, gpu.allocate(needs.size), 0)
        self.view = gpu.create(
            "ImageView",
            image=self.handle,
            viewType=vk.IMAGE_VIEW_TYPE_2D,
            format=self.format,
            subresourceRange=(vk.IMAGE_ASPECT_COLOR_BIT, 0, levels, 0, 1),
        )

    def _region(self, level: int) -> Any:
        extent = (*(max(each >> level, 1) for each in self.size), 1)
        part = (vk.IMAGE_ASPECT_COLOR_BIT, level, 0, 1)
        return new("VkBufferImageCopy", imageSubresource=part, imageExtent=extent)

    def write(self, texels: Any, level: int = 0) -> None:
        source, region = self.gpu.buffer(texels), self._region(level)
        with self.gpu.commands() as commands:
            copy = self.gpu.api.vkCmdCopyBufferToImage
            copy(commands, source.handle, self.handle, GENERAL, 1, region)
        source.destroy()

    def read_bytes(self) -> Any:
        """Of an image with four in a texel."""
        target, region = self.gpu.buffer(4 * self.size[0] * self.size[1]), self._region(0)
        with self.gpu.commands() as commands:
            copy = self.gpu.api.vkCmdCopyImageToBuffer
            copy(commands, self.handle, GENERAL, target.handle, 1, region)
        return target.read("u1")


class Frame:
    """Each call of `submit` draws it and waits."""

    def __init__(
        self,
        gpu: Gpu,
        vertex: str,
        fragment: str,
        record_draws: Callable[[int], None],
        resources: Sequence[Any] = (),
    ) -> None:
        self.target = Image(gpu, "R8G8B8A8_UNORM", SIZE, vk.IMAGE_USAGE_COLOR_ATTACHMENT_BIT)
        program, commands = self._program(gpu, vertex, fragment, resources), gpu.begin()
        cleared = {"imageView": self.target.view, "loadOp": vk.ATTACHMENT_LOAD_OP_CLEAR}
        info = new(
            "VkRenderingInfo",
            renderArea={"extent": SIZE},
            layerCount=1,
            pColorAttachments=[cleared],
        )
        gpu.api.vkCmdBeginRendering(commands, info)
        program.bind(commands)
        record_draws(commands)
        gpu.api.vkCmdEndRendering(commands)
        self.submit = gpu.submission(commands)

    def _program(self, gpu: Gpu, vertex: str, fragment: str, resources: Sequence[Any]) -> Program:
        program = Program(gpu, resources)
        program.bind_point = vk.PIPELINE_BIND_POINT_GRAPHICS
        info = new(
            "VkGraphicsPipelineCreateInfo",
            pNext=new(
                "VkPipelineRenderingCreateInfo", pColorAttachmentFormats=[self.target.format]
            ),
            pStages=[
                program.stage(vk.SHADER_STAGE_VERTEX_BIT, compile_source(vertex, "vert")),
                program.stage(vk.SHADER_STAGE_FRAGMENT_BIT, compile_source(fragment, "frag")),
            ],
            pVertexInputState={},
            pInputAssemblyState={"topology": vk.PRIMITIVE_TOPOLOGY_TRIANGLE_LIST},
            pViewportState={"pViewports": [(0, 0, *SIZE, 0, 1)], "pScissors": [{"extent": SIZE}]},
            pRasterizationState={"lineWidth": 1},
            pMultisampleState={"rasterizationSamples": 1},
            pColorBlendState={"pAttachments": [{"colorWriteMask": 15}]},
            layout=program.layout,
        )
        handle = gpu.api.get("vkCreateGraphicsPipelines", "uint64_t", gpu.device, 0, 1, info, NULL)
        program.pipeline = gpu.adopt("Pipeline", handle)
        return program
