"""Memory operations: locals, unaligned and masked access, atomics, calls through pointers."""

from typing import Any

from .emitter import current
from .types import Address, Type, boolean, i32, pointer_to, u8, u64
from .values import Value, call, coerce, emit, offset_by, read, size_of, write


def local(target: Any, count: int = 1) -> Any:
    """A pointer to uninitialized room on the stack."""
    size = size_of(target) * count
    name = current().allocate(f"[{size} x i8]", 32 if size >= 32 else 16)
    return Value(pointer_to(target), name)


def table(content: bytes, target: Any) -> Any:
    """A pointer to constant data."""
    return Value(pointer_to(target), current().module.data(content))


def load(type_: Type, base: Any, offset: Any = 0) -> Any:
    """Reads a value that lies `offset` bytes after `base`, however it is aligned."""
    return read(offset_by(base, offset, type_))


def store(base: Any, offset: Any, value: Any) -> None:
    write(offset_by(base, offset, value.ty), value)


def fill_bytes(target: Any, byte: Any, size: Any) -> None:
    call("@llvm.memset.p0.i64", None, target, u8(byte), coerce(size, u64), boolean(False))


def prefetch(base: Any, offset: Any = 0) -> None:
    call("@llvm.prefetch.p0", None, offset_by(base, offset, u8), i32(0), i32(3), i32(1))


def masked_load(type_: Type, base: Any, mask: Any) -> Any:
    """Reads the lanes that `mask` names; the others are 0."""
    return call(f"@llvm.masked.load.{type_.suffix}.p0", type_, base, i32(1), mask, type_(0))


def masked_store(base: Any, value: Any, mask: Any) -> None:
    call(f"@llvm.masked.store.{value.ty.suffix}.p0", None, value, base, i32(1), mask)


def gather(type_: Type, base: Any, offsets: Any, mask: Any) -> Any:
    """Reads each lane that `mask` names at its own signed byte offset; the others are 0."""
    function, count = current(), type_.count
    pointers = f"<{count} x ptr>"
    name = function.assign(f"getelementptr i8, {base}, {offsets}")
    symbol = f"@llvm.masked.gather.{type_.suffix}.v{count}p0"
    function.module.declare(symbol, type_.ir, f"{pointers}, i32, {mask.ty.ir}, {type_.ir}")
    return emit(type_, f"call {type_.ir} {symbol}({pointers} {name}, i32 1, {mask}, {type_(0)})")


def atomic(operation: str, place: Any, value: Any) -> Any:
    """Applies one of LLVM's `atomicrmw` operations, and gives the old value."""
    value = coerce(value, place.ty.target)
    return emit(value.ty, f"atomicrmw {operation} {place}, {value} seq_cst")


def atomic_add(place: Any, value: Any) -> Any:
    return atomic("add", place, value)


def atomic_load(place: Any) -> Any:
    type_ = place.ty.target
    return emit(type_, f"load atomic {type_.ir}, {place} seq_cst, align {type_.size}")


def atomic_store(place: Any, value: Any) -> None:
    atomic("xchg", place, value)


def compare_exchange(place: Any, expected: Any, value: Any) -> Any:
    """Stores `value` if the place holds `expected`, and gives the old value."""
    type_ = place.ty.target
    operands = f"{place}, {coerce(expected, type_)}, {coerce(value, type_)}"
    pair = current().assign(f"cmpxchg {operands} seq_cst seq_cst")
    return emit(type_, f"extractvalue {{{type_.ir}, i1}} {pair}, 0")


def fence(ordering: str = "seq_cst") -> None:
    current().lines.append(f"fence {ordering}")


def call_pointer(function: Any, result: Type | None, *arguments: Any) -> Any:
    return call(Address(function).ir, result, *arguments, declare=False)
