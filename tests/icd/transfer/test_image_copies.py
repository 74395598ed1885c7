"""Copies of many regions, against the same in numpy."""

import numpy as np
import pytest

from pumice.shim import vk
from pumice.tools.client.api import new, new_array
from pumice.tools.client.programs import Compute
from support.errors import refused
from support.images import DEPTH, GENERAL, Picture
from support.shaders import array_blocks, compute_shader

RANDOM = np.random.default_rng
SHAPE = (3, 16, 24)  # layers, rows and columns


def copy(gpu, commands, name, ends, regions, second_form):
    """`ends` are the handles of the source and the target."""
    struct, (source, target) = ("VkImageCopy" if name == "Image" else "VkBufferImageCopy"), ends
    kinds = name.split("To") * 2
    if not second_form:
        pairs = zip(ends, kinds, strict=False)
        arguments = [
            each for end, kind in pairs for each in [end, GENERAL][: 1 + (kind == "Image")]
        ]
        getattr(gpu.api, f"vkCmdCopy{name}")(
            commands, *arguments, len(regions), new_array(struct, regions)
        )
        return
    members = {f"src{kinds[0]}": source, f"dst{kinds[1]}": target}
    info = new(f"VkCopy{name}Info2", pRegions=regions, **members)
    getattr(gpu.api, f"vkCmdCopy{name}2")(commands, info)


def random_box(random, extent):
    """Its slices, its subresource and its offset."""
    z, y, x = start = [
        random.integers(whole - part + 1) for whole, part in zip(SHAPE, extent, strict=True)
    ]
    slices = tuple(slice(at, at + size) for at, size in zip(start, extent, strict=True))
    return slices, (1, 0, z, extent[0]), (x, y, 0)


@pytest.mark.parametrize("second_form", [False, True])
@pytest.mark.parametrize("in_each_command", [1, 40])
def test_regions_are_copied_in_order(bare, second_form, in_each_command):
    """From a buffer through two images into another buffer."""
    random, size = RANDOM(1), SHAPE[:0:-1]
    data = random.integers(1 << 16, size=SHAPE, dtype="u2")
    first, second, result = np.zeros((3, *SHAPE), "u2")
    images = [Picture(bare, "R16_UINT", size, layers=SHAPE[0]).write(first) for _ in range(2)]
    buffers = bare.buffer(data), bare.buffer(result)
    steps = {
        "BufferToImage": (data, first, buffers[0].handle, images[0].handle),
        "Image": (first, second, images[0].handle, images[1].handle),
        "ImageToBuffer": (second, result, images[1].handle, buffers[1].handle),
    }
    with bare.commands() as commands:
        for name, (source, target, *ends) in steps.items():
            regions = []
            for _ in range(120):
                _, height, width = extent = random.integers(1, (3, 6, 6))
                read, written = random_box(random, extent), random_box(random, extent)
                target[written[0]] = source[read[0]]
                if name == "Image":
                    names = "srcSubresource", "srcOffset", "dstSubresource", "dstOffset", "extent"
                    values = *read[1:], *written[1:], (width, height, 1)
                else:
                    plain, image = (read, written) if name == "BufferToImage" else (written, read)
                    start = np.ravel_multi_index([each.start for each in plain[0]], SHAPE)
                    names = (
                        "bufferOffset",
                        "bufferRowLength",
                        "bufferImageHeight",
                        "imageSubresource",
                        "imageOffset",
                        "imageExtent",
                    )
                    values = 2 * start, *size, *image[1:], (width, height, 1)
                regions.append(dict(zip(names, values, strict=True)))
            for at in range(0, len(regions), in_each_command):
                copy(bare, commands, name, ends, regions[at : at + in_each_command], second_form)
            bare.barrier(commands)
    assert result.any()
    assert (buffers[1].read("u2") == result.ravel()).all()


def test_both_planes_of_depth_and_stencil_are_copied(gpu):
    source, target = (Picture(gpu, "D32_SFLOAT_S8_UINT", (4, 4), DEPTH) for _ in range(2))
    source.write(np.full(16, 0.5, "f4"))
    stencil, back = gpu.buffer(np.arange(16, dtype="u1")), gpu.buffer(16)
    alone = [{"imageSubresource": (vk.IMAGE_ASPECT_STENCIL_BIT, 0, 0, 1), "imageExtent": (4, 4, 1)}]
    both = [{"srcSubresource": (6, 0, 0, 1), "dstSubresource": (6, 0, 0, 1), "extent": (4, 4, 1)}]
    with gpu.commands() as commands:
        copy(gpu, commands, "BufferToImage", (stencil.handle, source.handle), alone, False)
        copy(gpu, commands, "Image", (source.handle, target.handle), both, False)
        copy(gpu, commands, "ImageToBuffer", (target.handle, back.handle), alone, False)
    assert (target.read("f4", 1) == 0.5).all()
    assert back.read("u1").tolist() == [*range(16)]


@pytest.mark.parametrize(
    ("wrong", "words"),
    [
        ({"imageOffset": (-1, 0, 0)}, "outside the image"),
        ({"imageOffset": (0, 2**31 - 1, 0)}, "outside the image"),
        ({"imageExtent": (2**32 - 1, 1, 1)}, "outside the image"),
        ({"imageSubresource": (1, 0, 2, 1)}, "outside the image"),
        ({"imageSubresource": (1, 1, 0, 1)}, "a mip level that the image lacks"),
        ({"imageSubresource": (4, 0, 0, 1)}, "aspects that cannot be copied"),
        ({"bufferOffset": 25}, "outside the buffer"),
        ({"bufferOffset": 2**64 - 4}, "outside the buffer"),
        ({"bufferRowLength": 2**32 - 1, "bufferImageHeight": 2**32 - 1}, "outside the buffer"),
    ],
)
def test_a_wrong_region_is_named_before_anything_runs(bare, wrong, words):
    image, target = Picture(bare, "R8_UINT", (4, 4), layers=2), bare.buffer(32)
    image.write(np.ones(32, "u1"))
    right = {"imageSubresource": (1, 0, 0, 2), "imageExtent": (2, 2, 1)}
    pattern = f"region 1 of a copy from VkImage .* to VkBuffer .* {words}"
    with refused(bare, pattern), bare.commands() as commands:
        for regions in (*[[right]] * 40, [right, right | wrong]):
            copy(bare, commands, "ImageToBuffer", (image.handle, target.handle), regions, False)
    assert not target.read("u1").any()


def test_formats_of_different_sizes_are_refused(bare):
    ends = [Picture(bare, name, (4, 4)).handle for name in ("R32_UINT", "R8_UINT")]
    region = {"srcSubresource": (1, 0, 0, 1), "dstSubresource": (1, 0, 0, 1), "extent": (4, 4, 1)}
    with refused(bare, "texels differ in size"), bare.commands() as commands:
        copy(bare, commands, "Image", ends, [region], False)


@pytest.mark.parametrize("between", ["fill", "dispatch", "secondary"])
def test_a_long_list_of_copies_keeps_its_place_among_other_commands(bare, between):
    """Kernels record such a list, and Python the rest. More buffers come than kernels remember."""
    image, results = Picture(bare, "R32_UINT", (1, 1)), [bare.buffer(4) for _ in range(100)]
    source, api = bare.buffer(np.array([1], "u4")), bare.api
    texel = [{"imageSubresource": (1, 0, 0, 1), "imageExtent": (1, 1, 1)}]
    program = Compute(bare, compute_shader("a[0] = 2;", array_blocks("uint"), size=1), [source])
    inner = bare.begin(vk.COMMAND_BUFFER_LEVEL_SECONDARY)
    api.vkCmdFillBuffer(inner, source.handle, 0, 4, 2)
    api.vkEndCommandBuffer(inner)
    others = {
        "fill": lambda commands: api.vkCmdFillBuffer(commands, source.handle, 0, 4, 2),
        "dispatch": lambda commands: program.record(commands, 1),
        "secondary": lambda commands: api.vkCmdExecuteCommands(commands, 1, [inner]),
    }
    with bare.commands() as commands:
        for index, result in enumerate(results):
            if index == 80:
                others[between](commands)
            for _ in range(2):
                copy(bare, commands, "BufferToImage", (source.handle, image.handle), texel, False)
                copy(bare, commands, "ImageToBuffer", (image.handle, result.handle), texel, True)
    assert [each.read("u4")[0] for each in results] == [1] * 80 + [2] * 20
