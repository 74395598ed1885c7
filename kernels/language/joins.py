"""Where paths of control flow meet, and the variables on them become phi nodes.

A variable may hold a run-time value, a tuple or list of them, or any compile-time object.
"""

from collections.abc import Iterable
from typing import Any

from .emitter import current
from .types import KernelError, Type, boolean
from .values import Value, coerce

Variables = dict[str, Any]


class Conflict:
    """Stands for a variable that has no single type after a join. Using it is an error."""


def _rebuild(model: Any, items: Iterable[Any]) -> Any:
    return model._make(items) if hasattr(model, "_make") else type(model)(items)


def _operand(value: Any, type_: Type) -> str | None:
    """The value as a phi operand. It is too late to emit a conversion."""
    if isinstance(value, Value):
        return value.ir if value.ty.ir == type_.ir else None
    return type_.literal(value) if isinstance(value, int | float) else None


def _merge(values: list[Any], blocks: list[str]) -> Any:
    first = values[0]
    if all(value is first for value in values):
        return first
    if isinstance(first, tuple | list):
        if any(not isinstance(each, tuple | list) or len(each) != len(first) for each in values):
            return Conflict
        return _rebuild(first, (_merge(list(part), blocks) for part in zip(*values, strict=True)))
    type_ = next((value.ty for value in values if isinstance(value, Value)), None)
    if type_ is None:
        if all(value == first for value in values):
            return first
        if not all(isinstance(value, bool) for value in values):
            return Conflict
        type_ = boolean
    operands = [_operand(value, type_) for value in values]
    if None in operands:
        return Conflict
    incoming = ", ".join(f"[{ir}, %{block}]" for ir, block in zip(operands, blocks, strict=True))
    return Value(type_, current().assign(f"phi {type_.ir} {incoming}"))


class Join:
    """A point that paths jump forward to."""

    def __init__(self) -> None:
        self.label = current().label()
        self.blocks: list[str] = []
        self.arrivals: list[Variables] = []

    def arrive(self, variables: Variables) -> None:
        function = current()
        if function.block is not None:
            self.blocks.append(function.block)
            self.arrivals.append(dict(variables))
            function.jump(self.label)

    def land(self) -> Variables:
        """Goes on at the join, with the variables that every path has set."""
        if not self.arrivals:
            return {}
        current().start(self.label)
        return {
            name: _merge([arrival[name] for arrival in self.arrivals], self.blocks)
            for name in self.arrivals[0]
            if all(name in arrival for arrival in self.arrivals)
        }


class LoopHead:
    """The top of a loop. Makes a phi for each of the `assigned` variables that exists."""

    def __init__(self, variables: Variables, assigned: Iterable[str]) -> None:
        function = current()
        self.label = function.label()
        self.entry = function.block
        self.lines: dict[str, int] = {}
        function.jump(self.label)
        function.start(self.label)
        self.carried = {
            name: self._carry(variables[name]) for name in assigned if name in variables
        }
        variables.update(self.carried)

    def _carry(self, value: Any) -> Any:
        if isinstance(value, tuple | list):
            return _rebuild(value, map(self._carry, value))
        if isinstance(value, bool):
            value = boolean(value)
        if not isinstance(value, Value):
            return Conflict
        function = current()
        name = function.assign(f"phi {value.ty.ir} [{value.ir}, %{self.entry}]")
        self.lines[name] = len(function.lines) - 1
        return Value(value.ty, name)

    def repeat(self, variables: Variables) -> None:
        """Jumps back to the top."""
        if current().block is not None:
            for name, phi in self.carried.items():
                self._feed(name, phi, variables[name])
            current().jump(self.label)

    def _feed(self, name: str, phi: Any, value: Any) -> None:
        if phi is Conflict:
            return
        if value is Conflict:
            raise KernelError(f"{name} changes its type inside the loop")
        if isinstance(phi, Value):
            function = current()
            operand = coerce(value, phi.ty).ir
            function.lines[self.lines[phi.ir]] += f", [{operand}, %{function.block}]"
        else:
            for part, item in zip(phi, value, strict=True):
                self._feed(name, part, item)
