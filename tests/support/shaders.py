"""Runs small compute shaders over arrays."""

import subprocess

import numpy as np

from pumice.tools.client.glsl import compile_source
from pumice.tools.client.programs import Compute

_EXTENSIONS = [
    "EXT_shader_explicit_arithmetic_types",
    "EXT_scalar_block_layout",
    "EXT_buffer_reference2",
    "EXT_nonuniform_qualifier",
    "EXT_shader_atomic_float",
    "EXT_shader_atomic_int64",
    "EXT_ray_query",
    "EXT_debug_printf",
    "EXT_shader_realtime_clock",
    "EXT_samplerless_texture_functions",
    "EXT_shader_image_load_formatted",
    "KHR_shader_subgroup_arithmetic",
    "KHR_shader_subgroup_ballot",
    "KHR_shader_subgroup_shuffle",
    "KHR_shader_subgroup_vote",
    "KHR_shader_subgroup_clustered",
]


def compute_shader(body, declarations="", size=64, options=()):
    """`body` is that of main, where `i` is the invocation."""
    lines = [
        "#version 460",
        *(f"#extension GL_{name} : require" for name in _EXTENSIONS),
        f"layout(local_size_x = {size}) in;",
        declarations,
        "void main() { uint i = gl_GlobalInvocationID.x;",
        "#line 100",
        body + "}",
    ]
    return compile_source("\n".join(lines), "comp", *options)


def array_blocks(*types, first=0):
    """Buffers that hold arrays named a, b, c and so on."""
    return "".join(
        f"layout(binding = {first + at}, scalar) buffer Block{at} {{ {type_} {'abcdef'[at]}[]; }};"
        for at, type_ in enumerate(types)
    )


def run_shader(gpu, code, *arrays, groups=1, others=(), **options):
    """Gives the arrays as the shader leaves them. `others` are bound after them."""
    buffers = [gpu.buffer(array) for array in arrays]
    Compute(gpu, code, [*buffers, *others], **options).run(groups)
    return [
        buffer.read(array.dtype).reshape(array.shape)
        for buffer, array in zip(buffers, arrays, strict=True)
    ]


def evaluate(
    gpu, body, source, source_type, result_type, result_dtype, declarations="", options=()
):
    """Runs `body`, which reads a[i] and writes b[i], for a multiple of 64 elements."""
    code = compute_shader(
        body, array_blocks(source_type, result_type) + declarations, options=options
    )
    return run_shader(
        gpu, code, source, np.zeros(len(source), result_dtype), groups=len(source) // 64
    )[1]


def assemble(text):
    command = ["spirv-as", "--target-env", "vulkan1.2", "-", "-o", "-"]
    return subprocess.run(command, input=text.encode(), capture_output=True, check=True).stdout


def disassemble(code):
    return subprocess.run(
        ["spirv-dis", "-"], input=code, capture_output=True, check=True
    ).stdout.decode()


def newer(opcode, operands):
    """An instruction that Debian 12's assembler does not know. Its result is among the operands."""
    words = [each if each[0] == "%" else f"!{each}" for each in operands.split()]
    return f"OpNoLine !{len(words) + 1 << 16 | opcode} {' '.join(words)}"
