"""Tells, in a fraction of the time that translating takes, that a valid shader will translate.

It looks over all that the entry point might reach, and errs on the side of doubt. Whatever is in
doubt is translated, which alone can name a fault, or find that the code is never reached.
"""

from .analysis.inlining import MAX_INSTRUCTIONS, STRUCTURAL, is_debug_set
from .depth import allow_depth
from .emitting.translator import is_handled
from .reading.binary import Raw
from .reading.grammar import extended_name, has_result, image_operands, split_operands
from .reading.module import Module
from .reading.tables import OPERANDS
from .reading.types import MAX_LEAVES

_FEW_INSTRUCTIONS = 64  # which take no longer to translate than to screen
_MANY_BYTES = MAX_LEAVES  # of variables and large values; with fewer, none is past any limit
_MASKED = {op for op, letters in OPERANDS.items() if "I" in letters or "M" in letters}
_EXTENDED = {"ExtInst", "ExtInstWithForwardRefsKHR"}
_LOOKED_INTO = {*_MASKED, *_EXTENDED, "Variable", "FunctionCall"}
_PLAIN_WORDS = {"Load": 3, "Store": 2}  # with no mask


class _Extent:
    """Upper bounds for a function, with all its calls expanded."""

    instructions = bytes = depth = 0


class _Survey:
    def __init__(self, module: Module) -> None:
        self.module = module
        self.extents: dict[int, _Extent] = {}
        self.words: set[int] = set()  # among them, every id that is named
        self.in_doubt = False

    def visit(self, function: int, depth: int) -> _Extent:
        if function not in self.extents:
            allow_depth(depth, "calls")  # which also ends a recursion
            code = self.module.code[function]
            self.words.update(code.words)
            self.in_doubt |= not all(map(is_handled, code.ops() - STRUCTURAL))
            extent = _Extent()
            extent.instructions = len(code.starts)
            for instruction in code.instructions(_LOOKED_INTO):
                if instruction.op == "FunctionCall":
                    callee = self.visit(instruction.words[2], depth + 1)
                    extent.instructions += callee.instructions
                    extent.bytes += callee.bytes
                    extent.depth = max(extent.depth, callee.depth + 1)
                else:
                    extent.bytes += self._look_into(instruction)
            self.extents[function] = extent
        return self.extents[function]

    def _look_into(self, instruction: Raw) -> int:
        """Gives the bytes of stack that it may take."""
        op, words = instruction
        if op in _EXTENDED:
            name = self.module.strings[words[2]]
            self.in_doubt |= not (is_debug_set(name) or is_handled(extended_name(name, words[3])))
        elif op == "Variable":
            return self.module.shapes[words[0]].element.size
        elif len(words) != _PLAIN_WORDS.get(op):
            _, masks = split_operands(op, words[2:] if has_result(op) else words)
            if masks and "I" in OPERANDS[op]:
                list(image_operands(masks[0]))
        if op == "Load" and (shape := self.module.shapes[words[0]]).is_large:
            return shape.size
        return 0


def variables_if_plain(module: Module, function: int) -> set[int] | None:
    """The global variables that may be used, for the stage to try. None if the code is in doubt."""
    survey = _Survey(module)
    extent = survey.visit(function, 0)
    allow_depth(extent.depth, "calls")
    variables = survey.words & module.variables.keys()
    pointers = {id_: module.variables[id_].pointer for id_ in variables}
    privates = {id_ for id_, pointer in pointers.items() if pointer.storage == "Private"}
    extent.bytes += sum(pointers[id_].element.size for id_ in privates)
    values = [module.shapes[id_] for id_ in survey.words & module.shapes.keys()]
    values += [module.constants[id_].shape for id_ in survey.words & module.constants.keys()]
    is_plain = (
        not survey.in_doubt
        and survey.words.isdisjoint(module.refusals)
        and _FEW_INSTRUCTIONS < extent.instructions <= MAX_INSTRUCTIONS
        and extent.bytes < _MANY_BYTES
        and all(shape.leaf_count <= MAX_LEAVES for shape in values)
    )
    return variables - privates if is_plain else None
