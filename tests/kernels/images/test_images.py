"""Formats against numpy and Pillow, and sampling against lavapipe."""

import numpy as np
import pytest
from PIL import Image

from pumice.shim import vk
from pumice.tools.client.api import new, new_array
from support.images import GENERAL, SAMPLED, STORAGE, Picture
from support.shaders import array_blocks, compute_shader, run_shader

RANDOM = np.random.default_rng


def fetched(gpu, picture):
    width, height, _ = picture.size
    declarations = array_blocks("vec4") + "layout(binding = 1) uniform sampler2D image;"
    code = compute_shader(
        f"a[i] = texelFetch(image, ivec2(i % {width}, i / {width}), 0);", declarations
    )
    return run_shader(
        gpu,
        code,
        np.zeros((height, width, 4), "f4"),
        groups=width * height // 64,
        others=[picture.sampled()],
    )[0]


def srgb(x):
    return np.where(x <= 0.04045, x / 12.92, ((x + 0.055) / 1.055) ** 2.4)


def small_float(bits, mantissa):
    return (bits << (10 - mantissa)).astype("u2").view("f2")


PLAIN = {
    "R8G8B8A8_UNORM": lambda w: w.view("u1").reshape(-1, 4) / 255,
    "B8G8R8A8_SRGB": lambda w: srgb(w.view("u1").reshape(-1, 4)[:, 2::-1] / 255),
    "R16G16_SNORM": lambda w: np.maximum(w.view("i2").reshape(-1, 2) / 32767, -1),
    "R16G16_SFLOAT": lambda w: w.view("f2").reshape(-1, 2),
    "A2B10G10R10_UNORM_PACK32": lambda w: (
        (w[:, None] >> (0, 10, 20, 30) & 1023) / (1023, 1023, 1023, 3)
    ),
    "B10G11R11_UFLOAT_PACK32": lambda w: np.stack(
        [small_float(w & 2047, 6), small_float(w >> 11 & 2047, 6), small_float(w >> 22, 5)], 1
    ),
    "E5B9G9R9_UFLOAT_PACK32": lambda w: (
        (w[:, None] >> (0, 9, 18) & 511) * 2.0 ** ((w[:, None] >> 27) - 24.0)
    ),
}


@pytest.mark.parametrize("name", PLAIN)
def test_reading_plain_formats(gpu, name):
    words = RANDOM(0).integers(0, 2**32, 1024, "u4")
    expected = PLAIN[name](words)
    texels = fetched(gpu, Picture(gpu, name, (32, 32)).write(words)).reshape(-1, 4)
    np.testing.assert_allclose(texels[:, : expected.shape[1]], expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("name", "number", "mode"),
    [
        ("BC1_RGBA_UNORM", 1, "RGBA"),
        ("BC2_UNORM", 2, "RGBA"),
        ("BC3_UNORM", 3, "RGBA"),
        ("BC4_UNORM", 4, "L"),
        ("BC5_UNORM", 5, "RGB"),
        ("BC6H_UFLOAT", 6, "RGB"),
        ("BC7_UNORM", 7, "RGBA"),
    ],
)
def test_compressed_formats_agree_with_pillow(gpu, name, number, mode):
    blocks = RANDOM(number).integers(0, 256, (4096, 8 if number in (1, 4) else 16), "u1")
    if number == 7:
        blocks[:, 0] = (blocks[:, 0] | 1) << np.arange(4096) % 8  # each mode as often
    expected = np.atleast_3d(
        Image.frombytes(mode, (256, 256), blocks.tobytes(), "bcn", (number, name[:4].rstrip("_")))
    )
    texels = fetched(gpu, Picture(gpu, f"{name}_BLOCK", (256, 256)).write(blocks))
    np.testing.assert_allclose(
        texels[..., : len(mode)].clip(0, 1) * 255, expected, atol=0.01 if number == 7 else 2
    )


@pytest.mark.parametrize(
    ("name", "dtype", "scale"),
    [
        ("R8G8B8A8_UNORM", "u1", 255),
        ("R16G16B16A16_SNORM", "i2", 32767),
        ("R16G16B16A16_SFLOAT", "f2", 0),
    ],
)
def test_storing_without_a_format_and_outside_the_image(gpu, name, dtype, scale):
    values, picture = (
        RANDOM(1).uniform(-1.5, 1.5, (8, 8, 4)).astype("f4"),
        Picture(gpu, name, (7, 5), STORAGE),
    )
    declarations = array_blocks("vec4") + "layout(binding = 1) writeonly uniform image2D image;"
    run_shader(
        gpu,
        compute_shader("imageStore(image, ivec2(i % 8, i / 8), a[i]);", declarations),
        values,
        others=[picture.stored()],
    )
    expected = np.rint(values.clip(-(dtype == "i2"), 1) * scale) if scale else values
    assert (picture.read(dtype) == expected[:5, :7].astype(dtype)).all()


def test_image_atomics(gpu):
    picture = Picture(gpu, "R32_UINT", (3, 1), STORAGE).write(np.zeros(3, "u4"))
    code = compute_shader(
        "imageAtomicAdd(image, ivec2(i % 4, 0), 1);",
        "layout(binding = 0, r32ui) uniform uimage2D image;",
    )
    run_shader(gpu, code, groups=100, others=[picture.stored()])
    assert picture.read("u4", 1).tolist() == [1600] * 3


LINEAR = {"magFilter": 1, "minFilter": 1, "mipmapMode": 1}
LOOKUPS = {
    **{
        f"addressing {mode}": (
            "2D",
            {},
            LINEAR | {"addressModeU": mode, "addressModeV": mode, "borderColor": 4},
            "textureLod(image, p.xy, p.w)",
        )
        for mode in range(5)
    },
    "nearest": ("2D", {}, {}, "textureLod(image, p.xy, p.w)"),
    "offset": ("2D", {}, LINEAR, "textureLodOffset(image, p.xy, 0.0, ivec2(3, -2))"),
    "gather": ("2D", {}, LINEAR, "textureGather(image, p.xy, 1)"),
    "gradients": ("2D", {}, LINEAR, "textureGrad(image, p.xy, vec2(0.125, 0), vec2(0, 0.1))"),
    "array": ("2DArray", {"layers": 3}, LINEAR, "textureLod(image, p.xyz, p.w)"),
    "line": ("1D", {"size": (16,)}, LINEAR, "textureLod(image, p.x, p.w)"),
    "volume": ("3D", {"size": (16, 16, 8)}, LINEAR, "textureLod(image, p.xyz, p.w)"),
    "cube": ("Cube", {"layers": 6, "cube": True}, LINEAR, "textureLod(image, p.xyz, 0.0)"),
    "size": (
        "2DArray",
        {"layers": 3},
        {},
        "vec4(textureSize(image, int(i / 64 % 3)), textureQueryLevels(image))",
    ),
}


@pytest.mark.parametrize(("kind", "shape", "sampler", "lookup"), LOOKUPS.values(), ids=LOOKUPS)
def test_sampling_agrees_with_lavapipe(gpu, lavapipe, kind, shape, sampler, lookup):
    code = compute_shader(
        f"vec4 p = a[i]; a[i] = {lookup};",
        array_blocks("vec4") + f"layout(binding = 1) uniform sampler{kind} image;",
    )
    points, results = RANDOM(2).uniform(-2, 2.5, (1024, 4)).astype("f4"), []
    points[:, 3] = np.repeat(points[::64, 3], 64)  # lavapipe may share a level among lanes
    for each in (gpu, lavapipe):
        picture = Picture(each, "R32G32B32A32_SFLOAT", levels=3, **{"size": (16, 16)} | shape)
        for level in range(3):
            picture.write(RANDOM(level).random(4 * 16 * 16 * 8, "f4"), level)
        results += run_shader(each, code, points, groups=16, others=[picture.sampled(**sampler)])
    assert (np.abs(results[0] - results[1]).max(1) > 0.02).mean() < 0.01


@pytest.mark.parametrize(("mode", "oracle"), [(1, np.min), (2, np.max)])
def test_min_and_max_filters(gpu, mode, oracle):
    values = RANDOM(5).random((16, 16), "f4")
    sampled = (
        Picture(gpu, "R32_SFLOAT", (16, 16))
        .write(values)
        .sampled(pNext=new("VkSamplerReductionModeCreateInfo", reductionMode=mode), **LINEAR)
    )
    declarations = array_blocks("float") + "layout(binding = 1) uniform sampler2D image;"
    code = compute_shader(
        "a[i] = textureLod(image, (vec2(i % 8, i / 8) + 0.4) / 8, 0.0).x;", declarations
    )
    (result,) = run_shader(gpu, code, np.zeros((8, 8), "f4"), others=[sampled])
    assert (result == oracle(values.reshape(8, 2, 8, 2), (1, 3))).all()


def test_filtering_stays_within_a_normalized_range(gpu):
    picture = Picture(gpu, "R8G8_SNORM", (7, 7)).write(np.tile(np.array([-128, 127], "i1"), 49))
    declarations = array_blocks("vec2") + "layout(binding = 1) uniform sampler2D image;"
    code, points = (
        compute_shader("a[i] = textureLod(image, a[i], 0.0).xy;", declarations),
        RANDOM(4).random((4096, 2), "f4"),
    )
    (result,) = run_shader(gpu, code, points, groups=64, others=[picture.sampled(**LINEAR)])
    assert 0.9999 < np.abs(result).min() <= np.abs(result).max() <= 1


def test_clear_then_blit_with_a_flip_and_a_new_format(gpu):
    values = RANDOM(3).random((8, 8, 4), "f4")
    source, target = (
        Picture(gpu, "R32G32B32A32_SFLOAT", (8, 8)).write(values),
        Picture(gpu, "B8G8R8A8_UNORM", (6, 4)),
    )
    layer = (1, 0, 0, 1)
    region = new(
        "VkImageBlit",
        srcSubresource=layer,
        srcOffsets=[(0, 0, 0), (8, 8, 1)],
        dstSubresource=layer,
        dstOffsets=[(4, 0, 0), (0, 4, 1)],
    )
    with gpu.commands() as commands:
        red, whole = (
            new("VkClearColorValue", float32=(1, 0, 0, 1)),
            new_array("VkImageSubresourceRange", [target.whole]),
        )
        gpu.api.vkCmdClearColorImage(commands, target.handle, GENERAL, red, 1, whole)
        gpu.barrier(commands)
        gpu.api.vkCmdBlitImage(
            commands, source.handle, GENERAL, target.handle, GENERAL, 1, region, vk.FILTER_LINEAR
        )
    result = target.read("u1")[..., [2, 1, 0, 3]]
    np.testing.assert_allclose(
        result[:, 3::-1], values.reshape(4, 2, 4, 2, 4).mean((1, 3)) * 255, atol=0.51
    )
    assert (result[:, 4:] == (255, 0, 0, 255)).all()


def test_both_forms_of_the_image_format_query_agree(gpu):
    asked = {"format": vk.FORMAT_R8_UNORM, "type": 1, "tiling": 0, "usage": SAMPLED, "flags": 0}
    first = gpu.api.get(
        "vkGetPhysicalDeviceImageFormatProperties",
        "VkImageFormatProperties",
        gpu.physical,
        *asked.values(),
    )
    info = new("VkPhysicalDeviceImageFormatInfo2", **asked)
    second = gpu.api.get(
        "vkGetPhysicalDeviceImageFormatProperties2", "VkImageFormatProperties2", gpu.physical, info
    )
    assert first.maxExtent.width == second.imageFormatProperties.maxExtent.width == 32768


def test_signed_ten_bit_formats_are_not_for_storage(gpu):
    found = gpu.api.get(
        "vkGetPhysicalDeviceFormatProperties",
        "VkFormatProperties",
        gpu.physical,
        vk.FORMAT_A2B10G10R10_SINT_PACK32,
    )
    assert found.optimalTilingFeatures & 3 == vk.FORMAT_FEATURE_SAMPLED_IMAGE_BIT
