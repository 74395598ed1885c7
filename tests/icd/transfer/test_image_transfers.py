"""Host copies, blits and resolves."""

import numpy as np
import pytest

from pumice.shim import vk
from pumice.shim._bridge import ffi
from pumice.tools.client.api import VulkanFailure, new
from pumice.tools.client.gpu import Gpu
from support.images import COLOUR, GENERAL, STORAGE, Picture
from support.shaders import array_blocks, compute_shader, run_shader

RANDOM = np.random.default_rng
ON_HOST = vk.IMAGE_USAGE_HOST_TRANSFER_BIT | STORAGE


@pytest.fixture
def host():
    with Gpu(also={"VK_EXT_host_image_copy": "HostImageCopyFeatures"}) as gpu:
        yield gpu


def to_image(gpu, picture, array, **region):
    regions = [{"pHostPointer": ffi.from_buffer(array)} | region]
    info = new(
        "VkCopyMemoryToImageInfo", dstImage=picture.handle, dstImageLayout=GENERAL, pRegions=regions
    )
    gpu.api.vkCopyMemoryToImageEXT(gpu.device, info)


def test_the_host_copies_into_between_and_out_of_images(host):
    padded, back = RANDOM(0).integers(0, 2**32, (2, 6, 9), "u4"), np.zeros((2, 4, 5), "u4")
    layers = Picture(host, "R32_UINT", (8, 8), ON_HOST, layers=3)
    volume, rest = (
        Picture(host, "R32_UINT", (5, 4, 2), ON_HOST),
        (1, 0, 1, vk.REMAINING_ARRAY_LAYERS),
    )
    spacing = {"memoryRowLength": 9, "memoryImageHeight": 6}
    to_image(
        host,
        layers,
        padded,
        **spacing,
        imageSubresource=rest,
        imageOffset=(2, 3, 0),
        imageExtent=(5, 4, 1),
    )
    between = {
        "srcSubresource": rest,
        "srcOffset": (2, 3, 0),
        "dstSubresource": (1, 0, 0, 1),
        "extent": (5, 4, 2),
    }
    layouts = {"srcImageLayout": GENERAL, "dstImageLayout": GENERAL}
    info = new(
        "VkCopyImageToImageInfo",
        srcImage=layers.handle,
        dstImage=volume.handle,
        **layouts,
        pRegions=[between],
    )
    host.api.vkCopyImageToImageEXT(host.device, info)
    whole = {
        "pHostPointer": ffi.from_buffer(back),
        "imageSubresource": (1, 0, 0, 1),
        "imageExtent": (5, 4, 2),
    }
    flags = vk.HOST_IMAGE_COPY_MEMCPY_BIT
    info = new(
        "VkCopyImageToMemoryInfo",
        flags=flags,
        srcImage=volume.handle,
        srcImageLayout=GENERAL,
        pRegions=[whole],
    )
    host.api.vkCopyImageToMemoryEXT(host.device, info)
    assert (back == padded[:, :4, :5]).all()
    assert (volume.read("u4", 1) == back).all(), "the queue sees the same"

    copied = new("VkSubresourceHostMemcpySize")
    layout, part = (
        new("VkSubresourceLayout2", pNext=copied),
        new("VkImageSubresource2", imageSubresource=(1, 0, 0)),
    )
    host.api.vkGetImageSubresourceLayout2EXT(host.device, volume.handle, part, layout)
    assert (copied.size, layout.subresourceLayout.rowPitch) == (back.nbytes, 20)


def test_a_host_copy_outside_the_image_is_refused(host):
    picture = Picture(host, "R32_UINT", (4, 4), ON_HOST).write(np.ones(16, "u4"))
    with pytest.raises(VulkanFailure):
        to_image(
            host, picture, np.zeros(20, "u4"), imageSubresource=(1, 0, 0, 1), imageExtent=(4, 5, 1)
        )
    assert "reaches outside" in host.messages[0].text
    assert picture.read("u4", 1).all()


def blit(gpu, source, target, read, written):
    layer = (1, 0, 0, 1)
    region = new(
        "VkImageBlit",
        srcSubresource=layer,
        srcOffsets=read,
        dstSubresource=layer,
        dstOffsets=written,
    )
    with gpu.commands() as commands:
        gpu.api.vkCmdBlitImage(
            commands, source.handle, GENERAL, target.handle, GENERAL, 1, region, vk.FILTER_LINEAR
        )


@pytest.mark.parametrize("name", ["R8G8B8A8_SRGB", "B8G8R8A8_SRGB"], ids=["copied", "converted"])
def test_a_blit_at_full_size_keeps_every_srgb_code(gpu, name):
    texels = (
        np.stack([RANDOM(each).permutation(256) for each in range(4)], 1)
        .astype("u1")
        .reshape(16, 16, 4)
    )
    source = Picture(gpu, "R8G8B8A8_SRGB", (16, 16)).write(texels)
    target = Picture(gpu, name, (19, 18)).write(np.zeros((18, 19, 4), "u1"))
    blit(gpu, source, target, [(16, 0, 0), (0, 16, 1)], [(19, 1, 0), (3, 17, 1)])
    expected = np.zeros((18, 19, 4), "u1")
    expected[1:17, 3:] = texels[..., ["RGBA".index(each) for each in name[:8:2]]]
    assert (target.read("u1") == expected).all()


def test_halving_a_volume(gpu):
    values = RANDOM(1).random((4, 6, 22), "f4")
    source, target = (
        Picture(gpu, "R32_SFLOAT", (22, 6, 4)).write(values),
        Picture(gpu, "R32_SFLOAT", (11, 3, 2)),
    )
    blit(gpu, source, target, [(0, 0, 0), source.size], [(0, 0, 0), target.size])
    np.testing.assert_allclose(
        target.read("f4", 1), values.reshape(2, 2, 3, 2, 11, 2).mean((1, 3, 5)), atol=1e-5
    )


def test_resolving_a_part_of_an_image(gpu):
    samples = RANDOM(2).integers(0, 256, (4, 32, 4, 4))
    samples[:2] = samples[:2, :, :1]  # rows that no edge crosses
    source = Picture(gpu, "R8G8B8A8_UNORM", (32, 4), STORAGE | COLOUR, samples=4)
    target = Picture(gpu, "R8G8B8A8_UNORM", (32, 4), COLOUR).write(np.zeros(512, "u1"))
    declarations = array_blocks("vec4") + "layout(binding = 1, rgba8) uniform image2DMS image;"
    code = compute_shader(
        "imageStore(image, ivec2(i / 4 % 32, i / 128), int(i % 4), a[i]);", declarations
    )
    run_shader(gpu, code, (samples / 255).astype("f4"), groups=8, others=[source.stored()])
    region = new(
        "VkImageResolve",
        srcSubresource=(1, 0, 0, 1),
        srcOffset=(11, 1, 0),
        dstSubresource=(1, 0, 0, 1),
        dstOffset=(2, 0, 0),
        extent=(21, 3, 1),
    )
    with gpu.commands() as commands:
        gpu.api.vkCmdResolveImage(
            commands, source.handle, GENERAL, target.handle, GENERAL, 1, region
        )
    expected = np.zeros((4, 32, 4))
    expected[:3, 2:23] = samples[1:, 11:].mean(2)
    np.testing.assert_allclose(target.read("u1"), expected, atol=0.501)
