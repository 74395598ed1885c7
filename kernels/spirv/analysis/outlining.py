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
    """ControlBarrier Kill TerminateInvocation IgnoreIntersectionKHR TerminateRayKHR
    EmitMeshTasksEXT""".split()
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


class _CallTree:
    def __init__(self, module: Module, entry: int) -> None:
        self.module = module
        self.bodies: dict[int, list[Raw]] = {}  # of all that may run, callees before their callers
        self.depths: dict[int, int] = {}  # of the calls under each
        self.callers: set[int] = set()
        allow_depth(self._visit(entry), "calls")

    def _visit(self, function: int) -> int:
        if function in self.callers:
            raise ShaderError("a function calls itself, which SPIR-V forbids")
        if function not in self.bodies:
            allow_depth(len(self.callers), "calls")
            code = _code(self.module, function)
            self.callers.add(function)
            depth = max((self._visit(callee) + 1 for callee in _callees(code)), default=0)
            self.callers.remove(function)
            self.bodies[function], self.depths[function] = code, depth
        return self.depths[function]


def staying_functions(module: Module, entry: int, suspending: tuple[str, ...]) -> set[int]:
    """Instructions whose names start with one of `suspending` count as outermost too."""
    bodies = _CallTree(module, entry).bodies
    calls = Counter(callee for code in bodies.values() for callee in _callees(code))
    staying, outermost, sizes = set[int](), set[int](), dict[int, int]()
    for function, code in bodies.items():
        callees = _callees(code)
        size = sizes[function] = len(code) + sum(
            sizes[each] for each in callees if each not in staying
        )
        ops = {raw.op for raw in code}
        if outermost.intersection(callees) or any(
            op in _OUTERMOST or op.startswith(suspending) for op in ops
        ):
            outermost.add(function)
        elif (
            size >= _SMALLEST
            and size * (calls[function] - 1) > _GROWTH
            and _can_be_called(module.function(function))
        ):
            staying.add(function)
    return staying
