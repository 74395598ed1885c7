"""Flushes denormals to zero, in a shader that asks for it.

The CPU's own mode would flush all widths at once, and in the kernels that a shader calls too.
A result that only goes into further sums and products is left alone, as fusing them would leave it.
"""

from collections.abc import Collection

from ...language import as_kind, select
from ..analysis.graph import Graph
from ..reading.constants import SMALLEST_NORMALS
from ..reading.module import Module
from ..reading.trees import Leaf

_FUSABLE = frozenset(
    """FAdd FSub FMul FNegate Dot OuterProduct VectorTimesScalar MatrixTimesScalar
    VectorTimesMatrix MatrixTimesVector MatrixTimesMatrix""".split()
)
# Their 16-bit operands are flushed too, since a few such denormals add up to a normal number.
SUMS_OF_PRODUCTS = ("Dot", "VectorTimesMatrix", "MatrixTimesVector", "MatrixTimesMatrix")
_FLUSHING = (
    *_FUSABLE,
    "FDiv",
    "FRem",
    "FMod",
    "FConvert",
    "ExtInst",
    "GroupNonUniformF",
    "DPd",
    "Fwidth",
)


def results_to_flush(module: Module, graph: Graph) -> set[int]:
    seen = {id_ for block in graph.blocks for phi in block.phis for id_ in phi.inputs.values()}
    for each in graph.instructions():
        if each.op not in _FUSABLE or "NoContraction" in module.decorations.get(each.origin, ()):
            seen.update(each.ids)
    return {each.result for each in graph.instructions() if each.op.startswith(_FLUSHING)} & seen


def flushed(leaf: Leaf, widths: Collection[int]) -> Leaf:
    if leaf.ty.kind != "f" or leaf.ty.bits not in widths:
        return leaf
    bits, sign = as_kind(leaf, "u"), 1 << leaf.ty.bits - 1
    exponent = bits & sign - SMALLEST_NORMALS[leaf.ty.bits]
    return as_kind(select(exponent == 0, bits & sign, bits), "f")
