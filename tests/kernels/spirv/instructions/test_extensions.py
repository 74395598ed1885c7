"""Rotation, derivatives in compute shaders, and explicit float controls.

Where Debian 12's glslang is too old for one, another instruction is turned into it.
"""

import re

import numpy as np
import pytest

from pumice.tools.client.glsl import compile_source
from support.shaders import array_blocks, assemble, compute_shader, disassemble, run_shader

NUMBERS = np.arange(64, dtype="u4")


@pytest.mark.parametrize("cluster", [8, 4])
def test_rotation(bare, cluster):
    text = disassemble(
        compute_shader(
            f"a[i] = subgroupShuffle(a[i], 3) + 0 * a[{cluster}u * i / {cluster}u];",
            array_blocks("uint"),
        )
    )
    text = re.sub(
        r"OpGroupNonUniformShuffle (.*)", rf"OpGroupNonUniformRotateKHR \1 %uint_{cluster}", text
    )
    expected = np.roll(NUMBERS.reshape(-1, cluster), -3, 1).ravel()
    assert (run_shader(bare, assemble(text), NUMBERS)[0] == expected).all()


def test_derivatives_in_squares_of_a_workgroup(bare):
    source = """#version 460
        #extension GL_NV_compute_shader_derivatives : require
        layout(local_size_x = 6, local_size_y = 4, derivative_group_quadsNV) in;
        layout(binding = 0) buffer Slopes { vec2 slopes[]; };
        void main() {
            float height = 3 * gl_GlobalInvocationID.x + gl_LocalInvocationID.y * gl_LocalInvocationID.y;
            slopes[gl_LocalInvocationIndex] = vec2(dFdx(height), dFdy(height));
        }"""
    (slopes,) = run_shader(bare, compile_source(source, "comp"), np.zeros((4, 6, 2), "f4"))
    assert (slopes[..., 0] == 3).all()
    assert (slopes[..., 1].T == [1, 1, 5, 5]).all()


def test_explicit_float_controls_order_zeros(bare):
    text = disassemble(
        compute_shader(
            "b[i] = vec2(min(a[i].x, a[i].y), max(a[i].x, a[i].y));",
            array_blocks("vec2", "vec2"),
            size=2,
        )
    )
    text = text.replace(
        "OpSource", "OpExecutionMode %main SignedZeroInfNanPreserve 32\nOpSource", 1
    )
    zeros = np.array([[0.0, -0.0], [-0.0, 0.0]], "f4")
    assert (
        np.signbit(run_shader(bare, assemble(text), zeros, zeros)[1]).tolist()
        == [[True, False]] * 2
    )


def test_the_notes_of_hlsl_compilers_change_nothing(bare):
    text = disassemble(compute_shader("a[i] += 1;", array_blocks("uint")))
    names = ("decorate_string", "hlsl_functionality1", "user_type")
    extensions = "".join(f'OpExtension "SPV_GOOGLE_{name}"\n' for name in names)
    notes = """OpDecorateString %_ UserTypeGOOGLE "rwstructuredbuffer:<uint>"
        OpDecorateString %gl_GlobalInvocationID UserSemantic "SV_DispatchThreadID"
        OpMemberDecorateString %Block0 0 UserTypeGOOGLE "uint"\n"""
    text = text.replace("%1 = OpExtInstImport", extensions + "%1 = OpExtInstImport")
    text = text.replace("OpDecorate ", notes + "OpDecorate ", 1)
    assert (run_shader(bare, assemble(text), NUMBERS)[0] == NUMBERS + 1).all()
