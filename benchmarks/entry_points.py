"""Pipelines from one module of many entry points, as Slang, DXC and clspv make them."""

import random
import shutil
import subprocess
import time
from collections.abc import Iterator

from pumice.shim import vk
from pumice.tools.client.api import NULL, new
from pumice.tools.client.gpu import Gpu
from pumice.tools.client.programs import Program

from .timing import Row, speed_row

_COUNTS = (20, 100, 400)
_PIPELINES = 20
_STEPS = 300  # in each entry point

_DECLARATIONS = """
    OpDecorate %Block Block
    OpMemberDecorate %Block 0 Offset 0
    OpDecorate %buffer DescriptorSet 0
    OpDecorate %buffer Binding 0
    %void = OpTypeVoid
    %Main = OpTypeFunction %void
    %uint = OpTypeInt 32 0
    %Block = OpTypeStruct %uint
    %OfBlock = OpTypePointer StorageBuffer %Block
    %InBlock = OpTypePointer StorageBuffer %uint
    %buffer = OpVariable %OfBlock StorageBuffer
    %zero = OpConstant %uint 0"""


def _function(name: str) -> Iterator[str]:
    yield f"%{name} = OpFunction %void None %Main"
    yield f"%{name}_start = OpLabel"
    yield f"%{name}_place = OpAccessChain %InBlock %buffer %zero"
    yield f"%{name}_0 = OpLoad %uint %{name}_place"
    for step in range(_STEPS):
        op = ("IMul", "BitwiseXor")[step % 2]
        yield f"%{name}_{step + 1} = Op{op} %uint %{name}_{step} %{name}_own"
    yield f"OpStore %{name}_place %{name}_{_STEPS}\nOpReturn\nOpFunctionEnd"


def _module(count: int) -> bytes:
    """Its constants are new to every cache."""
    names = [f"entry{index}" for index in range(count)]
    lines = ["OpCapability Shader", "OpMemoryModel Logical GLSL450"]
    lines += (f'OpEntryPoint GLCompute %{name} "{name}" %buffer' for name in names)
    lines += (f"OpExecutionMode %{name} LocalSize 1 1 1" for name in names)
    lines.append(_DECLARATIONS)
    lines += (f"%{name}_own = OpConstant %uint {random.getrandbits(32) | 1}" for name in names)
    lines += (line for name in names for line in _function(name))
    command = ["spirv-as", "--target-env", "vulkan1.2", "-", "-o", "-"]
    return subprocess.check_output(command, input="\n".join(lines).encode())


def _seconds_each(gpu: Gpu, code: bytes) -> float:
    """Of CPU, to make a pipeline and run it once."""
    program, started = Program(gpu, [gpu.buffer(4)]), time.process_time()
    stage = program.stage(vk.SHADER_STAGE_COMPUTE_BIT, code)
    for index in range(_PIPELINES):
        named = stage | {"pName": f"entry{index}"}
        info = new("VkComputePipelineCreateInfo", stage=named, layout=program.layout)
        program.pipeline = gpu.api.get(
            "vkCreateComputePipelines", "uint64_t", gpu.device, 0, 1, info, NULL
        )
        program.run(1)
    return (time.process_time() - started) / _PIPELINES


def measure_entry_points() -> Iterator[Row]:
    if not shutil.which("spirv-as"):
        print("The rows of many entry points are left out: install spirv-tools")
        return
    with Gpu() as ours, Gpu("llvmpipe") as peer:
        for gpu in (ours, peer):
            _seconds_each(gpu, _module(_PIPELINES))  # loads its compiler
        for count in _COUNTS:
            code = _module(count)
            work = f"A pipeline from a module of {count} entry points, by CPU used, to lavapipe"
            yield speed_row(work, "", *(_seconds_each(gpu, code) for gpu in (ours, peer)))
