"""Untyped pointers, shared memory that is laid out, and cooperative matrices."""

import numpy as np
import pytest

from pumice.shim import vk
from pumice.tools.client.api import VulkanFailure
from support.shaders import assemble, compute_shader, newer, run_shader

POINTER, CHAIN, LENGTH, SCALE = 4417, 4419, 4425, 143
MATRIX, LOAD, STORE, MULTIPLY = range(4456, 4460)


def module(types, body, size=8):
    """%data is a buffer of words, and %cN a constant."""
    numbers = (0, 1, 2, 3, 4, 6, 8, 16, 32, 64, 128)
    constants = "\n".join(f"%c{each} = OpConstant %u {each}" for each in numbers)
    return assemble(f"""OpCapability Shader OpCapability !4473 OpCapability !6022
        OpCapability Int16 OpMemoryModel Logical GLSL450
        OpEntryPoint GLCompute %main "main" %data OpExecutionMode %main LocalSize {size} 1 1
        OpDecorate %words ArrayStride 4 OpDecorate %halves ArrayStride 2 OpDecorate %block Block
        OpMemberDecorate %block 0 Offset 0
        OpDecorate %data DescriptorSet 0 OpDecorate %data Binding 0
        %void = OpTypeVoid %signature = OpTypeFunction %void
        %u = OpTypeInt 32 0 %h = OpTypeInt 16 0 %f = OpTypeFloat 32
        {constants}
        %words = OpTypeRuntimeArray %u %halves = OpTypeRuntimeArray %h %block = OpTypeStruct %words
        %to_block = OpTypePointer StorageBuffer %block %to_word = OpTypePointer StorageBuffer %u
        %data = OpVariable %to_block StorageBuffer
        {newer(POINTER, "%any 12")}
        {types}
        %main = OpFunction %void None %signature %start = OpLabel
        {body}
        OpReturn OpFunctionEnd""")


def test_an_untyped_pointer_takes_the_type_of_each_use(bare):
    body = f"""{newer(CHAIN, "%any %odd %halves %data %c1")}
        {newer(CHAIN, "%any %second %words %data %c1")}
        {newer(CHAIN, "%any %third %words %data %c2")}
        {newer(CHAIN, "%any %fourth %words %data %c3")}
        {newer(CHAIN, "%any %fifth %words %data %c4")}
        {newer(LENGTH, "%u %length %block %data 0")}
        %half = OpLoad %h %odd %wide = OpUConvert %u %half OpStore %second %wide
        %old = OpAtomicIAdd %u %third %c1 %c0 %length
        %bytes = OpPtrDiff %u %third %odd OpStore %fourth %bytes
        OpCopyMemorySized %fifth %data %c6"""
    (words,) = run_shader(
        bare, module("", body, 1), np.array([0x70005, 0, 100, 0, 0, 0xAB0000], "u4")
    )
    assert words.tolist() == [0x70005, 7, 106, 6, 0x70005, 0xAB0007]


def test_blocks_of_shared_memory_alias(bare):
    declarations = """#extension GL_EXT_shared_memory_block : require
        layout(binding = 0) buffer Data { uint a[]; };
        shared Words { uint words[128]; }; shared Pairs { uvec2 pairs[64]; };"""
    body = "words[i] = i; words[i + 64] = i + 64; barrier(); a[i] = pairs[63 - i].y;"
    (result,) = run_shader(bare, compute_shader(body, declarations), np.zeros(64, "u4"))
    assert result.tolist() == list(range(127, 0, -2))


def product(element, layout, size, side="%c8"):
    """Adds the product of the first two matrices to the third. The second has that layout."""
    places = "\n".join(f"%at{at} = OpAccessChain %to_word %data %c0 %c{at}" for at in (0, 64, 128))
    body = f"""{places}
        {newer(LOAD, "%m %left %at0 %c0 %c8")} {newer(LOAD, f"%m %right %at64 %c{layout} %c8")}
        {newer(LOAD, "%m %sums %at128 %c0 %c8")} {newer(MULTIPLY, "%m %all %left %right %sums")}
        {newer(STORE, "%at128 %all %c0 %c8")}"""
    return module(newer(MATRIX, f"%m {element} %c3 {side} %c8 %c2"), body, size)


@pytest.mark.parametrize("size", [8, 32])
@pytest.mark.parametrize("layout", [0, 1])
@pytest.mark.parametrize(("element", "dtype"), [("%f", "f4"), ("%u", "u4")])
def test_cooperative_matrices_multiply(bare, element, dtype, layout, size):
    left, right, sums = given = np.random.default_rng(0).integers(0, 50, (3, 8, 8)).astype(dtype)
    (result,) = run_shader(bare, product(element, layout, size), given, subgroup_size=size)
    np.testing.assert_array_equal(result[2], left @ (right.T if layout else right) + sums)


def test_a_matrix_of_integers_is_scaled(bare):
    body = f"""%at = OpAccessChain %to_word %data %c0 %c0 {newer(LOAD, "%m %old %at %c0 %c8")}
        {newer(SCALE, "%m %new %old %c3")} {newer(STORE, "%at %new %c0 %c8")}"""
    code = module(newer(MATRIX, "%m %u %c3 %c8 %c8 %c2"), body)
    assert run_shader(bare, code, np.arange(64, dtype="u4"))[0].tolist() == list(range(0, 192, 3))


def test_a_matrix_of_another_size_is_named(bare):
    command = "vkGetPhysicalDeviceCooperativeMatrixPropertiesKHR"
    offered = bare.api.enumerate(command, "VkCooperativeMatrixPropertiesKHR", bare.physical)
    assert {(each.MSize, each.KSize, each.scope) for each in offered} == {
        (8, 8, vk.SCOPE_SUBGROUP_KHR)
    }
    with pytest.raises(VulkanFailure):
        run_shader(bare, product("%f", 0, 8, "%c16"), np.zeros(192, "f4"))
    assert "has 16 by 8 numbers" in bare.messages[0].text
