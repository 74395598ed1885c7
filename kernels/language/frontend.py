"""Lowers a Python function to LLVM IR by walking its syntax tree.

The walk is an interpreter. What involves only Python objects happens at compile time: an `if`
on a Python value picks its arm, and a `for` over anything but `range` is unrolled. What
involves a run-time value is emitted.
"""

import ast
import builtins
import operator
from collections.abc import Callable, Iterator
from functools import reduce
from typing import Any, cast

from ..process.locks import new_lock
from ..process.memos import cache
from . import operations
from .emitter import current
from .joins import Conflict, Join, LoopHead, Variables
from .types import KernelError, Type, boolean, pointer_to, u32
from .values import Value, coerce, convert, field_pointer, read, unify, write

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.BitXor: operator.xor,
    ast.LShift: operator.lshift,
    ast.RShift: operator.rshift,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Is: operator.is_,
    ast.IsNot: operator.is_not,
    ast.In: lambda item, items: item in items,
    ast.NotIn: lambda item, items: item not in items,
    ast.USub: operator.neg,
    ast.Invert: operator.invert,
    ast.Not: lambda value: ~truth(value) if isinstance(value, Value) else not value,
}
_BUILTINS = {**vars(builtins), "min": operations.minimum, "max": operations.maximum}
_parsing = new_lock()  # Python 3.11 counts the depth of all threads' trees in one place


@cache
def _lines(path: str) -> list[str]:
    with open(path, encoding="utf-8") as file:
        return file.readlines()


@cache
def _body(path: str, first_line: int) -> list[ast.stmt]:
    """Parses one function alone, since a shader needs few of those in a file."""
    lines, start = _lines(path), first_line - 1
    heading = next(at for at in range(start, len(lines)) if lines[at].startswith("def "))
    ends = (at for at in range(heading + 1, len(lines)) if lines[at][0] not in " \n)")
    (definition,) = ast.parse("\n" * start + "".join(lines[start : next(ends, None)])).body
    return cast(ast.FunctionDef, definition).body


@cache
def _assigned(loop: ast.AST) -> list[str]:
    names = (node for node in ast.walk(loop) if isinstance(node, ast.Name))
    return sorted({name.id for name in names if isinstance(name.ctx, ast.Store)})


def truth(value: Any) -> Any:
    if not isinstance(value, Value):
        return bool(value)
    if value.ty.count:
        raise KernelError("a vector is neither true nor false; use any_lane or all_lanes")
    return convert(value, boolean)


def lower(function: Callable[..., Any], arguments: Variables, result: Type | None) -> Any:
    """Emits the body of `function` in place and gives what it returns."""
    code = function.__code__
    lowering = _Lowering(function.__globals__, arguments, result)
    try:
        lowering.run(_body(code.co_filename, code.co_firstlineno))
    except Exception as error:
        error.add_note(f"in kernel {function.__name__}, {code.co_filename}:{lowering.line}")
        raise
    lowering.exit.arrive({"result": None})
    returned = lowering.exit.land().get("result")
    if returned is Conflict:
        raise KernelError(f"{function.__name__} returns values of different types")
    return returned


class _Lowering:
    def __init__(self, scope: Variables, variables: Variables, result: Type | None) -> None:
        self.scope = scope
        self.variables = variables
        self.result = result
        self.exit = Join()
        self.loops: list[tuple[Join, Join]] = []  # where `continue` and `break` go
        self.line = 0

    # Statements

    def run(self, statements: list[ast.stmt]) -> None:
        for statement in statements:
            if current().block is None:
                return
            self.line = statement.lineno
            self.visit(statement)

    def visit(self, node: Any) -> Any:
        handler = getattr(self, f"on_{type(node).__name__}", None)
        if handler is None:
            raise KernelError(f"the kernel language has no {type(node).__name__}")
        return handler(node)

    def on_Expr(self, node: ast.Expr) -> None:
        self.visit(node.value)

    def on_Assign(self, node: ast.Assign) -> None:
        value = self.visit(node.value)
        for target in node.targets:
            self.assign(target, value)

    def on_AnnAssign(self, node: ast.AnnAssign) -> None:
        self.assign(node.target, self.visit(node.value))

    def on_AugAssign(self, node: ast.AugAssign) -> None:
        apply = _OPERATORS[type(node.op)]
        if isinstance(node.target, ast.Name):
            old = self.visit(node.target)
            new = apply(old, self.visit(node.value))
            keeps_type = isinstance(old, Value) and old.ty.count == new.ty.count
            self.variables[node.target.id] = coerce(new, old.ty) if keeps_type else new
        else:
            place = self.place(node.target)
            write(place, apply(read(place), self.visit(node.value)))

    def assign(self, target: ast.expr, value: Any) -> None:
        if isinstance(target, ast.Name):
            self.variables[target.id] = value
        elif isinstance(target, ast.Tuple):
            for part, item in zip(target.elts, value, strict=True):
                self.assign(part, item)
        else:
            write(self.place(target), value)

    def on_Return(self, node: ast.Return) -> None:
        value: Any = self.visit(node.value) if node.value else None
        self.exit.arrive({"result": coerce(value, self.result) if self.result else value})

    def on_If(self, node: ast.If) -> None:
        self.choose(
            self.visit(node.test), lambda: self.run(node.body), lambda: self.run(node.orelse)
        )

    def choose(self, condition: Any, then: Callable[[], Any], other: Callable[[], Any]) -> Any:
        condition = truth(condition)
        if not isinstance(condition, Value):
            return then() if condition else other()
        function, join, before = current(), Join(), self.variables
        labels = function.label(), function.label()
        function.branch(condition.ir, *labels)
        for label, arm in zip(labels, (then, other), strict=True):
            function.start(label)
            self.variables = dict(before)
            outcome = arm()
            join.arrive({**self.variables, "": outcome})
        self.variables = join.land()
        return self.variables.pop("", None)

    def on_While(self, node: ast.While) -> None:
        head = LoopHead(self.variables, _assigned(node))
        done = Join()
        self.choose(self.visit(node.test), lambda: None, lambda: done.arrive(self.variables))
        self.iterate(node.body, done)
        head.repeat(self.variables)
        self.variables = done.land()

    def on_For(self, node: ast.For) -> None:
        done = Join()
        if isinstance(node.iter, ast.Call) and getattr(node.iter.func, "id", "") == "range":
            self.count(node, list(self.items(node.iter.args)), done)
        else:
            items = self.visit(node.iter)
            if isinstance(items, operations.SetBits):
                self.each_bit(node, items.bits, done)
            else:
                for item in items:
                    if current().block is not None:
                        self.assign(node.target, item)
                        self.iterate(node.body, done)
                done.arrive(self.variables)
        self.variables = done.land()

    def count(self, node: ast.For, bounds: list[Any], done: Join) -> None:
        if not any(isinstance(bound, Value) for bound in bounds):
            bounds[0] = u32(bounds[0])
        start, stop, step = unify(*([0, *bounds] if len(bounds) == 1 else bounds), 1)[:3]
        self.repeat(node, done, start, lambda at: at < stop, lambda at: at, lambda at: at + step)

    def each_bit(self, node: ast.For, bits: Value, done: Join) -> None:
        self.repeat(node, done, bits, truth, operations.lowest_bit, lambda left: left & (left - 1))

    def repeat(self, node: ast.For, done: Join, state: Value, *rules: Callable[[Any], Any]) -> None:
        """A loop whose hidden state says whether to go on, gives the item, and then moves on."""
        goes_on, item, following = rules
        name = f"state {len(self.loops)}"
        self.variables[name] = state
        head = LoopHead(self.variables, [name, *_assigned(node)])
        state = self.variables[name]
        self.choose(goes_on(state), lambda: None, lambda: done.arrive(self.variables))
        self.assign(node.target, item(state))
        self.iterate(node.body, done)
        if current().block is not None:
            head.repeat({**self.variables, name: following(state)})

    def iterate(self, body: list[ast.stmt], done: Join) -> None:
        again = Join()
        self.loops.append((again, done))
        self.run(body)
        self.loops.pop()
        again.arrive(self.variables)
        self.variables = again.land()

    def on_Continue(self, _: ast.Continue) -> None:
        self.loops[-1][0].arrive(self.variables)

    def on_Break(self, _: ast.Break) -> None:
        self.loops[-1][1].arrive(self.variables)

    # Expressions

    def on_NamedExpr(self, node: ast.NamedExpr) -> Any:
        value = self.variables[node.target.id] = self.visit(node.value)
        return value

    def on_Constant(self, node: ast.Constant) -> Any:
        return node.value

    def on_Name(self, node: ast.Name) -> Any:
        for names in (self.variables, self.scope, _BUILTINS):
            if node.id in names:
                if names[node.id] is Conflict:
                    raise KernelError(f"{node.id} has no single run-time type here")
                return names[node.id]
        raise KernelError(f"{node.id} is not set on every path to here")

    def items(self, nodes: list[ast.expr]) -> Iterator[Any]:
        for node in nodes:
            if isinstance(node, ast.Starred):
                yield from self.visit(node.value)
            else:
                yield self.visit(node)

    def on_Tuple(self, node: ast.Tuple) -> Any:
        return tuple(self.items(node.elts))

    def on_List(self, node: ast.List) -> Any:
        return list(self.items(node.elts))

    def on_ListComp(self, node: ast.ListComp) -> Any:
        (clause,) = node.generators
        outer, results = self.variables, []
        self.variables = dict(outer)
        for item in self.visit(clause.iter):
            self.assign(clause.target, item)
            if all(self.visit(condition) for condition in clause.ifs):
                results.append(self.visit(node.elt))
        self.variables = outer
        return results

    on_GeneratorExp = on_ListComp

    def on_BinOp(self, node: ast.BinOp) -> Any:
        return _OPERATORS[type(node.op)](self.visit(node.left), self.visit(node.right))

    def on_UnaryOp(self, node: ast.UnaryOp) -> Any:
        return _OPERATORS[type(node.op)](self.visit(node.operand))

    def on_Compare(self, node: ast.Compare) -> Any:
        terms = list(self.items([node.left, *node.comparators]))
        pairs = zip(node.ops, terms, terms[1:], strict=False)
        return reduce(operator.and_, (_OPERATORS[type(op)](a, b) for op, a, b in pairs))

    def on_BoolOp(self, node: ast.BoolOp, first: int = 0) -> Any:
        value = truth(self.visit(node.values[first]))
        if first == len(node.values) - 1:
            return value
        if isinstance(node.op, ast.And):
            return self.choose(value, lambda: self.on_BoolOp(node, first + 1), lambda: False)
        return self.choose(value, lambda: True, lambda: self.on_BoolOp(node, first + 1))

    def on_IfExp(self, node: ast.IfExp) -> Any:
        value = self.choose(
            self.visit(node.test), lambda: self.visit(node.body), lambda: self.visit(node.orelse)
        )
        if value is Conflict:
            raise KernelError("the two sides of the conditional have no common run-time type")
        return value

    def on_Call(self, node: ast.Call) -> Any:
        function = self.visit(node.func)
        if function is operations.pointer:
            return self.place(node.args[0])
        named = {str(keyword.arg): self.visit(keyword.value) for keyword in node.keywords}
        return function(*self.items(node.args), **named)

    def on_Slice(self, node: ast.Slice) -> Any:
        return slice(*(part and self.visit(part) for part in (node.lower, node.upper, node.step)))

    def on_Attribute(self, node: ast.Attribute) -> Any:
        return getattr(self.visit(node.value), node.attr)

    def on_Subscript(self, node: ast.Subscript) -> Any:
        if isinstance(node.slice, ast.Slice):
            return self.visit(node.value)[self.visit(node.slice)]
        return self.indexable(node.value)[self.visit(node.slice)]

    def indexable(self, node: ast.expr) -> Any:
        """Like `visit`, but a vector in memory stays there, so that one lane can be reached."""
        if isinstance(node, ast.Attribute):
            owner = self.visit(node.value)
            field = isinstance(owner, Value) and owner.ty.target.FIELDS.get(node.attr)
            if not field or field.count:
                return getattr(owner, node.attr)
            place = field_pointer(owner, node.attr)
        elif isinstance(node, ast.Subscript) and not isinstance(node.slice, ast.Slice):
            owner, index = self.indexable(node.value), self.visit(node.slice)
            if not (isinstance(owner, Value) and owner.ty.kind == "p"):
                return owner[index]
            place = owner + index
        else:
            return self.visit(node)
        target = place.ty.target
        if isinstance(target, Type) and target.count:
            return Value(pointer_to(target.element), place.ir)
        return read(place)

    def place(self, node: ast.expr) -> Any:
        """The address of a field or an element."""
        if isinstance(node, ast.Attribute):
            return field_pointer(self.visit(node.value), node.attr)
        if isinstance(node, ast.Subscript):
            owner = self.indexable(node.value)
            if isinstance(owner, Value) and owner.ty.kind == "p":
                return owner + self.visit(node.slice)
        raise KernelError("only a field, or an element behind a pointer, has an address")
