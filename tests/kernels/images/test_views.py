"""Views with a least level or with slices, cubes with seams, and blits between kinds of image."""

import numpy as np
import pytest

from pumice.shim import vk
from pumice.tools.client.api import new
from pumice.tools.client.gpu import Gpu
from support.images import GENERAL, SAMPLED, STORAGE, Picture
from support.shaders import array_blocks, compute_shader, run_shader


def looked_up(gpu, declared, body, *bound):
    code = compute_shader(body, array_blocks("float") + declared, 4)
    return run_shader(gpu, code, np.zeros(4, "f4"), others=bound)[0].tolist()


@pytest.mark.parametrize(
    ("lookup", "expected"),
    [
        ("textureLod(image, vec2(0.5), i)", [2.5, 2.5, 3, 4]),
        ("texelFetch(image, ivec2(0), int(i))", [0, 2, 3, 4]),
        ("textureGather(image, vec2(0.5))", [0] * 4),
    ],
)
def test_a_view_hides_the_levels_below_its_least(bare, lookup, expected):
    least = new("VkImageViewMinLodCreateInfoEXT", minLod=1.5)
    picture = Picture(bare, "R32_SFLOAT", (8, 8), levels=4, pNext=least)
    for level in range(4):
        picture.write(np.full(64 >> 2 * level, level + 1, "f4"), level)
    declared, sampled = (
        "layout(binding = 1) uniform sampler2D image;",
        picture.sampled(mipmapMode=1),
    )
    assert looked_up(bare, declared, f"a[i] = {lookup}.x;", sampled) == expected


def test_slices_count_for_storage_and_not_for_sampling(bare):
    sliced = new("VkImageViewSlicedCreateInfoEXT", sliceOffset=3, sliceCount=2)
    picture = Picture(bare, "R32_SFLOAT", (1, 1, 8), SAMPLED | STORAGE, pNext=sliced)
    picture.write(np.arange(8, dtype="f4"))
    declared = "layout(binding = 1, r32f) uniform image3D stored; layout(binding = 2) uniform sampler3D sampled;"
    body = """ivec3 at = ivec3(0, 0, i);
        a[i] = 100 * imageSize(stored).z + 10 * imageLoad(stored, at).x + texelFetch(sampled, at, 0).x;"""
    assert looked_up(bare, declared, body, picture.stored(), picture.sampled()) == [
        230,
        241,
        202,
        203,
    ]


@pytest.mark.parametrize(
    ("flags", "address_mode", "expected"),
    [(0, 2, 53), (4, 2, 1), (4, 0, 1.5), (4, 3, 0.5)],
    ids=["seamless", "edge", "repeat", "border"],
)
def test_a_cube_with_seams_follows_its_address_modes(bare, flags, address_mode, expected):
    faces = np.tile([1, 2], (6, 2, 1)).astype("f4")
    faces[4] = 105  # which lies beside the first column of +x
    picture = Picture(bare, "R32_SFLOAT", (2, 2), layers=6, cube=True).write(faces)
    sampled = picture.sampled(flags=flags, magFilter=1, minFilter=1, addressModeU=address_mode)
    declared, body = (
        "layout(binding = 1) uniform samplerCube image;",
        "a[i] = texture(image, vec3(1, 0, 0.9999)).x;",
    )
    assert looked_up(bare, declared, body, sampled) == pytest.approx([expected] * 4, rel=0.01)


def test_the_layers_of_an_array_are_blitted_to_the_slices_of_a_volume(bare):
    array = Picture(bare, "R32_SFLOAT", (2, 2), layers=3).write(np.arange(3, dtype="f4").repeat(4))
    volume = Picture(bare, "R16_SFLOAT", (1, 1, 4)).write(np.full(4, 9, "f2"))
    region = new(
        "VkImageBlit",
        srcSubresource=(1, 0, 0, 3),
        srcOffsets=[(0, 0, 0), (2, 2, 1)],
        dstSubresource=(1, 0, 0, 1),
        dstOffsets=[(0, 0, 4), (1, 1, 1)],
    )
    with bare.commands() as commands:
        bare.api.vkCmdBlitImage(
            commands, array.handle, GENERAL, volume.handle, GENERAL, 1, region, vk.FILTER_LINEAR
        )
    assert volume.read("f2", 1).tolist() == [9, 2, 1, 0]


def test_an_image_of_one_layer_serves_as_an_array_in_the_general_layout():
    features = {
        "VK_KHR_maintenance11": "Maintenance11FeaturesKHR",
        "VK_KHR_unified_image_layouts": "UnifiedImageLayoutsFeaturesKHR",
    }
    with Gpu(also=features) as gpu:
        assert features.keys() <= set(gpu.extensions)
        flags = vk.IMAGE_CREATE_ALIAS_SINGLE_LAYER_DESCRIPTOR_BIT_KHR
        picture = Picture(gpu, "R32_SFLOAT", (2, 1), flags=flags).write(np.array([2, 6], "f4"))
        declared = array_blocks("float") + "layout(binding = 1) uniform sampler2DArray t;"
        body = """a[0] = texture(t, vec3(0.75, 0.5, 3)).x; a[1] = texelFetch(t, ivec3(0), 0).x;
            a[2] = textureSize(t, 0).z;"""
        code = compute_shader(body, declared, 1)
        (found,) = run_shader(gpu, code, np.zeros(3, "f4"), others=[picture.sampled()])
    assert found.tolist() == [6, 2, 1]
