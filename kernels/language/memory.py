"""Memory operations: locals, unaligned and masked access, atomics, calls through pointers."""

from typing import Any

from .emitter import current
from .operations import select
from .types import Address, Target, Type, boolean, i32, pointer_to, u8, u64
from .values import Operand, Value, call, coerce, emit, offset_by, read, size_of, write

Place = Any  # a pointer, or a struct, which a kernel holds by reference


def local(target: Target, count: int = 1) -> Any:
    """A pointer to uninitialized room on the stack."""
    size = size_of(target) * count
    name = current().allocate(f"[{size} x i8]", 32 if size >= 32 else 16)
    return Value(pointer_to(target), name)


def table(content: bytes, target: Target) -> Any:
    """A pointer to constant data."""
    return Value(pointer_to(target), current().module.data(content))


def load(type_: Type, base: Place, offset: Operand = 0) -> Any:
    """Reads a value that lies `offset` bytes after `base`, however it is aligned."""
    return read(offset_by(base, offset, type_))


def load_volatile(place: Value) -> Value:
    """Really reads, each time, but orders nothing."""
    type_ = place.ty.target
    return emit(type_, f"load volatile {type_.ir}, {place}, align 1")


def store(base: Place, offset: Operand, value: Value) -> None:
    write(offset_by(base, offset, value.ty), value)


def spill(value: Value) -> Any:
    """A pointer to a copy on the stack, which LLVM does not turn back into registers."""
    name = current().allocate(value.ty.ir, 16)  # any more, and the function must align its stack
    current().lines.append(f"store volatile {value}, ptr {name}, align 16")
    return Value(pointer_to(value.ty.element), name)


def fill_bytes(target: Place, byte: Operand, size: Operand) -> None:
    call("@llvm.memset.p0.i64", None, target, u8(byte), coerce(size, u64), boolean(False))


def prefetch(base: Place, offset: Operand = 0) -> None:
    call("@llvm.prefetch.p0", None, offset_by(base, offset, u8), i32(0), i32(3), i32(1))


def masked_load(type_: Type, base: Place, mask: Value) -> Value:
    """Reads the lanes that `mask` names; the others are 0."""
    return call(f"@llvm.masked.load.{type_.suffix}.p0", type_, base, i32(1), mask, type_(0))


def masked_store(base: Place, value: Value, mask: Value) -> None:
    call(f"@llvm.masked.store.{value.ty.suffix}.p0", None, value, base, i32(1), mask)


def gather(type_: Type, base: Place, offsets: Value, mask: Value) -> Value:
    """Reads each lane that `mask` names at its own signed byte offset; the others are 0."""
    function, count = current(), type_.count
    pointers = f"<{count} x ptr>"
    name = function.assign(f"getelementptr i8, {base}, {offsets}")
    symbol = f"@llvm.masked.gather.{type_.suffix}.v{count}p0"
    function.module.declare(symbol, type_.ir, f"{pointers}, i32, {mask.ty.ir}, {type_.ir}")
    return emit(type_, f"call {type_.ir} {symbol}({pointers} {name}, i32 1, {mask}, {type_(0)})")


def atomic(operation: str, place: Value, value: Operand) -> Value:
    """Applies one of LLVM's `atomicrmw` operations, and gives the old value."""
    value = coerce(value, place.ty.target)
    return emit(value.ty, f"atomicrmw {operation} {place}, {value} seq_cst")


def atomic_add(place: Value, value: Operand) -> Value:
    return atomic("add", place, value)


def atomic_load(place: Value) -> Value:
    type_ = place.ty.target
    return emit(type_, f"load atomic {type_.ir}, {place} seq_cst, align {type_.size}")


def atomic_store(place: Value, value: Operand) -> None:
    atomic("xchg", place, value)


def compare_exchange(place: Value, expected: Operand, value: Operand) -> Value:
    """Stores `value` if the place holds `expected`, and gives the old value."""
    type_ = place.ty.target
    operands = f"{place}, {coerce(expected, type_)}, {coerce(value, type_)}"
    pair = current().assign(f"cmpxchg {operands} seq_cst seq_cst")
    return emit(type_, f"extractvalue {{{type_.ir}, i1}} {pair}, 0")


def fence(ordering: str = "seq_cst") -> None:
    current().lines.append(f"fence {ordering}")


def call_pointer(function: Value, result: Type | None, *arguments: Place) -> Any:
    return call(Address(function).ir, result, *arguments, declare=False)


def blend_into(place: Value, value: Operand, mask: Value) -> None:
    """Sets some lanes of a vector that no other thread uses.

    The load is volatile, or LLVM would make a masked store, which takes AMD's CPUs tens of cycles.
    """
    type_ = place.ty.target
    if mask.constant:
        place[0] = type_(value)
    else:
        place[0] = select(mask, type_(value), load_volatile(place))
