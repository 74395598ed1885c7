"""Shaders whose calls, types, control flow and values nest or chain a long way."""

import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
import pytest

from pumice.kernels.spirv.depth import MAX_DEPTH
from pumice.tools.client.programs import Compute
from support.errors import refused
from support.shaders import assemble, run_shader

NUMBERS = np.arange(8, dtype="u4")
MOST_NESTED_BLOCKS = 1023  # by SPIR-V's own limits
MOST_INDICES = 255


def module(body, declarations="", functions=""):
    """The body turns the invocation's number %x into %y."""
    return assemble(f"""OpCapability Shader
        OpMemoryModel Logical GLSL450
        OpEntryPoint GLCompute %main "main" %buffer %index
        OpExecutionMode %main LocalSize 8 1 1
        OpDecorate %index BuiltIn LocalInvocationIndex
        OpDecorate %Numbers ArrayStride 4
        OpDecorate %Block Block
        OpMemberDecorate %Block 0 Offset 0
        OpDecorate %buffer DescriptorSet 0
        OpDecorate %buffer Binding 0
        %void = OpTypeVoid
        %bool = OpTypeBool
        %uint = OpTypeInt 32 0
        %Main = OpTypeFunction %void
        %Step = OpTypeFunction %uint %uint
        %Numbers = OpTypeRuntimeArray %uint
        %Block = OpTypeStruct %Numbers
        %InBuffer = OpTypePointer StorageBuffer %uint
        %OfBlock = OpTypePointer StorageBuffer %Block
        %Input = OpTypePointer Input %uint
        %Local = OpTypePointer Function %uint
        %buffer = OpVariable %OfBlock StorageBuffer
        %index = OpVariable %Input Input
        %zero = OpConstant %uint 0
        %one = OpConstant %uint 1
        {declarations}
        {functions}
        %main = OpFunction %void None %Main
        %start = OpLabel
        %variable = OpVariable %Local Function %zero
        %x = OpLoad %uint %index
        %place = OpAccessChain %InBuffer %buffer %zero %x
        {body}
        OpStore %place %y
        OpReturn
        OpFunctionEnd""")


def each(count, text):
    """A text for each level, in which {0} is that level and {1} the next."""
    return "\n".join(text.format(at, at + 1) for at in range(count)) + "\n"


def function(name, body):
    return f"""%{name} = OpFunction %uint None %Step
        %{name}x = OpFunctionParameter %uint
        %{name}start = OpLabel
        {body}
        OpReturnValue %{name}y
        OpFunctionEnd
        """


def calls(depth):
    inner = "%f{0}z = OpFunctionCall %uint %f{1} %f{0}x\n%f{0}y = OpIAdd %uint %f{0}z %one"
    last = f"f{depth - 1}"
    functions = each(depth - 1, function("f{0}", inner))
    functions += function(last, f"%{last}y = OpIAdd %uint %{last}x %one")
    return module("%y = OpFunctionCall %uint %f0 %x", functions=functions), NUMBERS + depth


def calls_that_stay(depth):
    """Each function calls the next from two places, of which one runs."""
    inner = "OpSelectionMerge %f{0}end None\nOpSwitch %f{0}x %f{0}end "
    inner += "".join(f"{arm} %f{{0}}arm{arm} " for arm in (0, 1))
    for arm in (0, 1):
        inner += f"""
            %f{{0}}arm{arm} = OpLabel
            %f{{0}}z{arm} = OpFunctionCall %uint %f{{1}} %f{{0}}x
            OpBranch %f{{0}}end"""
    inner += """
        %f{0}end = OpLabel
        %f{0}z = OpPhi %uint %f{0}x %f{0}start %f{0}z0 %f{0}arm0 %f{0}z1 %f{0}arm1
        %f{0}y = OpIAdd %uint %f{0}z %one"""
    last = f"f{depth - 1}"
    functions = each(depth - 1, function("f{0}", inner))
    functions += function(last, f"%{last}y = OpIAdd %uint %{last}x %one")
    code = module("%y = OpFunctionCall %uint %f0 %x", functions=functions)
    return code, NUMBERS + np.where(NUMBERS < 2, depth, 1)


def nested_types(depth):
    """From %t0, a number, to %t{depth}; and a constant of each."""
    kinds = "OpTypeStruct %t{0}", "OpTypeArray %t{0} %one"
    lines = [f"%t{at + 1} = {kinds[at % 2].format(at)}" for at in range(depth)]
    text = "\n".join(lines) + "\n%c0 = OpConstant %uint 7\n"
    text += each(depth, "%c{1} = OpConstantComposite %t{1} %c{0}")
    return text.replace("%t0", "%uint")


def composites(depth):
    """A constant is passed through a choice, taken apart, and put together with another core."""
    declarations = nested_types(depth) + f"%null = OpConstantNull %t{depth}"
    body = "%v0 = OpCopyObject %uint %x\n"
    body += each(depth, "%v{1} = OpCompositeConstruct %t{1} %v{0}")
    body += f"""%first = OpIEqual %bool %x %zero
        %second = OpIEqual %bool %x %one
        %either = OpSelect %t{depth} %second %null %v{depth}
        OpSelectionMerge %end None
        OpBranchConditional %first %then %end
        %then = OpLabel
        OpBranch %end
        %end = OpLabel
        %w{depth} = OpPhi %t{depth} %either %start %c{depth} %then
        """
    for at in reversed(range(depth)):
        body += f"%w{at} = OpCompositeExtract {f'%t{at}' if at else '%uint'} %w{at + 1} 0\n"
    return module(body + "%y = OpCopyObject %uint %w0", declarations), [7, 0, *NUMBERS[2:]]


def access_chains(depth, index="%zero"):
    """Into a variable, as many indices at a time as SPIR-V allows."""
    levels = [*range(depth, 0, -MOST_INDICES), 0]
    declarations = nested_types(depth)
    declarations += "".join(f"%p{at} = OpTypePointer Function %t{at}\n" for at in levels[:-1])
    body = f"%a{depth} = OpVariable %p{depth} Function %c{depth}\n%none = OpISub %uint %f0x %f0x\n"
    for outer, inner in pairwise(levels):
        path = " ".join(index if at % 2 == 0 else "%zero" for at in range(outer, inner, -1))
        body += (
            f"%a{inner} = OpAccessChain {f'%p{inner}' if inner else '%Local'} %a{outer} {path}\n"
        )
    body += """%old = OpLoad %uint %a0
        %new = OpIAdd %uint %old %f0x
        OpStore %a0 %new
        %f0y = OpLoad %uint %a0"""
    code = module("%y = OpFunctionCall %uint %f0 %x", declarations, function("f0", body))
    return code, NUMBERS + 7


def varying_access_chains(depth):
    return access_chains(depth, "%none")


COUNT = "%old{0} = OpLoad %uint %variable\n%new{0} = OpIAdd %uint %old{0} %one\nOpStore %variable %new{0}\n"


def choices(depth):
    body = "%some = OpUGreaterThan %bool %x %one\n"
    opening = "OpSelectionMerge %end{0} None\nOpBranchConditional %some %in{0} %end{0}\n%in{0} = OpLabel\n"
    body += each(depth, opening + COUNT)
    body += "".join(f"OpBranch %end{at}\n%end{at} = OpLabel\n" for at in reversed(range(depth)))
    return module(body + "%y = OpLoad %uint %variable"), (NUMBERS > 1) * depth


def loops(depth):
    """Each goes round until the count passes the invocation's number."""
    opening = """OpBranch %top{0}
        %top{0} = OpLabel
        OpLoopMerge %end{0} %again{0} None
        OpBranch %in{0}
        %in{0} = OpLabel"""
    closing = """OpBranch %again{0}
        %again{0} = OpLabel
        OpBranchConditional %more %top{0} %end{0}
        %end{0} = OpLabel
        """
    body = each(depth, opening) + COUNT.format(0) + "%more = OpULessThanEqual %bool %new0 %x\n"
    body += "".join(closing.format(at) for at in reversed(range(depth)))
    return module(body + "%y = OpLoad %uint %variable"), NUMBERS + 1


def values(length):
    """Chains of specialization constants, of copies of a pointer, and of sums through it."""
    declarations = "%s0 = OpSpecConstant %uint 0\n"
    declarations += each(length, "%s{1} = OpSpecConstantOp %uint IAdd %s{0} %one")
    body = "%q0 = OpCopyObject %Local %variable\n" + each(
        length, "%q{1} = OpCopyObject %Local %q{0}"
    )
    body += f"OpStore %q{length} %x\n" + each(length, COUNT)
    body += f"%sum = OpLoad %uint %variable\n%y = OpIAdd %uint %sum %s{length}"
    return module(body, declarations), NUMBERS + 2 * length


@pytest.fixture
def small_thread():
    """The smallest whose own stack the driver runs on."""
    before = threading.stack_size(1 << 20)
    with ThreadPoolExecutor(1) as thread:
        yield thread
    threading.stack_size(before)


LIMITED = {
    calls: "calls",
    calls_that_stay: "calls",
    composites: "arrays and structs",
    access_chains: "arrays and structs",
    varying_access_chains: "arrays and structs",
}


@pytest.mark.parametrize(
    ("make", "depth"),
    [
        *((make, MAX_DEPTH) for make in LIMITED if make is not calls_that_stay),
        (calls_that_stay, 100),  # which is many times the code of the others
        (choices, MOST_NESTED_BLOCKS),
        (loops, 400),
        (values, 5000),
    ],
)
def test_a_deep_shader_runs(bare, small_thread, make, depth):
    code, expected = make(depth)
    (result,) = small_thread.submit(run_shader, bare, code, 0 * NUMBERS).result()
    assert result.tolist() == list(expected)


@pytest.mark.parametrize("make", LIMITED)
def test_past_the_limit_the_cause_is_named(bare, make):
    with refused(bare, f"its {LIMITED[make]} nest deeper than the limit of {MAX_DEPTH}"):
        Compute(bare, make(MAX_DEPTH + 1)[0], [bare.buffer(32)])
