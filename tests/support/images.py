"""Images, filled and read through buffers."""

import numpy as np

from pumice.shim import vk
from pumice.tools.client.api import NULL, new
from pumice.tools.client.programs import Bound

GENERAL = vk.IMAGE_LAYOUT_GENERAL
SAMPLED, STORAGE, COLOUR, DEPTH = 4, 8, 16, 32  # usages


class Picture:
    """`view` gives further members of its VkImageViewCreateInfo."""

    def __init__(
        self,
        gpu,
        name,
        size,
        usage=SAMPLED,
        levels=1,
        layers=1,
        samples=1,
        cube=False,
        allocate=None,
        flags=0,
        **view,
    ):
        self.gpu, self.format, self.size, self.layers = (
            gpu,
            getattr(vk, f"FORMAT_{name}"),
            (*size, 1, 1)[:3],
            layers,
        )
        self.aspects = 1 if not usage & DEPTH else 2 | 4 * ("S8" in name)
        self.handle = gpu.create(
            "Image",
            flags=flags | vk.IMAGE_CREATE_CUBE_COMPATIBLE_BIT * cube,
            imageType=len(size) - 1,
            format=self.format,
            extent=self.size,
            mipLevels=levels,
            arrayLayers=layers,
            samples=samples,
            usage=usage | 3,
        )
        needs = gpu.api.get(
            "vkGetImageMemoryRequirements", "VkMemoryRequirements", gpu.device, self.handle
        )
        if not flags & vk.IMAGE_CREATE_SPARSE_BINDING_BIT:
            gpu.api.vkBindImageMemory(
                gpu.device, self.handle, (allocate or gpu.allocate)(needs.size), 0
            )
        self.whole = (self.aspects, 0, levels, 0, layers)
        kind = vk.IMAGE_VIEW_TYPE_CUBE if cube else len(size) - 1 + 4 * (layers > 1)
        self.view = gpu.create(
            "ImageView",
            image=self.handle,
            viewType=kind,
            format=self.format,
            subresourceRange=self.whole,
            **view,
        )
        barrier = new(
            "VkImageMemoryBarrier",
            newLayout=GENERAL,
            image=self.handle,
            subresourceRange=self.whole,
        )
        with gpu.commands() as commands:
            every = vk.PIPELINE_STAGE_ALL_COMMANDS_BIT
            gpu.api.vkCmdPipelineBarrier(commands, every, every, 0, 0, NULL, 0, NULL, 1, barrier)

    def _region(self, level):
        extent = tuple(max(each >> level, 1) for each in self.size)
        return new(
            "VkBufferImageCopy",
            imageSubresource=(self.aspects & -self.aspects, level, 0, self.layers),
            imageExtent=extent,
        )

    def write(self, data, level=0):
        source = self.gpu.buffer(data)
        with self.gpu.commands() as commands:
            self.gpu.api.vkCmdCopyBufferToImage(
                commands, source.handle, self.handle, GENERAL, 1, self._region(level)
            )
        return self

    def read(self, dtype, components=4):
        shape = (self.layers * self.size[2], self.size[1], self.size[0], components)
        target = self.gpu.buffer(np.zeros(shape, dtype))
        with self.gpu.commands() as commands:
            self.gpu.api.vkCmdCopyImageToBuffer(
                commands, self.handle, GENERAL, target.handle, 1, self._region(0)
            )
        return target.read(dtype).reshape(shape).squeeze()

    def sampled(self, **members):
        sampler = self.gpu.create("Sampler", **{"maxLod": 16} | members)
        return Bound(
            vk.DESCRIPTOR_TYPE_COMBINED_IMAGE_SAMPLER,
            {"pImageInfo": [(sampler, self.view, GENERAL)]},
        )

    def stored(self):
        return Bound(vk.DESCRIPTOR_TYPE_STORAGE_IMAGE, {"pImageInfo": [(0, self.view, GENERAL)]})
