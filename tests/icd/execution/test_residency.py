"""Partly resident buffers and images: what is not bound reads as zero, and keeps nothing."""

import numpy as np
import pytest

from pumice.shim import vk
from pumice.tools.client.api import new
from pumice.tools.client.programs import Compute
from support.images import COLOUR, GENERAL, SAMPLED, STORAGE, Picture
from support.memory import BLOCK, SparseBuffer, allocate, bind_sparse
from support.shaders import array_blocks, compute_shader, run_shader

WORDS, SIDE = BLOCK // 4, 128  # of a tile of 32-bit texels
SIZE = (300, 200)
SPARSE = vk.IMAGE_CREATE_SPARSE_BINDING_BIT | vk.IMAGE_CREATE_SPARSE_RESIDENCY_BIT
TEXELS = np.arange(1, 300 * 200 + 1, dtype="f4").reshape(200, 300)


def tiled(gpu, **shape):
    return Picture(gpu, "R32_SFLOAT", SIZE, SAMPLED | STORAGE | COLOUR, flags=SPARSE, **shape)


def bind_tiles(picture, memory, *tiles, layer=0):
    """They take its blocks in turn."""
    binds = [
        {
            "subresource": (1, 0, layer),
            "offset": (x * SIDE, y * SIDE, 0),
            "extent": (min(SIDE, SIZE[0] - x * SIDE), min(SIDE, SIZE[1] - y * SIDE), 1),
            "memory": memory.handle if memory else 0,
            "memoryOffset": block * BLOCK,
        }
        for block, (x, y) in enumerate(tiles)
    ]
    bind_sparse(picture.gpu, pImageBinds=[{"image": picture.handle, "pBinds": binds}])
    picture.gpu.api.vkQueueWaitIdle(picture.gpu.queue)


def resident(*tiles):
    y, x = np.indices(SIZE[::-1]) // SIDE
    return np.any([(x == across) & (y == down) for across, down in tiles], 0)


@pytest.fixture
def picture(bare):
    picture = tiled(bare)
    picture.memory = allocate(bare, 2 * BLOCK, 1)
    bind_tiles(picture, picture.memory, (1, 0), (2, 1))
    picture.bound = resident((1, 0), (2, 1))
    return picture


def test_a_buffer_forgets_what_shaders_and_transfers_put_in_its_holes(bare):
    buffer = SparseBuffer(bare, 3 * BLOCK)
    buffer.bind(buffer.allocate(1), {1: 0})
    blocks = array_blocks("uint", "uint").replace("buffer Block1", "coherent buffer Block1")
    code = compute_shader("b[i] = 7; a[i] = b[i] + atomicAdd(b[i], 1);", blocks)
    (seen,) = run_shader(
        bare, code, np.ones(3 * WORDS, "u4"), others=[buffer], groups=3 * WORDS // 64
    )
    assert (seen == np.repeat([0, 14, 0], WORDS)).all()
    with bare.commands() as commands:
        bare.api.vkCmdFillBuffer(commands, buffer.handle, 0, vk.WHOLE_SIZE, 5)
    assert (buffer.read("u4") == np.repeat([0, 5, 0], WORDS)).all()


def test_copies_keep_the_bound_tiles_which_another_image_can_share(bare, picture):
    assert (picture.write(TEXELS).read("f4", 1) == TEXELS * picture.bound).all()
    other = tiled(bare)
    bind_tiles(other, picture.memory, (0, 0))
    assert (other.read("f4", 1)[:SIDE, :SIDE] == TEXELS[:SIDE, SIDE : 2 * SIDE]).all()
    bind_tiles(picture, None, (1, 0))
    assert (picture.read("f4", 1) == TEXELS * resident((2, 1))).all()


def test_a_pass_clears_the_bound_tiles_alone(bare, picture):
    attachment = {"imageView": picture.view, "imageLayout": GENERAL, "loadOp": 1}
    attachment["clearValue"] = {"color": {"float32": (3, 0, 0, 0)}}
    info = new(
        "VkRenderingInfo", renderArea=((0, 0), SIZE), layerCount=1, pColorAttachments=[attachment]
    )
    with bare.commands() as commands:
        bare.api.vkCmdBeginRendering(commands, info)
        bare.api.vkCmdEndRendering(commands)
    assert (picture.read("f4", 1) == 3 * picture.bound).all()


def test_shaders_learn_whether_all_the_texels_of_a_lookup_are_bound(bare, picture):
    declared = """#extension GL_ARB_sparse_texture2 : require
        layout(binding = 1, r32f) uniform image2D stored; layout(binding = 2) uniform sampler2D sampled;
    """ + array_blocks("vec4")
    place = "ivec2 at = ivec2(i % 300, i / 300); vec4 one, mean;"
    found, groups = bare.buffer(16 * TEXELS.size), TEXELS.size // 60
    resources = [found, picture.stored(), picture.sampled(magFilter=1, minFilter=1, addressModeU=2)]
    for body in (
        "imageStore(stored, at, vec4(i + 1));",
        """a[i].y = float(sparseTexelsResidentARB(sparseImageLoadARB(stored, at, one)));
        vec2 between = (at + vec2(1, 0.5)) / vec2(300, 200);
        a[i].w = float(sparseTexelsResidentARB(sparseTextureLodARB(sampled, between, 0, mean)));
        a[i].xz = vec2(one.x, mean.x);""",
    ):
        Compute(bare, compute_shader(place + body, declared, 60), resources).run(groups)
    texel, is_bound, mean, are_bound = found.read("f4").reshape(200, 300, 4).transpose(2, 0, 1)
    assert (texel == TEXELS * picture.bound).all() and (is_bound == picture.bound).all()
    assert (are_bound[:, :-1] == picture.bound[:, :-1] & picture.bound[:, 1:]).all()
    assert np.allclose(mean[:, :-1], (texel[:, :-1] + texel[:, 1:]) / 2, rtol=1e-3)


def test_each_layer_has_a_tail_of_its_own(bare):
    picture = tiled(bare, levels=4, layers=2)
    (needs,) = bare.api.enumerate(
        "vkGetImageSparseMemoryRequirements",
        "VkSparseImageMemoryRequirements",
        bare.device,
        picture.handle,
    )
    assert (needs.imageMipTailFirstLod, needs.formatProperties.imageGranularity.height) == (2, SIDE)
    memory, second = (
        allocate(bare, needs.imageMipTailSize, 1),
        needs.imageMipTailOffset + needs.imageMipTailStride,
    )
    tail = {
        "image": picture.handle,
        "pBinds": [(second, needs.imageMipTailSize, memory.handle, 0, 0)],
    }
    bind_sparse(bare, pImageOpaqueBinds=[tail])
    for level in (1, 2, 3):
        picture.write(np.full((2, 200 >> level, 300 >> level), level, "f4"), level)
    declared = "layout(binding = 1) uniform sampler2DArray sampled;" + array_blocks("float")
    code = compute_shader(
        "a[i] = texelFetch(sampled, ivec3(30, 20, i / 4), int(i % 4)).x;", declared, 8
    )
    (found,) = run_shader(bare, code, np.ones(8, "f4"), others=[picture.sampled()])
    assert found.tolist() == [0, 0, 0, 0, 0, 0, 2, 3]
