"""Chooses the functions that stay functions, so that code grows in proportion to its module."""

from collections import Counter

from ..errors import ShaderError
from ..reading.module import Function, Module, Raw
from ..reading.types import Shape

_SMALLEST = 50  # instructions; a call costs about as much as these
_GROWTH = 800  # instructions that expanding the calls of one function may add
# These suspend or end an invocation, which only its outermost function can do.
_OUTERMOST = frozenset(
    "ControlBarrier Kill TerminateInvocation IgnoreIntersectionKHR TerminateRayKHR".split()
)
_FREE = frozenset("Line NoLine Variable LoopMerge SelectionMerge Branch".split())


def _code(module: Module, function: int) -> list[Raw]:
    return [
        raw
        for block in module.functions[function].blocks.values()
        for raw in block
        if raw.op not in _FREE
        and not (raw.op == "ExtInst" and "DebugInfo" in module.strings[raw.words[2]])
    ]


def _is_logical_pointer(shape: Shape) -> bool:
    return shape.kind == "Pointer" and shape.storage != "PhysicalStorageBuffer"


def _can_be_called(function: Function) -> bool:
    shapes = (function.result, *function.parameters.values())
    return not _is_logical_pointer(function.result) and all(each.fits_registers for each in shapes)


def staying_functions(module: Module, entry: int) -> set[int]:
    bodies: dict[int, list[Raw]] = {}  # callees before their callers
    calls: Counter[int] = Counter()

    def visit(function: int, callers: tuple[int, ...]) -> None:
        if function in callers:
            raise ShaderError("a function calls itself, which SPIR-V forbids")
        if function not in bodies:
            code = _code(module, function)
            for op, words in code:
                if op == "FunctionCall":
                    calls[words[2]] += 1
                    visit(words[2], (*callers, function))
            bodies[function] = code

    visit(entry, ())
    staying, outermost, sizes = set[int](), set[int](), dict[int, int]()
    for function, code in bodies.items():
        callees = [words[2] for op, words in code if op == "FunctionCall"]
        size = sizes[function] = len(code) + sum(
            sizes[each] for each in callees if each not in staying
        )
        if outermost.intersection(callees) or any(raw.op in _OUTERMOST for raw in code):
            outermost.add(function)
        elif (
            size >= _SMALLEST
            and size * (calls[function] - 1) > _GROWTH
            and _can_be_called(module.functions[function])
        ):
            staying.add(function)
    return staying
