"""A shader is translated only when it is needed, but its faults still fail pipeline creation."""

import numpy as np
import pytest

from pumice.kernels.interface.root import Binding, Options
from pumice.kernels.spirv.compiler import is_sure_to_translate
from pumice.tools.client.glsl import compile_source
from pumice.tools.client.programs import Compute
from support.errors import refused
from support.shaders import array_blocks, assemble, compute_shader, disassemble, run_shader

BINDINGS = tuple(((0, at), Binding(16 * at, 1, False)) for at in range(3))
# More than is ever compiled ahead of need.
LONG = "uint x = a[i];" + "x = x * 3 + (x >> 5);" * 700 + "a[i] = x;"
DOUBLINGS = "uint f0(uint x) { barrier(); return x + 1; }" + "".join(
    f"uint f{at + 1}(uint x) {{ return f{at}(f{at}(x)); }}" for at in range(20)
)


def long_shader(body="", declarations="", old="", new="", size=64):
    code = compute_shader(LONG + body, array_blocks("uint") + declarations, size)
    text = disassemble(code)
    assert old in text
    return assemble(text.replace(old, new, 1))


def is_sure(code, model="GLCompute"):
    return is_sure_to_translate(code, Options(model, "main", (), BINDINGS))


@pytest.mark.parametrize("options", [(), ("-Os",), ("-gVS",)], ids=["plain", "optimized", "debug"])
def test_ordinary_shaders_are_not_in_doubt(options):
    twice = "uint twice(uint x) { return uint(exp2(log2(float(x)) + 1)); }"
    body = "for (uint at = 0; at < 9; at++) if (a[at] > i) a[i] += twice(at);" * 9
    assert is_sure(compute_shader(body, array_blocks("uint") + twice, options=options))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"old": "OpIMul", "new": "OpOrdered"}, "OpOrdered is not supported"),
        (
            {"body": "a[0] = uint(mix(1.0, 2.0, float(x)));", "old": "FMix", "new": "IMix"},
            "GLSL.std.450.IMix is not supported",
        ),
        (
            {"old": "OpLoad %uint %x\n", "new": "OpLoad %uint %x !0x10000 !1\n"},
            "memory operand AliasScopeINTELMask",
        ),
        (
            {"old": "OpDecorate", "new": "OpDecorate %x SaturatedConversion\nOpDecorate"},
            "the decoration SaturatedConversion",
        ),
        ({"old": "BuiltIn GlobalInvocationId", "new": "BuiltIn GlobalSize"}, "built-in GlobalSize"),
        ({"old": "Binding 0", "new": "Binding 7"}, "binding 7, which the pipeline layout lacks"),
        ({"old": "%uint_64 %uint_1", "new": "%uint_64 %uint_64"}, "is not within 1 to 1024"),
        (
            {"body": "big[x] = 1;", "declarations": "shared uint big[20000];"},
            "80000 bytes of shared memory",
        ),
        ({"body": "uint big[140000]; big[x] = 1; a[0] = big[i];"}, "its variables take over"),
        (
            {"body": "big[x] = 1; a[0] = big[i];", "declarations": "uint big[140000];"},
            "its variables take over",
        ),
    ],
)
def test_the_fault_of_a_long_shader_fails_its_pipeline(bare, changes, message):
    with refused(bare, message):
        Compute(bare, long_shader(**changes), [bare.buffer(256)])


def test_calls_that_multiply_are_in_doubt():
    assert is_sure(long_shader("a[0] = f5(x);", DOUBLINGS))
    assert not is_sure(long_shader("a[0] = f20(x);", DOUBLINGS))


def test_the_interface_of_a_stage_is_tried():
    def vertex_shader(location):
        source = f"""#version 460
            layout(location = 0) out vec4 colour;
            void main() {{ vec4 x = vec4(gl_VertexIndex); {"x *= x;" * 50} colour = x; }}"""
        text = disassemble(compile_source(source, "vert"))
        return assemble(text.replace("Location 0", f"Location {location}"))

    assert [is_sure(vertex_shader(at), "Vertex") for at in (31, 32)] == [True, False]


def test_what_is_in_doubt_but_never_reached_is_no_fault(bare):
    switch = "layout(constant_id = 0) const bool ON = false;"
    code = long_shader(
        "a[i] = 5; if (ON) a[i] = uint(isnan(float(x)));", switch, "IsNan", "IsNormal"
    )
    assert not is_sure(code)
    assert (run_shader(bare, code, np.zeros(64, "u4"))[0] == 5).all()


def test_an_invalid_module_that_passes_is_named_when_it_is_needed(bare):
    code = long_shader(old="OpLoad %uint %x\n", new="OpLoad %uint %nowhere\n")
    program = Compute(bare, code, [bare.buffer(256)])
    with refused(bare, "cannot be compiled"):
        program.run(1)
