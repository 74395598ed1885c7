"""Run-time values. Using a Python operator on one emits the instruction."""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from .emitter import current
from .types import KernelError, Target, Type, i64, number, pointer_to, u64

_ARITHMETIC = {
    # operator: float, signed, unsigned
    "+": ("fadd", "add", "add"),
    "-": ("fsub", "sub", "sub"),
    "*": ("fmul", "mul", "mul"),
    "/": ("fdiv", None, None),
    "//": (None, "sdiv", "udiv"),
    "%": ("frem", "srem", "urem"),
    "&": (None, "and", "and"),
    "|": (None, "or", "or"),
    "^": (None, "xor", "xor"),
    "<<": (None, "shl", "shl"),
    ">>": (None, "ashr", "lshr"),
    "==": ("fcmp oeq", "icmp eq", "icmp eq"),
    "!=": ("fcmp une", "icmp ne", "icmp ne"),
    "<": ("fcmp olt", "icmp slt", "icmp ult"),
    "<=": ("fcmp ole", "icmp sle", "icmp ule"),
    ">": ("fcmp ogt", "icmp sgt", "icmp ugt"),
    ">=": ("fcmp oge", "icmp sge", "icmp uge"),
}
_COLUMN = {"f": 0, "i": 1, "u": 2, "b": 2, "p": 2}
# Working these out here spares LLVM many lines of a shader.
_FOLDED = {"+": operator.add, "-": operator.sub, "*": operator.mul, "&": operator.and_}
_NEUTRAL = {"+": 0, "-": 0, "|": 0, "<<": 0, ">>": 0, "*": 1, "//": 1}


def _operator(symbol: str, reflected: bool = False) -> Callable[["Value", "Operand"], "Value"]:
    def apply(left: "Value", right: "Operand") -> "Value":
        return _binary(symbol, right, left) if reflected else _binary(symbol, left, right)

    return apply


# To mypy, `min` and `max` need comparisons that may give a bool.
_comparison: Callable[[str], Callable[["Value", object], Any]] = _operator  # type: ignore[assignment]


class Value:
    """A typed SSA value. `constant` holds its Python number where that is known.

    Integer `//` and `%` round toward zero, as in C.
    """

    __slots__ = ("constant", "ir", "ty")
    ty: Type
    ir: str
    constant: Any

    def __init__(self, type_: Type, ir: str, constant: Any = None) -> None:
        _set_type(self, type_)
        _set_ir(self, ir)
        _set_constant(self, constant)

    def __str__(self) -> str:
        return f"{self.ty.ir} {self.ir}"

    def __bool__(self) -> bool:
        raise KernelError("only a @kernel or @inline function can branch on a run-time value")

    __add__, __radd__ = _operator("+"), _operator("+", True)
    __sub__, __rsub__ = _operator("-"), _operator("-", True)
    __mul__, __rmul__ = _operator("*"), _operator("*", True)
    __truediv__, __rtruediv__ = _operator("/"), _operator("/", True)
    __floordiv__, __rfloordiv__ = _operator("//"), _operator("//", True)
    __mod__, __rmod__ = _operator("%"), _operator("%", True)
    __and__, __rand__ = _operator("&"), _operator("&", True)
    __or__, __ror__ = _operator("|"), _operator("|", True)
    __xor__, __rxor__ = _operator("^"), _operator("^", True)
    __lshift__, __rlshift__ = _operator("<<"), _operator("<<", True)
    __rshift__, __rrshift__ = _operator(">>"), _operator(">>", True)
    __eq__, __ne__ = _comparison("=="), _comparison("!=")
    __lt__, __le__ = _comparison("<"), _comparison("<=")
    __gt__, __ge__ = _comparison(">"), _comparison(">=")
    __iter__ = None

    def __neg__(self) -> "Value":
        return compute(self.ty, f"fneg {self}") if self.ty.kind == "f" else 0 - self

    def __invert__(self) -> "Value":
        return self ^ -1

    def __abs__(self) -> "Value":
        if self.ty.kind == "f":
            return intrinsic("fabs", self)
        return intrinsic("abs", self, constant(number("b", 1), False))

    def __getitem__(self, index: "Operand | slice") -> Any:
        """An element behind a pointer, a lane of a vector, or a slice of its lanes."""
        if isinstance(index, slice):
            return shuffle(self, range(self.ty.count)[index])
        if self.ty.kind == "p":
            return read(self + index)
        return compute(self.ty.element, f"extractelement {self}, {_index(index)}")

    def __setitem__(self, index: "Operand", value: "Operand") -> None:
        write(self + index, value)

    def __setattr__(self, name: str, value: "Operand") -> None:
        write(field_pointer(self, name), value)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return read_field(self, name)


Operand = Value | float  # a Python number takes the type of what it is used with
Rows = Sequence[Value]  # such as x, y and z, each a vector over the lanes

# Assigning to an attribute writes a field, so a value's own slots are set this way.
_set_constant, _set_ir, _set_type = (vars(Value)[name].__set__ for name in Value.__slots__)


def emit(type_: Type, instruction: str) -> Value:
    return Value(type_, current().assign(instruction))


def compute(type_: Type, instruction: str) -> Value:
    """As `emit`, for what depends on its operands alone, and so need not be said twice."""
    return Value(type_, current().assign_once(instruction))


def received() -> list[Any]:
    """The arguments of the function that is being emitted."""
    return [Value(type_, f"%p{index}") for index, type_ in enumerate(current().parameters)]


def constant(type_: Type, value: float) -> Value:
    return Value(type_, type_.literal(value), value)


def _integer(type_: Type, value: int) -> Value:
    """A constant, wrapped into its type's range."""
    half = 1 << type_.bits - 1 if type_.kind == "i" else 0
    return constant(type_, (value + half) % (1 << type_.bits) - half)


def call(symbol: str, result: Type | None, *arguments: Value, declare: bool = True) -> Any:
    function = current()
    returned = result.ir if result else "void"
    if declare:
        function.module.declare(symbol, returned, ", ".join(each.ty.ir for each in arguments))
    text = f"call {returned} {symbol}({', '.join(map(str, arguments))})"
    if result:
        return emit(result, text)
    function.lines.append(text)
    return None


def intrinsic(name: str, *arguments: Value) -> Value:
    """Calls an LLVM intrinsic that returns the type of its first argument."""
    type_ = arguments[0].ty
    return call(f"@llvm.{name}.{type_.suffix}", type_, *arguments)


def shuffle(first: Value, lanes: Sequence[int], second: Value | None = None) -> Value:
    """Picks lanes by constant index; those of `second` follow those of `first`."""
    other = f"{first.ty.ir} poison" if second is None else second
    picks = ", ".join(f"i32 {lane}" for lane in lanes)
    return compute(
        first.ty.lanes(len(lanes)),
        f"shufflevector {first}, {other}, <{len(lanes)} x i32> <{picks}>",
    )


def with_lane(vector: Value, index: Operand, value: Operand) -> Value:
    lane = coerce(value, vector.ty.element)
    return emit(vector.ty, f"insertelement {vector}, {lane}, {_index(index)}")


def _index(index: Operand) -> str:
    if not isinstance(index, Value):
        return f"i32 {index}"
    return str(index)


def splat(value: Value, count: int) -> Value:
    if value.ty.count == count:
        return value
    if value.ty.count or value.ty.kind == "p":
        raise KernelError(f"cannot make {count} lanes of {value.ty}")
    type_ = value.ty.lanes(count)
    if value.constant is not None:
        return Value(type_, f"splat ({value})", value.constant)
    function, vector = current(), type_.ir
    single = function.assign_once(f"insertelement {vector} poison, {value}, i32 0")
    spreading = f"shufflevector {vector} {single}, {vector} poison, <{count} x i32> zeroinitializer"
    return Value(type_, function.assign_once(spreading))


def convert(value: Operand, type_: Type) -> Value:
    """Converts by value, as a C cast does."""
    if not isinstance(value, Value):
        return constant(type_, value)
    source = value.ty
    if source is type_:
        return value
    if type_.count != source.count:
        return splat(convert(value, type_.element) if not source.count else value, type_.count)
    if value.constant is not None and source.kind in "iu" and type_.kind in "iu":
        return _integer(type_, _integer(source, value.constant).constant)
    if source.ir == type_.ir:
        return Value(type_, value.ir)
    if type_.kind == "b":
        return value != 0
    if "p" in (source.kind, type_.kind):
        operation = "ptrtoint" if source.kind == "p" else "inttoptr"
    elif source.kind == "f" and type_.kind == "f":
        operation = "fpext" if type_.bits > source.bits else "fptrunc"
    elif source.kind == "f":
        # Out of range is poison to LLVM; frozen, it is merely some number.
        operation = "fptosi" if type_.kind == "i" else "fptoui"
        return emit(type_, f"freeze {emit(type_, f'{operation} {value} to {type_.ir}')}")
    elif type_.kind == "f":
        operation = "sitofp" if source.kind == "i" else "uitofp"
    elif type_.bits < source.bits:
        operation = "trunc"
    else:
        operation = "sext" if source.kind == "i" else "zext"
    return compute(type_, f"{operation} {value} to {type_.ir}")


def coerce(value: Operand, type_: Type) -> Value:
    """The conversions that need no cast: from literals, and within one family of types."""
    if not isinstance(value, Value):
        return constant(type_, value)
    source = value.ty
    if source is type_:
        return value
    is_related = source.kind == type_.kind or (source.kind in "iu" and type_.kind in "iu")
    if not is_related or source.count not in (0, type_.count):
        raise KernelError(f"expected {type_}, got {source}")
    return convert(value, type_)


def construct(type_: Type, parts: Sequence[Operand]) -> Value:
    """What calling a type does: converts one value, or fills a vector lane by lane."""
    if len(parts) == 1:
        return convert(parts[0], type_)
    if len(parts) != type_.count:
        raise KernelError(f"{type_} takes 1 or {type_.count} values, not {len(parts)}")
    lanes = [constant(type_.element, 0 if isinstance(part, Value) else part) for part in parts]
    vector = Value(type_, f"<{', '.join(map(str, lanes))}>")
    for index, part in enumerate(parts):
        if isinstance(part, Value):
            vector = with_lane(vector, index, convert(part, type_.element))
    return vector


Type.construct = construct


def unify(*operands: Operand) -> list[Value]:
    """Brings operands to one type: the widest element, and the lanes of any vector."""
    widest, count = None, 0
    for operand in operands:
        if isinstance(operand, Value):
            type_ = operand.ty
            count = count or type_.count
            if widest is None or type_.bits > widest.bits:
                widest = type_
    if widest is None:
        raise KernelError("give a constant a type, as in u32(0)")
    if widest.count != count and widest.kind != "p":
        widest = widest.lanes(count)
    return [coerce(operand, widest) for operand in operands]


def _binary(symbol: str, left: Operand, right: Operand) -> Value:
    if not isinstance(left, Value):
        left, right = unify(left, right)
    elif left.ty.kind == "p" and symbol in "+-":
        return advance(left, right if symbol == "+" else -coerce(right, i64))
    elif not isinstance(right, Value):
        right = constant(left.ty, right)
    elif left.ty is not right.ty:
        left, right = unify(left, right)
    type_ = left.ty
    if type_.kind in "iu":
        if right.constant is None:
            if left.constant == 0 and symbol in "+|":
                return right
        elif left.constant is not None and symbol in _FOLDED:
            return _integer(type_, _FOLDED[symbol](left.constant, right.constant))
        elif right.constant == _NEUTRAL.get(symbol):
            return left
    instruction = _ARITHMETIC[symbol][_COLUMN[type_.kind]]
    if instruction is None:
        raise KernelError(f"{type_} has no operator {symbol}")
    result = type_.of("b", 1) if " " in instruction else type_
    return compute(result, f"{instruction} {type_.ir} {left.ir}, {right.ir}")


def size_of(target: Target) -> int:
    return int(target.size if isinstance(target, Type) else target.SIZE)


def offset_by(pointer: Value, offset: Operand, target: Target) -> Value:
    """A pointer to a `target` that lies `offset` bytes after `pointer`."""
    if isinstance(offset, Value):
        if offset.constant is None:
            return compute(
                pointer_to(target), f"getelementptr i8, {pointer}, {coerce(offset, u64)}"
            )
        offset = coerce(offset, u64).constant
    if offset == 0:
        return Value(pointer_to(target), pointer.ir)
    return compute(pointer_to(target), f"getelementptr i8, ptr {pointer.ir}, i64 {offset:d}")


def advance(pointer: Value, count: Operand) -> Value:
    target = pointer.ty.target
    if not isinstance(count, Value):
        return offset_by(pointer, count * size_of(target), target)
    step = f"[{size_of(target)} x i8]"
    return compute(pointer.ty, f"getelementptr {step}, {pointer}, {coerce(count, u64)}")


def read(pointer: Value) -> Any:
    """What a pointer points at. A struct is held by reference, so that is the pointer itself."""
    target = pointer.ty.target
    if not isinstance(target, Type):
        return pointer
    return emit(target, f"load {target.ir}, {pointer}, align 1")


def write(pointer: Value, value: Operand) -> None:
    target = pointer.ty.target
    if isinstance(target, Type):
        current().lines.append(f"store {coerce(value, target)}, {pointer}, align 1")
    else:
        copy_bytes(pointer, value, target.SIZE)


def copy_bytes(target: Any, source: Any, size: Operand) -> None:
    volatile = constant(number("b", 1), False)
    call("@llvm.memcpy.p0.p0.i64", None, target, source, coerce(size, u64), volatile)


def field_pointer(owner: Value, name: str) -> Value:
    field = getattr(owner.ty.target, "FIELDS", {}).get(name)
    if field is None:
        raise KernelError(f"{owner.ty} has no field {name}")
    return offset_by(owner, field.offset, field.type)


def read_field(owner: Value, name: str) -> Any:
    pointer = field_pointer(owner, name)
    return pointer if owner.ty.target.FIELDS[name].count else read(pointer)
