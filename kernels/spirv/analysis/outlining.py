"""Chooses the functions that stay functions, so that code grows in proportion to its module."""

from collections import Counter

from ..depth import allow_depth
from ..errors import ShaderError
from ..reading.binary import Raw
from ..reading.module import Function, Module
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
        for block in module.function(function).blocks.values()
        for raw in block
        if raw.op not in _FREE
        and not (raw.op == "ExtInst" and "DebugInfo" in module.strings[raw.words[2]])
    ]


def _is_logical_pointer(shape: Shape) -> bool:
    return shape.kind == "Pointer" and shape.storage != "PhysicalStorageBuffer"


def _can_be_called(function: Function) -> bool:
    shapes = (function.result, *function.parameters.values())
    return not _is_logical_pointer(function.result) and all(each.fits_registers for each in shapes)


def _callees(code: list[Raw]) -> list[int]:
    return [words[2] for op, words in code if op == "FunctionCall"]


def _reached_from(module: Module, entry: int) -> dict[int, list[Raw]]:
    """The code of each function that may run, callees before their callers."""
    bodies: dict[int, list[Raw]] = {}
    depths: dict[int, int] = {}  # of the calls under each
    callers: set[int] = set()

    def visit(function: int) -> int:
        if function in callers:
            raise ShaderError("a function calls itself, which SPIR-V forbids")
        if function not in bodies:
            allow_depth(len(callers), "calls")
            code, depth = _code(module, function), 0
            callers.add(function)
            for callee in _callees(code):
                depth = max(depth, visit(callee) + 1)
            callers.remove(function)
            bodies[function], depths[function] = code, depth
        return depths[function]

    allow_depth(visit(entry), "calls")
    return bodies


def staying_functions(module: Module, entry: int) -> set[int]:
    bodies = _reached_from(module, entry)
    calls = Counter(callee for code in bodies.values() for callee in _callees(code))
    staying, outermost, sizes = set[int](), set[int](), dict[int, int]()
    for function, code in bodies.items():
        callees = _callees(code)
        size = sizes[function] = len(code) + sum(
            sizes[each] for each in callees if each not in staying
        )
        if outermost.intersection(callees) or any(raw.op in _OUTERMOST for raw in code):
            outermost.add(function)
        elif (
            size >= _SMALLEST
            and size * (calls[function] - 1) > _GROWTH
            and _can_be_called(module.function(function))
        ):
            staying.add(function)
    return staying
