"""Fetching and storing texels."""

import mmap

import numpy as np
import pytest

from pumice.shim import vk
from pumice.tools.client.gpu import Gpu
from pumice.tools.client.programs import Bound
from support.images import STORAGE, Picture
from support.memory import FencedBuffer
from support.shaders import array_blocks, compute_shader, run_shader


def fetched(gpu, picture, count):
    declarations = array_blocks("vec4") + "layout(binding = 1) uniform sampler2D image;"
    code = compute_shader("a[i] = texelFetch(image, ivec2(i, 0), 0);", declarations)
    return run_shader(
        gpu, code, np.zeros((count, 4), "f4"), groups=count // 64, others=[picture.sampled()]
    )[0]


def test_every_srgb_code(gpu):
    codes = np.arange(256)
    found = fetched(gpu, Picture(gpu, "R8_SRGB", (256, 1)).write(codes.astype("u1")), 256)[:, 0]
    exact = np.where(codes <= 10, codes / 255 / 12.92, ((codes / 255 + 0.055) / 1.055) ** 2.4)
    np.testing.assert_allclose(found, exact, rtol=4e-6)
    assert found[-1] == 1


@pytest.mark.parametrize(
    ("name", "dtype"), [("R8_UNORM", "u1"), ("R16_UNORM", "u2"), ("R16_SNORM", "i2")]
)
def test_normalized_codes_are_rounded_correctly(gpu, name, dtype):
    top = np.iinfo(dtype).max
    codes = np.linspace(np.iinfo(dtype).min, top, 16384).astype(dtype)
    found = fetched(gpu, Picture(gpu, name, (16384, 1)).write(codes), 16384)[:, 0]
    assert (found == (codes / top).clip(-1).astype("f4")).all()


def test_the_formats_of_maintenance5(bare):
    words = np.random.default_rng(0).integers(0, 65536, 64, "u2")
    found = fetched(bare, Picture(bare, "A1B5G5R5_UNORM_PACK16", (64, 1)).write(words), 64)
    np.testing.assert_allclose(
        found, (words[:, None] >> (0, 5, 10, 15) & 31) / (31, 31, 31, 1), rtol=1e-6
    )
    found = fetched(bare, Picture(bare, "A8_UNORM", (64, 1)).write(words.astype("u1")), 64)
    np.testing.assert_allclose(found, words[:, None] % 256 / 255 * (0, 0, 0, 1), rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "dtype", "count"),
    [
        ("R8", "u1", 1),
        ("R8G8", "u1", 2),
        ("R32", "u4", 1),
        ("R16G16B16A16", "u2", 4),
        ("R32G32B32A32", "u4", 4),
    ],
)
@pytest.mark.parametrize("x", ["i", "i * 27 % 64"], ids=["in a row", "scattered"])
def test_loading_and_storing_each_texel_size(gpu, name, dtype, count, x):
    texels = np.random.default_rng(1).integers(0, 250, (2, 61, count), dtype)
    picture = Picture(gpu, f"{name}_UINT", (61, 1), STORAGE, layers=2).write(texels)
    body = (
        f"ivec3 p = ivec3({x}, 0, 1); if (p.x != 20) imageStore(image, p, imageLoad(image, p) + 1);"
    )
    code = compute_shader(body, "layout(binding = 0) uniform uimage2DArray image;")
    run_shader(gpu, code, others=[picture.stored()])
    texels[1, np.arange(61) != 20] += 1
    assert (picture.read(dtype, count) == texels.squeeze()).all()


@pytest.mark.parametrize(
    ("name", "dtype", "count"), [("R8", "u1", 1), ("R16", "u2", 1), ("R32G32B32", "u4", 3)]
)
def test_nothing_is_read_past_the_last_texel(name, dtype, count):
    texels = (
        np.arange(3 * mmap.PAGESIZE // np.dtype(dtype).itemsize).astype(dtype).reshape(-1, count)
    )
    declarations = array_blocks("uint") + "layout(binding = 1) uniform usamplerBuffer texels;"
    code = compute_shader("a[i] = texelFetch(texels, int(a[i])).x;", declarations)
    with Gpu(also={"VK_EXT_external_memory_host": ""}) as gpu:
        format_, buffer = getattr(vk, f"FORMAT_{name}_UINT"), FencedBuffer(gpu, texels)
        view = gpu.create("BufferView", buffer=buffer.handle, format=format_, range=vk.WHOLE_SIZE)
        bound = Bound(vk.DESCRIPTOR_TYPE_UNIFORM_TEXEL_BUFFER, {"pTexelBufferView": [view]})
        (found,) = run_shader(
            gpu, code, np.arange(64, dtype="u4") + len(texels) - 60, others=[bound]
        )
    assert found.tolist() == [*texels[-60:, 0], 0, 0, 0, 0]


def test_an_atomic_on_one_texel_for_all_lanes():
    code = compute_shader(
        "imageAtomicAdd(image, ivec2(1, 0), 1); imageAtomicAdd(image, ivec2(2, 0), 1);",
        "layout(binding = 0, r32ui) uniform uimage2D image;",
    )
    with Gpu(without=()) as gpu:
        picture = Picture(gpu, "R32_UINT", (2, 2), STORAGE).write(np.zeros(4, "u4"))
        run_shader(gpu, code, others=[picture.stored()])
        assert picture.read("u4", 1).tolist() == [[0, 64], [0, 0]]


def test_a_texel_buffer_may_start_at_any_texel(bare):
    source, target = bare.buffer(np.arange(80, dtype="u1")), bare.buffer(np.zeros(80, "u2"))
    bound = [
        Bound(kind, {"pTexelBufferView": [bare.create("BufferView", range=vk.WHOLE_SIZE, **view)]})
        for kind, view in (
            (
                vk.DESCRIPTOR_TYPE_UNIFORM_TEXEL_BUFFER,
                {"buffer": source.handle, "format": vk.FORMAT_R8_UINT, "offset": 3},
            ),
            (
                vk.DESCRIPTOR_TYPE_STORAGE_TEXEL_BUFFER,
                {"buffer": target.handle, "format": vk.FORMAT_R16_UINT, "offset": 2},
            ),
        )
    ]
    code = compute_shader(
        "imageStore(target, int(i), texelFetch(source, int(i)));",
        """layout(binding = 0) uniform usamplerBuffer source;
        layout(binding = 1, r16ui) uniform uimageBuffer target;""",
    )
    run_shader(bare, code, others=bound)
    assert target.read("u2")[:66].tolist() == [0, *range(3, 67), 0]


@pytest.mark.parametrize("length", [1, 65535, 65536, 200_001])
def test_a_texel_buffer_of_any_length_knows_its_end(length):
    with Gpu(without=()) as gpu:
        numbers = gpu.buffer(np.arange(length + 1, dtype="u4"))
        view = gpu.create(
            "BufferView", buffer=numbers.handle, format=vk.FORMAT_R32_UINT, range=4 * length
        )
        bound = Bound(vk.DESCRIPTOR_TYPE_STORAGE_TEXEL_BUFFER, {"pTexelBufferView": [view]})
        code = compute_shader(
            """int end = imageSize(texels);
            a[0] = uvec3(end, imageLoad(texels, end - 1).x, imageLoad(texels, end).x);
            imageAtomicAdd(texels, end - 1, 5); imageAtomicAdd(texels, end, 5);
            imageStore(texels, end, uvec4(0));""",
            array_blocks("uvec3") + "layout(binding = 1, r32ui) uniform uimageBuffer texels;",
            size=1,
        )
        (found,) = run_shader(gpu, code, np.zeros(3, "u4"), others=[bound])
        assert found.tolist() == [length, length - 1, 0]
        assert numbers.read("u4")[-2:].tolist() == [length + 4, length]
