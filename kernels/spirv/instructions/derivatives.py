"""Derivatives. Each four lanes of a fragment shader are a square of pixels, row by row."""

from ...language import shuffle
from ...limits import LANES
from ..analysis.graph import Instruction
from ..emitting.lanes import widened
from ..emitting.translator import Translator, handles
from ..reading.trees import Leaf, Tree, zip_leaves


def gradient(leaf: Leaf, axis: str) -> Leaf:
    leaf, step = widened(leaf), 1 if axis == "x" else 2
    ahead = shuffle(leaf, [lane | step for lane in range(LANES)])
    return ahead - shuffle(leaf, [lane & ~step for lane in range(LANES)])


@handles(*(op + grain for op in ("DPdx", "DPdy", "Fwidth") for grain in ("", "Fine", "Coarse")))
def _derivative(_: Translator, instruction: Instruction, value: Tree) -> Tree:
    if instruction.op.startswith("Fwidth"):
        return zip_leaves(lambda leaf: abs(gradient(leaf, "x")) + abs(gradient(leaf, "y")), value)
    return zip_leaves(lambda leaf: gradient(leaf, instruction.op[3]), value)
