"""Copies whose regions lie in device memory."""

import struct

import numpy as np
import pytest

from pumice.tools.client.api import VulkanFailure, new
from pumice.tools.client.gpu import Gpu
from support.images import GENERAL, Picture


@pytest.fixture
def gpu():
    with Gpu(also={"VK_KHR_copy_memory_indirect": "CopyMemoryIndirectFeaturesKHR"}) as device:
        yield device


def copy(gpu, *regions):
    """The regions are written only after the command is recorded."""
    listed = gpu.buffer(32 * len(regions))
    info = new(
        "VkCopyMemoryIndirectInfoKHR",
        copyCount=len(regions),
        copyAddressRange=(listed.address, listed.size, 32),
    )
    with gpu.commands() as commands:
        gpu.api.vkCmdCopyMemoryIndirectKHR(commands, info)
        listed.bytes[:] = b"".join(struct.pack("=3Q8x", *each) for each in regions)


def test_regions_are_read_when_the_copy_runs(gpu):
    source, target = gpu.buffer(np.arange(1, 9, dtype="u4")), gpu.buffer(np.zeros(5, "u4"))
    copy(gpu, (source.address + 24, target.address, 8), (source.address, target.address + 16, 4))
    assert target.read("u4").tolist() == [7, 8, 0, 0, 1]


def test_a_region_outside_any_buffer_loses_the_device(gpu):
    source = gpu.buffer(64)
    with pytest.raises(VulkanFailure):
        copy(gpu, (source.address, 4096, 64))
    assert "64 bytes at 0x1000 does not lie in a live buffer" in gpu.messages[0].text


def test_layers_name_the_slices_of_a_volume(gpu):
    picture = Picture(gpu, "R8_UINT", (2, 2, 3)).write(np.zeros(12, "u1"))
    source, layers = gpu.buffer(np.arange(1, 5, dtype="u1")), (1, 0, 2, 1)
    listed = gpu.buffer(struct.pack("=Q12I", source.address, 0, 0, *layers, 0, 0, 0, 2, 2, 1))
    info = new(
        "VkCopyMemoryToImageIndirectInfoKHR",
        copyAddressRange=(listed.address, listed.size, listed.size),
        copyCount=1,
        dstImage=picture.handle,
        dstImageLayout=GENERAL,
        pImageSubresources=[layers],
    )
    with gpu.commands() as commands:
        gpu.api.vkCmdCopyMemoryToImageIndirectKHR(commands, info)
    assert picture.read("u1", 1).ravel().tolist() == [0] * 8 + [1, 2, 3, 4]
