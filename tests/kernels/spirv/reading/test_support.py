"""Nothing in a module is dropped in silence."""

import numpy as np
import pytest

from pumice.kernels.spirv.reading import support, tables
from pumice.tools.client.programs import Compute
from support.errors import refused
from support.shaders import array_blocks, assemble, compute_shader, disassemble, run_shader


@pytest.mark.parametrize(
    "name", ["CAPABILITIES", "DECORATIONS", "EXECUTION_MODES", "MEMORY_OPERANDS", "IMAGE_OPERANDS"]
)
def test_every_accepted_name_is_in_the_grammar(name):
    names = {each if isinstance(each, str) else each[0] for each in getattr(tables, name).values()}
    assert getattr(support, name).accepted - names == set()


def changed(old, new):
    text = disassemble(compute_shader("a[0] = 5;", array_blocks("uint")))
    assert old in text
    return assemble(text.replace(old, new, 1))


@pytest.mark.parametrize(
    ("old", "new", "name"),
    [
        ("OpCapability", "OpCapability Kernel\nOpCapability", "capability Kernel"),
        (
            "OpSource",
            "OpExecutionMode %main ContractionOff\nOpSource",
            "execution mode ContractionOff",
        ),
        ("OpDecorate", "OpDecorate %_ PassthroughNV\nOpDecorate", "decoration PassthroughNV"),
        (
            "OpDecorate",
            "OpMemberDecorate %Block0 0 PerViewNV\nOpDecorate",
            "decoration PerViewNV",
        ),
        ("%uint_5\n", "%uint_5 !0x10000 !1\n", "memory operand AliasScopeINTELMask"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(bare, old, new, name):
    with refused(bare, f"cannot be compiled: the {name} is not supported"):
        Compute(bare, changed(old, new), [bare.buffer(4)])


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("OpCapability", "OpCapability Tessellation\nOpCapability"),
        ("OpDecorate", "OpDecorate %gl_WorkGroupSize PassthroughNV\nOpDecorate"),
        ("%uint_5\n", "%uint_5 Aligned|Nontemporal 4\n"),
    ],
)
def test_what_is_unused_or_a_hint_is_let_pass(bare, old, new):
    assert run_shader(bare, changed(old, new), np.zeros(1, "u4"))[0] == 5
