"""Code and stack stay in proportion to the module. Lines of IR stand in for time."""

import numpy as np
import pytest

from pumice.kernels.interface.root import Binding, Options
from pumice.kernels.language.library import module_text
from pumice.kernels.spirv.compiler import stage_for
from pumice.tools.client.glsl import compile_source
from pumice.tools.client.structures import top_level
from support.scenes import terrain
from support.shaders import array_blocks, compute_shader, disassemble, run_shader
from support.tracing import built

BINDINGS = tuple(((0, at), Binding(16 * at, 1, False)) for at in range(3))
NUMBERS = np.arange(64, dtype="u4")


def measured(code):
    """The lines of a shader's IR, and the bytes of stack in each lane."""
    stage = stage_for(code, Options("GLCompute", "main", (), BINDINGS))
    return module_text("test", stage.emit).count("\n"), stage.private_bytes


def test_a_call_tree_costs_by_its_functions(bare):
    def shader(depth):
        functions = "uint f0(uint x) { return x * 3 + 1; }" + "".join(
            f"uint f{at + 1}(uint x) {{ return f{at}(f{at}(x)) ^ {at}; }}" for at in range(depth)
        )
        return compute_shader(f"a[i] = f{depth}(a[i]);", array_blocks("uint") + functions)

    def model(depth, x):
        return model(depth - 1, model(depth - 1, x)) ^ (depth - 1) if depth else x * 3 + 1

    assert measured(shader(20))[0] < 4 * measured(shader(10))[0] < 20_000
    assert (run_shader(bare, shader(10), NUMBERS)[0] == model(10, NUMBERS)).all()


@pytest.mark.parametrize("between", ["", "scene.values[5] = 0;"], ids=["steady", "changed"])
def test_a_large_struct_is_copied_by_a_loop_or_not_at_all(bare, between):
    declarations = (
        array_blocks("uint")
        + """struct Scene { uint values[2048]; };
        layout(binding = 1) buffer Given { Scene scene; };
        uint pick(Scene copy, uint at) { return copy.values[at]; }"""
    )
    code = compute_shader(
        f"Scene own = scene; {between} a[i] = pick(own, i * 5);", declarations, size=8
    )
    lines, stack = measured(code)
    assert (lines < 600, stack) == (True, 8192 if between else 0)
    result, _ = run_shader(bare, code, NUMBERS[:8], np.arange(2048, dtype="u4"))
    assert (result == NUMBERS[:8] * 5).all()


def test_the_arrays_of_many_calls_share_their_stack(bare):
    helper = "uint f(uint x) { uint t[4096]; t[x % 4096] = x; t[(x + 1) % 4096] = 1; return t[x % 4096] + 1; }"
    code = compute_shader(
        "uint x = a[i];" + "x = f(x);" * 96 + "a[i] = x;", array_blocks("uint") + helper
    )
    assert measured(code)[1] == 16384
    assert (run_shader(bare, code, NUMBERS)[0] == NUMBERS + 96).all()


def test_the_ray_queries_of_many_calls_share_their_stack(bare):
    helper = """layout(binding = 1) uniform accelerationStructureEXT scene;
        uint hits(float x) {
            rayQueryEXT q; rayQueryInitializeEXT(q, scene, 0, 255, vec3(x, 0.1, 5), 0.0, vec3(0, 0, -1), 9.0);
            while (rayQueryProceedEXT(q)) {}
            return rayQueryGetIntersectionTypeEXT(q, true);
        }"""
    body = "".join(f"a[i] += hits({at / 200} + 5 * (i % 2));" for at in range(96))
    scene = top_level(bare, built(bare, terrain(3)))
    code = compute_shader(body, array_blocks("uint") + helper)
    assert run_shader(bare, code, 0 * NUMBERS, others=[scene])[0].tolist() == [96, 0] * 32


def test_a_long_choice_meets_in_one_block(bare):
    arms = " else ".join(f"if (i == {at}) x = a[{63 - at}] * {at};" for at in range(60))
    code = compute_shader(f"uint x = 9; {arms} b[i] = x;", array_blocks("uint", "uint"))
    blocks = stage_for(code, Options("GLCompute", "main", (), BINDINGS)).program.main.blocks
    assert len([block for block in blocks if block.phis]) <= 4
    expected = np.where(NUMBERS < 60, NUMBERS[::-1] * NUMBERS, 9)
    assert (run_shader(bare, code, NUMBERS, NUMBERS)[1] == expected).all()


def test_what_a_constant_rules_out_is_not_translated():
    def lines(body):
        return measured(
            compute_shader(
                body, array_blocks("float") + "layout(constant_id = 0) const bool ON = false;"
            )
        )[0]

    assert lines("if (ON) { a[i] = sin(a[i]); }") < lines("a[i] = 1;")


@pytest.mark.parametrize("between", ["", "scene.rows[2][1].x = 0;"], ids=["steady", "changed"])
def test_a_copy_that_is_spelled_out_part_by_part_counts_as_one(bare, between):
    """Before SPIR-V 1.4 there is no instruction that copies between two layouts."""
    source = f"""#version 450
        layout(local_size_x = 8) in;
        struct Scene {{ uint first; uvec4 rows[3][10]; uint last; }};
        layout(binding = 0) buffer Numbers {{ uint a[]; }};
        layout(binding = 1) buffer Given {{ Scene scene; }};
        void main() {{
            Scene own = scene; {between}
            uint i = gl_LocalInvocationIndex;
            a[i] = own.rows[2][i].x + own.last;
        }}"""
    code = compile_source(source, "comp", "--target-env", "spirv1.3")
    assert "OpCopyLogical" not in disassemble(code)
    assert measured(code)[1] == (488 if between else 0)
    result, _ = run_shader(bare, code, NUMBERS[:8], np.arange(128, dtype="u4"))
    assert (result == 84 + 4 * NUMBERS[:8] + 124).all()


def test_parts_that_change_places_are_no_copy(bare):
    declarations = array_blocks("Pair", "Pair").replace(
        "layout", "struct Pair { uint x, y; }; layout", 1
    )
    body = "Pair old = a[i]; a[i] = Pair(old.y, old.x); b[i] = Pair(old.x, a[i].y);"
    pairs = np.arange(128, dtype="u4").reshape(64, 2)
    swapped, doubled = run_shader(bare, compute_shader(body, declarations), pairs, 0 * pairs)
    assert (swapped == pairs[:, ::-1]).all() and (doubled == pairs[:, :1]).all()


def test_what_nothing_needs_is_not_translated():
    unneeded = """float unread[100]; float sum = 0;
        for (uint at = 0; at < 9; at++) { sum += sin(a[at]); unread[i + at] = sum; }"""
    loop = "for (uint at = 0; at < 9; at++) {}"
    with_it, without = (
        measured(compute_shader(body + "a[i] = 1;", array_blocks("float")))
        for body in (unneeded, loop)
    )
    assert with_it == without
