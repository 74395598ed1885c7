"""Collects LLVM IR as text, one function at a time.

Text is what llvmlite parses in the end; writing it directly spares an object per instruction,
which matters because shaders are translated while the application waits.
"""

from _thread import _local
from collections.abc import Hashable, Iterator
from contextlib import contextmanager

from .types import Type

_RARELY = ', !prof !{!"branch_weights", i32 1, i32 2000}'


class Module:
    """One unit of compilation, for a CPU with the given features."""

    def __init__(self, name: str, features: frozenset[str]) -> None:
        self.name = name
        self.features = features
        self.declarations: dict[str, str] = {}
        self.functions: list[Function] = []
        self.symbols: dict[Hashable, str] = {}
        self.sizes: dict[str, int] = {}  # in lines, of the kernels that may be copied into callers

    def declare(self, name: str, result: str, parameters: str) -> None:
        if name not in self.declarations:
            self.declarations[name] = f"declare {result} {name}({parameters})"

    def data(self, content: bytes) -> str:
        """The symbol of a read-only copy of `content`."""
        if content not in self.symbols:
            name = self.symbols[content] = f"@data.{len(self.symbols)}"
            text = "\\" + content.hex("\\") if content else ""
            self.declarations[name] = (
                f'{name} = private constant [{len(content)} x i8] c"{text}", align 32'
            )
        return self.symbols[content]

    @contextmanager
    def define(
        self,
        name: str,
        result: Type | None,
        parameters: list[Type],
        linkage: str = "",
        attributes: str = "",
    ) -> Iterator["Function"]:
        """Makes a new function the one that operations on values add to."""
        listed = ", ".join(f"{type_.ir} %p{index}" for index, type_ in enumerate(parameters))
        returned = result.ir if result else "void"
        function = Function(
            self, f'define {linkage} {returned} @"{name}"({listed}) nounwind {attributes}'
        )
        function.parameters = parameters
        self.functions.append(function)
        outer, _state.function = _state.function, function
        try:
            yield function
        finally:
            _state.function = outer

    def __str__(self) -> str:
        return "\n".join([*self.declarations.values(), *map(str, self.functions)])


class Function:
    """A function under construction. `block` is None where no control flow arrives."""

    def __init__(self, module: Module, heading: str) -> None:
        self.module = module
        self.heading = heading
        self.parameters: list[Type] = []
        self.allocations: list[str] = []
        self.lines: list[str] = []
        self.block: str | None = "entry"
        self.names = 0
        self.known: dict[str, str] = {}  # the names of results in this block, by how they came
        self.unlikely: set[str] = set()  # conditions
        self.allowance = 0  # the lines of small kernels that may yet be copied into it

    def name(self) -> str:
        self.names += 1
        return f"%v{self.names}"

    def label(self) -> str:
        self.names += 1
        return f"b{self.names}"

    def assign(self, instruction: str) -> str:
        self.names += 1
        name = f"%v{self.names}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def assign_once(self, instruction: str) -> str:
        """For an instruction that depends on its operands alone."""
        name = self.known.get(instruction)
        if name is None:
            name = self.known[instruction] = self.assign(instruction)
        return name

    def allocate(self, type_ir: str, alignment: int) -> str:
        name = self.name()
        self.allocations.append(f"{name} = alloca {type_ir}, align {alignment}")
        return name

    def start(self, label: str) -> None:
        self.lines.append(f"{label}:")
        self.block, self.known = label, {}

    def end(self, terminator: str) -> None:
        if self.block is not None:
            self.lines.append(terminator)
            self.block = None

    def jump(self, label: str) -> None:
        self.end(f"br label %{label}")

    def branch(self, condition: str, taken: str, other: str) -> None:
        weights = _RARELY if condition in self.unlikely else ""
        self.end(f"br i1 {condition}, label %{taken}, label %{other}{weights}")

    def __str__(self) -> str:
        return "\n".join([self.heading + " {", "entry:", *self.allocations, *self.lines, "}"])


class _State(_local):
    function: Function | None = None


_state = _State()


def current() -> Function:
    """The function that this thread is emitting."""
    return _state.function  # type: ignore[return-value]  # a cast would be a call


def emitting() -> bool:
    return _state.function is not None
