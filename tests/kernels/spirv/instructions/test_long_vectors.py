"""VK_EXT_shader_long_vector, which Debian 12's tools do not know: their vec4 is made longer."""

import numpy as np
import pytest

from support.shaders import array_blocks, assemble, compute_shader, disassemble, run_shader

LONG_VECTOR_CAPABILITY = "!0x00020011 !5425"
TYPE_VECTOR_ID = "!0x000414A8"


def lengthened(body, count, by_id):
    text = disassemble(compute_shader(body, array_blocks("vec4", "vec4", "float"), size=8))
    declaration = f"%v4float = OpTypeVector %float {count}"
    if by_id:
        declaration = (
            f"%count = OpSpecConstant %uint {count}\n{TYPE_VECTOR_ID} %v4float %float %count"
        )
    text = text.replace("%v4float = OpTypeVector %float 4", declaration)
    text = text.replace("ArrayStride 16", f"ArrayStride {4 * count}")
    return assemble(f"{LONG_VECTOR_CAPABILITY}\n{text}")


@pytest.mark.parametrize(("count", "by_id"), [(1, False), (7, True), (65, False), (130, True)])
def test_arithmetic_on_vectors_of_any_length(bare, count, by_id):
    body = f"""vec4 whole, v = a[i];
        v[i % {count}] = -1.5;
        b[i] = modf(v, whole) + whole * v;
        c[i] = dot(v, v);"""
    given = np.random.default_rng(count).integers(0, 20, (8, count)).astype("f4") / 4
    _, sums, squares = run_shader(
        bare, lengthened(body, count, by_id), given, np.zeros_like(given), np.zeros(8, "f4")
    )
    given[range(8), np.arange(8) % count] = -1.5
    fraction, whole = np.modf(given)
    assert (sums == fraction + whole * given).all()
    assert (squares == (given * given).sum(1)).all()
