"""Sampling, against the specification's formulas in numpy."""

import numpy as np
import pytest

from pumice.shim import vk
from pumice.tools.client.api import new
from pumice.tools.client.gpu import Gpu
from support.images import DEPTH, Picture
from support.memory import FencedBuffer
from support.shaders import array_blocks, compute_shader, run_shader

RANDOM = np.random.default_rng
LINEAR = {"magFilter": 1, "minFilter": 1}
REPEAT, MIRROR, EDGE, BORDER, MIRROR_ONCE = range(5)


def srgb(x):
    return np.where(x <= 0.04045, x / 12.92, ((x + 0.055) / 1.055) ** 2.4)


def stored(name, shape, seed=0):
    """Random texels, and their values."""
    dtype, count = {
        "R8_UNORM": ("u1", 1),
        "R8G8_UNORM": ("u1", 2),
        "R8G8B8A8_SRGB": ("u1", 4),
        "R16G16_UNORM": ("u2", 2),
        "R16G16B16A16_SFLOAT": ("f2", 4),
        "R32G32B32_SFLOAT": ("f4", 3),
        "R32G32B32A32_SFLOAT": ("f4", 4),
    }[name]
    top = np.iinfo(dtype).max if dtype[0] == "u" else 1
    texels = (RANDOM(seed).random((*shape, count)) * top).astype(dtype)
    values = texels / np.float64(top)
    if "SRGB" in name:
        values[..., :3] = srgb(values[..., :3])
    return texels, values


def wrapped(index, size, mode):
    if mode in (REPEAT, MIRROR):
        index = index % (size << mode)
        return np.minimum(index, 2 * size - 1 - index)
    return (np.maximum(index, ~index) if mode == MIRROR_ONCE else index).clip(0, size - 1)


def bilinear(values, points, mode, offset=(0, 0), border=0):
    sizes = np.array(values.shape[1::-1])
    at, total = points * sizes - 0.5 + offset, 0
    for corner in np.ndindex(2, 2):
        index = np.floor(at).astype(int) + corner
        texel = values[wrapped(index[:, 1], sizes[1], mode), wrapped(index[:, 0], sizes[0], mode)]
        if mode == BORDER:
            texel[((index < 0) | (index >= sizes)).any(1)] = border
        total += texel * (1 - abs(at - index)).prod(1, keepdims=True)
    return total


def look_up(gpu, sampled, lookup, points, kind="sampler2D"):
    """`lookup` reads `image` at the vec4 `p`."""
    declarations = array_blocks("vec4") + f"layout(binding = 1) uniform {kind} image;"
    code = compute_shader(f"vec4 p = a[i]; a[i] = vec4({lookup});", declarations)
    padded = np.zeros((len(points), 4), "f4")
    padded[:, : points.shape[1]] = points
    return run_shader(gpu, code, padded, groups=len(points) // 64, others=[sampled])[0]


def scattered():
    """Whole subgroups well inside the image, and others across its edges."""
    return np.concatenate(
        [RANDOM(1).uniform(0.2, 0.8, (64, 2)), RANDOM(2).uniform(-2, 3, (448, 2))]
    )


def addressed(mode):
    return LINEAR | {"addressModeU": mode, "addressModeV": mode}


@pytest.mark.parametrize(
    ("name", "mode", "size"),
    [
        ("R8_UNORM", REPEAT, (13, 7)),
        ("R8G8_UNORM", MIRROR, (13, 7)),
        ("R8G8B8A8_SRGB", EDGE, (13, 7)),
        ("R16G16_UNORM", BORDER, (13, 7)),
        ("R16G16B16A16_SFLOAT", MIRROR_ONCE, (13, 7)),
        ("R32G32B32_SFLOAT", REPEAT, (1, 7)),
        ("R32G32B32A32_SFLOAT", EDGE, (13, 1)),
    ],
)
@pytest.mark.parametrize("offset", [(0, 0), (-8, 5)])
def test_each_texel_size_and_address_mode(gpu, name, mode, size, offset):
    (texels, values), points = stored(name, size[::-1]), scattered()
    sampled = Picture(gpu, name, size).write(texels).sampled(**addressed(mode))
    found = look_up(gpu, sampled, f"textureLodOffset(image, p.xy, 0.0, ivec2{offset})", points)
    expected = bilinear(values, points, mode, offset)
    np.testing.assert_allclose(found[:, : expected.shape[1]], expected, atol=3e-3)


@pytest.mark.parametrize("size", [(32768, 3), (3, 32768)])
def test_the_longest_side(gpu, size):
    texels, values = stored("R8_UNORM", size[::-1])
    points = RANDOM(1).integers(1 << 17, size=(512, 2)) / (1 << 17)
    sampled = Picture(gpu, "R8_UNORM", size).write(texels).sampled(**addressed(REPEAT))
    found = look_up(gpu, sampled, "textureLod(image, p.xy, 0.0)", points)
    np.testing.assert_allclose(found[:, :1], bilinear(values, points, REPEAT), atol=3e-3)


def test_each_lane_has_its_own_levels_and_filter(gpu):
    picture, points = Picture(gpu, "R8G8_UNORM", (600, 5), levels=10), scattered()
    lod, levels = RANDOM(3).uniform(-1, 10, (len(points), 1)), []
    for level in range(10):
        texels, values = stored("R8G8_UNORM", (max(5 >> level, 1), 600 >> level), level)
        picture.write(texels, level)
        levels.append(values)
    weights = (1 - abs(lod.clip(0, 9) - np.arange(10))).clip(0).T[..., None]
    expected = (weights * [bilinear(each, points, REPEAT) for each in levels]).sum(0)
    x, y = np.floor(points % 1 * (600, 5)).astype(int).T
    expected = np.where(lod > 0, expected, levels[0][y, x])
    sampled = picture.sampled(minFilter=1, mipmapMode=1)
    found = look_up(gpu, sampled, "textureLod(image, p.xy, p.z)", np.hstack([points, lod]))
    np.testing.assert_allclose(found[:, :2], expected, atol=3e-3)


@pytest.mark.parametrize("anisotropy", [1, 4])
def test_gradients_choose_the_level(gpu, anisotropy):
    picture, widths = (
        Picture(gpu, "R32_SFLOAT", (64, 64), levels=7),
        2 ** np.linspace(2, 6, 65)[:64],
    )
    for level in range(7):
        picture.write(np.full(64 * 64, level, "f4"), level)
    sampled = picture.sampled(
        **LINEAR, mipmapMode=1, anisotropyEnable=True, maxAnisotropy=anisotropy
    )
    lookup = "textureGrad(image, vec2(0.3), vec2(p.x, 0), vec2(0, p.x / 8))"
    found = look_up(gpu, sampled, lookup, widths[:, None] / 64)[:, 0]
    np.testing.assert_allclose(found, np.log2(widths / np.minimum(anisotropy, widths)), atol=1e-3)
    assert (found[::16] % 1 == 0).all(), "a power of two reads one level"


def test_an_anisotropic_footprint_blurs_only_along_itself(gpu):
    stripes = np.indices((64, 64))[1] % 2
    picture = Picture(gpu, "R32G32_SFLOAT", (64, 64)).write(
        np.dstack([stripes, stripes.T]).astype("f4")
    )
    sampled = picture.sampled(**LINEAR, anisotropyEnable=True, maxAnisotropy=16)
    lookup = "textureGrad(image, p.xy, vec2(0.25, 0), vec2(0, 1.0 / 64))"
    found = look_up(gpu, sampled, lookup, (np.indices((64, 2))[0] + 0.5) / 64)
    np.testing.assert_allclose(found[:, 0], 0.5, atol=0.07)
    assert (found[:, 1] == np.arange(64) % 2).all()


def test_a_texel_is_read_exactly_at_its_centre(gpu):
    values = RANDOM(4).random(64, "f4")
    values[::3] = np.inf
    sampled = Picture(gpu, "R32_SFLOAT", (64, 1)).write(values).sampled(**LINEAR)
    points = (np.arange(64) + 0.5 + RANDOM(5).uniform(-5e-4, 5e-4, 64)) / 64
    assert (
        look_up(gpu, sampled, "textureLod(image, p.xy, 0.0)", points[:, None])[:, 0] == values
    ).all()


@pytest.mark.parametrize("mode", range(5))
def test_wild_coordinates_stay_inside_the_image(gpu, mode):
    wild = [np.nan, np.inf, -np.inf, 3e38, -3e38, 2.0**31, -1e-30, 0.5]
    points = RANDOM(6).choice(wild, (512, 3))
    picture = Picture(gpu, "R8_UNORM", (5, 3), levels=2)
    for level in (0, 1):
        picture.write(np.full(15, 255, "u1"), level)
    sampled = picture.sampled(**addressed(mode), mipmapMode=1, borderColor=4)
    assert (look_up(gpu, sampled, "textureLod(image, p.xy, p.z)", points)[:, 0] == 1).all()


@pytest.mark.parametrize(("operation", "oracle"), [(1, np.less), (6, np.greater_equal)])
def test_comparisons_come_before_the_filter(gpu, operation, oracle):
    depths, points = RANDOM(7).integers(0, 65536, (7, 13, 1), "u2"), scattered()
    picture = Picture(gpu, "D16_UNORM", (13, 7), DEPTH | 4).write(depths)
    sampled = picture.sampled(**addressed(EDGE), compareEnable=True, compareOp=operation)
    found = look_up(
        gpu, sampled, "textureLod(image, vec3(p.xy, 0.4), 0.0)", points, "sampler2DShadow"
    )
    expected = bilinear(oracle(0.4, depths / 65535) * 1.0, points, EDGE)
    np.testing.assert_allclose(found[:, :1], expected, atol=3e-3)


def test_a_custom_border_is_filtered_and_swizzled():
    extensions = {
        "VK_EXT_custom_border_color": "CustomBorderColorFeaturesEXT",
        "VK_EXT_border_color_swizzle": "BorderColorSwizzleFeaturesEXT",
    }
    (texels, values), points = stored("R8G8_UNORM", (3, 4)), scattered()
    colour = new(
        "VkSamplerCustomBorderColorCreateInfoEXT",
        customBorderColor={"float32": (0.25, 0.75, 0.5, 0.1)},
    )
    swizzle = tuple(getattr(vk, f"COMPONENT_SWIZZLE_{each}") for each in "GBAR")
    with Gpu(also=extensions) as gpu:
        picture = Picture(gpu, "R8G8_UNORM", (4, 3), components=swizzle).write(texels)
        sampled = picture.sampled(
            **addressed(BORDER), pNext=colour, borderColor=vk.BORDER_COLOR_FLOAT_CUSTOM_EXT
        )
        found = look_up(gpu, sampled, "textureLod(image, p.xy, 0.0)", points)
    expected = bilinear(values, points, BORDER, border=(0.25, 0.75))
    np.testing.assert_allclose(found[:, [3, 0]], expected, atol=3e-3)
    assert (found[:, 1:3] == (0, 1)).all()


@pytest.mark.parametrize("mode", range(5))
@pytest.mark.parametrize("offset", [(0, 0), (-8, 5)])
@pytest.mark.parametrize("how", ["nearest", "linear", "gather"])
def test_address_modes_hold_far_from_the_origin(gpu, mode, offset, how):
    """Up to where a float has no fraction left, and beyond."""
    size, (texels, values) = (1001, 13), stored("R8_UNORM", (13, 1001))
    scales = RANDOM(8).choice([2.0**15, -(2.0**17), 2.0**22, -(2.0**23), 2.0**40], (512, 2))
    points = (RANDOM(9).uniform(1, 2, (512, 2)) * scales).astype("f4").astype("f8")
    points[::4, 1], points[1::4, 0] = 0.25, 0.25
    filters = {"magFilter": how == "linear", "minFilter": how == "linear"}
    sampled = Picture(gpu, "R8_UNORM", size).write(texels).sampled(**addressed(mode) | filters)
    lookup, at = f"textureLodOffset(image, p.xy, 0.0, ivec2{offset})", points * size
    if how == "gather":
        lookup, at = f"textureGatherOffset(image, p.xy, ivec2{offset}).w", at - 0.5
    if how == "linear":
        expected = bilinear(values, points, mode, offset)
    else:
        x, y = (np.floor(at).astype(int) + offset).T
        expected = values[wrapped(y, size[1], mode), wrapped(x, size[0], mode)]
        expected[(mode == BORDER) & ((x < 0) | (x >= size[0]) | (y < 0) | (y >= size[1]))] = 0
    np.testing.assert_allclose(look_up(gpu, sampled, lookup, points)[:, :1], expected, atol=3e-3)


@pytest.mark.parametrize("name", ["R8_UNORM", "R16G16_UNORM", "R32G32B32A32_SFLOAT"])
@pytest.mark.parametrize("mode", [REPEAT, EDGE])
@pytest.mark.parametrize("linear", [False, True])
def test_an_image_that_ends_with_its_memory_is_not_overread(name, mode, linear):
    (texels, values), points = stored(name, (64, 64)), scattered()
    points = points if linear else (np.floor(points * 64) + 0.5) / 64
    with Gpu(also={"VK_EXT_external_memory_host": ""}) as gpu:
        picture = Picture(gpu, name, (64, 64), allocate=lambda size: FencedBuffer(gpu, size).memory)
        filters = {"magFilter": linear, "minFilter": linear}
        sampled = picture.write(texels).sampled(**addressed(mode) | filters)
        found = look_up(gpu, sampled, "textureLod(image, p.xy, 0.0)", points)
    np.testing.assert_allclose(
        found[:, : values.shape[2]], bilinear(values, points, mode), atol=3e-3
    )


@pytest.mark.parametrize("mode", range(5))
def test_a_volume_is_filtered_along_three_axes(gpu, mode):
    (texels, values), offset = stored("R8G8_UNORM", (3, 4, 5)), (2, -3, 1)
    points = RANDOM(3).uniform(-1, 2, (512, 3))
    sampled = Picture(gpu, "R8G8_UNORM", (5, 4, 3)).write(texels).sampled(**addressed(mode))
    found = look_up(
        gpu, sampled, f"textureLodOffset(image, p.xyz, 0.0, ivec3{offset})", points, "sampler3D"
    )
    slices = np.array([bilinear(each, points[:, :2], mode, offset[:2]) for each in values])
    low, weight = divmod(points[:, 2:] * 3 - 0.5 + offset[2], 1)
    near, far = (slices[(low[:, 0].astype(int) + step) % 3, np.arange(512)] for step in (0, 1))
    np.testing.assert_allclose(found[:, :2], near + (far - near) * weight, atol=4e-3)


@pytest.mark.parametrize(
    ("lookup", "sampler", "level"),
    [
        ("textureLod(image, p.xy, 0.0)", {}, 0),
        ("textureLod(image, p.xy, 0.0)", {"mipLodBias": 1.5}, 1.5),
        ("textureLod(image, p.xy, 0.0)", {"mipLodBias": -1}, 0),
        ("textureLod(image, p.xy, 0.0)", {"minLod": 0.25}, 0.25),
        ("textureLodOffset(image, p.xy, p.z, ivec2(1, 2))", {"mipLodBias": 1}, 1),
        ("textureGradOffset(image, p.xy, vec2(0.5, 0), vec2(0), ivec2(1))", {"mipLodBias": -1}, 1),
    ],
)
def test_the_sampler_may_move_any_level_of_detail(gpu, lookup, sampler, level):
    picture = Picture(gpu, "R32_SFLOAT", (8, 8), levels=4)
    for number in range(4):
        picture.write(np.full(64, number, "f4"), number)
    sampled = picture.sampled(**LINEAR, mipmapMode=1, **sampler)
    np.testing.assert_allclose(look_up(gpu, sampled, lookup, scattered())[:, 0], level, atol=1e-3)


def test_a_swizzle_reaches_fetches_and_gathers(gpu):
    swizzle = tuple(getattr(vk, f"COMPONENT_SWIZZLE_{each}") for each in ("G", "ONE", "R", "ZERO"))
    texels, values = stored("R8G8_UNORM", (2, 2))
    sampled = Picture(gpu, "R8G8_UNORM", (2, 2), components=swizzle).write(texels).sampled()
    seen = np.dstack([values[..., 1], np.ones((2, 2)), values[..., 0], np.zeros((2, 2))])
    middle = np.full((64, 2), 0.5)
    found = look_up(gpu, sampled, "texelFetch(image, ivec2(1, 0), 0)", middle)
    np.testing.assert_allclose(found[0], seen[0, 1], rtol=1e-6)
    for component in range(4):
        found = look_up(gpu, sampled, f"textureGather(image, p.xy, {component})", middle)
        np.testing.assert_allclose(found[0], seen[[1, 1, 0, 0], [0, 1, 1, 0], component], rtol=1e-6)


@pytest.mark.parametrize(
    "name",
    [
        "BC1_RGBA_SRGB_BLOCK",
        "BC2_UNORM_BLOCK",
        "BC3_UNORM_BLOCK",
        "BC5_SNORM_BLOCK",
        "BC7_SRGB_BLOCK",
    ],
)
@pytest.mark.parametrize("mode", [REPEAT, MIRROR])
def test_compressed_texels_are_filtered_as_they_are_fetched(gpu, name, mode):
    picture = Picture(gpu, name, (16, 8)).write(RANDOM(2).integers(256, size=128, dtype="u1"))
    sampled, points = picture.sampled(**addressed(mode)), scattered()
    every = np.indices((8, 16))[::-1].reshape(2, -1).T
    values = look_up(gpu, sampled, "texelFetch(image, ivec2(p.xy), 0)", every).reshape(8, 16, 4)
    found = look_up(gpu, sampled, "textureLod(image, p.xy, 0.0)", points)
    np.testing.assert_allclose(found, bilinear(values, points, mode), atol=4e-3)
    assert values.std() > 0.1
