"""What shaders touch: buffers, images and shared memory."""

import struct

import numpy as np
import pytest

from pumice.shim import vk
from pumice.tools.client.api import new
from pumice.tools.client.programs import Bound, Compute
from support.images import GENERAL, SAMPLED, STORAGE, Picture
from support.racing import assert_mended, barrier, fill, launch, races
from support.shaders import array_blocks, compute_shader

WRITES, READS = "COMPUTE_SHADER:SHADER_STORAGE_WRITE", "COMPUTE_SHADER:SHADER_STORAGE_READ"
FILLED, POISON = "CLEAR:TRANSFER_WRITE", 0x7FF8_7FF8
BLOCKS = array_blocks("uint", "uint")


def dispatch(gpu, body, bound, declarations=BLOCKS, groups=1, **options):
    return launch(Compute(gpu, compute_shader(body, declarations), bound), groups, **options)


def test_a_write_by_address_meets_a_read_by_descriptor(bare):
    bound = [bare.buffer(256), bare.buffer(256)]
    far = "layout(buffer_reference) buffer Far { uint words[]; }; layout(push_constant) uniform P { Far far; };"
    first = dispatch(
        bare, "if (i == 9) far.words[i] = 1;", [], far, push=struct.pack("Q", bound[0].address)
    )
    message = assert_mended(bare, first, WRITES, READS, dispatch(bare, "b[i] = a[i];", bound))
    assert "at offset 36" in message and message.count("GLCompute shader") == 2


def test_interleaved_bytes_do_not_race(bare):
    bound, block = [bare.buffer(1 << 17)], array_blocks("uint8_t")
    even, odd = (
        dispatch(bare, f"a[2 * i + {at}] = uint8_t(i);", bound, block, 1024) for at in (0, 1)
    )
    assert races(bare, even, odd) == []
    assert len(races(bare, even, odd, even)) == 1


def test_atomics_race_only_with_plain_accesses(bare):
    bound = [bare.buffer(4), bare.buffer(256)]
    count = dispatch(bare, "atomicAdd(a[0], 1);", bound)
    assert races(bare, count, count) == []
    assert_mended(bare, count, WRITES, READS, dispatch(bare, "b[i] = a[0];", bound))
    assert_mended(bare, fill(bound[0]), FILLED, READS, count)


def test_a_uniform_buffer_has_an_access_type_of_its_own(bare):
    values = bare.buffer(16)
    uniform = Bound(vk.DESCRIPTOR_TYPE_UNIFORM_BUFFER, {"pBufferInfo": [(values.handle, 0, 16)]})
    block = array_blocks("uint") + "layout(binding = 1) uniform U { uint value; };"
    read = dispatch(bare, "a[i] = value;", [bare.buffer(256), uniform], block)
    assert races(bare, fill(values, 4, 12), read) == []
    assert (
        races(bare, fill(values), barrier(bare, FILLED, "COMPUTE_SHADER:UNIFORM_READ"), read) == []
    )
    (message,) = races(
        bare, fill(values), barrier(bare, FILLED, "COMPUTE_SHADER:SHADER_READ"), read
    )
    assert "UNIFORM_READ" in message


def test_a_texel_buffer_is_read_where_it_is_fetched(bare):
    texels = bare.buffer(256)
    view = bare.create("BufferView", buffer=texels.handle, format=vk.FORMAT_R32_UINT, range=256)
    bound = [
        bare.buffer(256),
        Bound(vk.DESCRIPTOR_TYPE_UNIFORM_TEXEL_BUFFER, {"pTexelBufferView": [view]}),
    ]
    declared = array_blocks("uint") + "layout(binding = 1) uniform utextureBuffer texels;"
    read = dispatch(bare, "a[i] = texelFetch(texels, 5).x;", bound, declared)
    assert races(bare, fill(texels, 0, 20), read) == []
    assert_mended(bare, fill(texels, 20, 4), FILLED, "COMPUTE_SHADER:SHADER_SAMPLED_READ", read)


def test_indirect_arguments_are_read_before_the_shader(bare):
    counts, program = bare.buffer(12), Compute(bare, compute_shader(""), [])

    def indirectly(commands):
        program.bind(commands)
        bare.api.vkCmdDispatchIndirect(commands, counts.handle, 0)

    assert_mended(bare, fill(counts), FILLED, "DRAW_INDIRECT:INDIRECT_COMMAND_READ", indirectly)


@pytest.mark.parametrize(
    ("kind", "lookup", "count"),
    [
        ("2DArray", "textureLod(image, vec3(0.7, 0.2, 2), 1)", 1),
        ("2DArray", "textureLod(image, vec3(3.7, -0.8, 2), 1)", 1),
        ("2DArray", "textureGrad(image, vec3(0.7, 0.2, 2), vec2(0.125, 0), vec2(0))", 1),
        ("2DArray", "texelFetch(image, ivec3(5, 1, 2), 1)", 1),
        ("2DArray", "textureLod(image, vec3(0.2, 0.2, 2), 1)", 0),
        ("2DArray", "textureLod(image, vec3(0.7, 0.2, 1), 1)", 0),
        ("2DArray", "textureLod(image, vec3(0.7, 0.2, 2), 0)", 0),
        ("2DArray", "texelFetch(image, ivec3(3, 1, 2), 1)", 0),
        ("Cube", "textureLod(image, vec3(0.5, 1, -0.5), 1)", 1),
        ("Cube", "textureLod(image, vec3(0.5, -1, -0.5), 1)", 0),
    ],
)
@pytest.mark.parametrize("format_", ["R8G8B8A8_UNORM", "BC1_RGB_UNORM_BLOCK"])
def test_a_lookup_meets_only_the_texels_that_it_reads(bare, format_, kind, lookup, count):
    picture = Picture(bare, format_, (16, 16), SAMPLED, levels=2, layers=6, cube=kind == "Cube")
    source = bare.buffer(64)
    region = new(
        "VkBufferImageCopy",
        imageSubresource=(1, 1, 2, 1),
        imageOffset=(4, 0, 0),
        imageExtent=(4, 4, 1),
    )

    def upload(commands):
        bare.api.vkCmdCopyBufferToImage(commands, source.handle, picture.handle, GENERAL, 1, region)

    declared = array_blocks("vec4") + f"layout(binding = 1) uniform sampler{kind} image;"
    read = dispatch(bare, f"a[i] = {lookup};", [bare.buffer(1024), picture.sampled()], declared)
    assert len(races(bare, upload, read)) == count


@pytest.mark.parametrize("command", ["Copy", "Blit"])
@pytest.mark.parametrize(("left", "count"), [(8, 0), (7, 1)])
def test_a_stored_texel_meets_a_transfer_of_its_box(bare, command, left, count):
    source, target = (Picture(bare, "R32_SFLOAT", (16, 16), STORAGE) for _ in range(2))
    image = "layout(binding = 0, r32f) uniform image2D image;"
    write = dispatch(
        bare, "imageStore(image, ivec2(i % 8, i / 8), vec4(1));", [source.stored()], image
    )
    layers = {"srcSubresource": (1, 0, 0, 1), "dstSubresource": (1, 0, 0, 1)}
    corners = [(left, 0, 0), (16, 16, 1)]
    box = (
        {"srcOffset": corners[0], "extent": (8, 16, 1)}
        if command == "Copy"
        else {"srcOffsets": corners, "dstOffsets": corners}
    )
    info = new(
        f"Vk{command}ImageInfo2",
        srcImage=source.handle,
        dstImage=target.handle,
        pRegions=[layers | box],
    )
    assert (
        len(
            races(
                bare,
                write,
                lambda commands: getattr(bare.api, f"vkCmd{command}Image2")(commands, info),
            )
        )
        == count
    )


@pytest.mark.parametrize(
    ("body", "count"),
    [
        ("s[i] = i; barrier(); a[i] = s[63 - i];", 0),
        ("s[i] = i; a[i] = s[63 - i];", 1),
        ("s[i] = i; a[i] = s[i ^ 1];", 1),
        ("s[i] = i; subgroupBarrier(); a[i] = s[i ^ 1];", 0),
        ("s[i] = i; subgroupBarrier(); a[i] = s[i ^ 8];", 1),
        ("s[i] = i; barrier(); a[i] = s[63 - i]; s[i] = 0;", 1),
        ("s[i] = i; barrier(); a[i] = s[0]; if (i == 63) s[0] = 1;", 1),
        ("s[i] = i; s[i] += s[i]; a[i] = s[i];", 0),
        ("s[0] = i; barrier(); a[i] = s[0];", 1),
        ("s[0] = 7; barrier(); a[i] = s[0];", 0),
        ("small[i] = uint8_t(i); barrier(); a[i] = small[63 - i];", 0),
        ("if (i == 0) s[0] = 0; barrier(); atomicAdd(s[0], 1); barrier(); a[i] = s[0];", 0),
        ("if (i == 0) s[0] = 0; atomicAdd(s[0], 1); barrier(); a[i] = s[0];", 1),
        (
            "s[i] = 0; barrier(); if (i == 0) { s[1] = 5; memoryBarrierShared(); atomicExchange(s[0], 1); }"
            "if (i == 9 && atomicOr(s[0], 0) == 1) { memoryBarrierShared(); a[i] = s[1]; }",
            0,
        ),
    ],
)
def test_shared_memory(bare, body, count):
    declared = array_blocks("uint") + "shared uint s[64]; shared uint8_t small[64];"
    found = races(bare, dispatch(bare, body, [bare.buffer(256)], declared))
    assert ["shared memory at offset" in each for each in found] == [True] * count


@pytest.mark.parametrize(("partner", "count"), [(31, 0), (32, 1)])
def test_the_barrier_of_a_wide_subgroup_orders_that_subgroup_alone(bare, partner, count):
    body = f"s[i] = i; subgroupBarrier(); a[i] = s[i ^ {partner}];"
    code = compute_shader(body, array_blocks("uint") + "shared uint s[64];")
    program = Compute(bare, code, [bare.buffer(256)], subgroup_size=32)
    assert len(races(bare, launch(program))) == count


@pytest.mark.parametrize("size", [100, 1 << 17, 20 << 20])
def test_fresh_memory_holds_poison(bare, size):
    assert (bare.buffer(size).read("u4") == POISON).all()


@pytest.mark.parametrize(
    ("declared", "body"),
    [
        ("shared uint s[64];", "a[i] = s[i];"),
        ("uint own;", "if (i == 99) own = 1; a[i] = own;"),
        ("", "uint own[64]; own[(i + 1) % 64] = 1; a[i] = own[i];"),
        ("", "float own; if (i == 99) own = 1; a[i] = floatBitsToUint(own);"),
    ],
)
def test_unwritten_variables_hold_poison(bare, declared, body):
    results = bare.buffer(np.zeros(64, "u4"))
    assert races(bare, dispatch(bare, body, [results], array_blocks("uint") + declared)) == []
    assert (results.read("u4") == POISON).all()
