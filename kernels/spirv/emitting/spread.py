"""Accesses at a different address in each lane, of one to four neighbouring units.

Each lane gets a load or store of its own: on many CPUs a gather is slower, and it moves only one
unit. No byte is touched that an active lane does not ask for, but the first few of a buffer.
"""

from ...language import (
    Address,
    Mask8,
    Ptr,
    Rows,
    Type,
    Value,
    any_lane,
    bit_cast,
    cold,
    inline,
    kernel,
    load,
    local,
    mask_bits,
    select,
    set_bits,
    shuffle,
    store,
    table,
    transpose,
    transpose_back,
    u8,
    u32,
    u32x4,
    u32x8,
    u64,
    u64x8,
    unlikely,
    unrolled,
)
from ...language.values import intrinsic
from ...limits import LANES
from ..reading.trees import Leaf, Mask
from .lanes import widened


def zeros() -> Leaf:
    return table(bytes(32), u8)


def room_for(size: int, limit: Leaf) -> Leaf:
    """The offsets below this have so many bytes before the limit."""
    return intrinsic("usub.sat", limit, limit.ty(size - 1))


def _columns(places: Rows, unit: Type, count: int) -> list[Value]:
    if count == 1:
        return [unit.lanes(LANES)(*(load(unit, place) for place in places))]
    if count == 2:
        pairs = [load(u64, place) for place in places]
        low, high = (
            bit_cast(u64.lanes(4)(*(pairs[lane] for lane in lanes)), u32x8)
            for lanes in ((0, 1, 4, 5), (2, 3, 6, 7))
        )
        return [
            shuffle(low, [at + odd for at in (0, 2, 8, 10, 4, 6, 12, 14)], high) for odd in (0, 1)
        ]
    rows = [load(unit.lanes(count), place) for place in places]
    return transpose([shuffle(row, (0, 1, 2, 3)) if count == 3 else row for row in rows])[:count]


@inline
def _read(target: Address, places: Rows, unit: Type, count: int) -> None:
    for index, column in enumerate(_columns(places, unit, count)):
        Ptr[column.ty](target)[index] = column


@kernel
def _read_anywhere(target: Address, addresses: u64x8, mask: Mask8, unit: Type, count: int) -> None:
    addresses = select(mask, addresses, u64(zeros()))
    _read(target, [Address(addresses[lane]) for lane in unrolled(LANES)], unit, count)


@kernel
def _read_within(
    target: Address, base: Address, offsets: u32x8, mask: Mask8, unit: Type, count: int
) -> None:
    offsets = select(mask, offsets, 0)
    _read(target, [base + offsets[lane] for lane in unrolled(LANES)], unit, count)


@cold
def _move_what_fits(
    values: Address,
    base: Address,
    offsets: u32x8,
    limit: u32,
    mask: Mask8,
    count: u32,
    unit: Type,
    writes: bool,
) -> None:
    """One unit at a time. Those past the limit read as 0."""
    for lane in set_bits(mask_bits(mask)):
        for index in range(count):
            own, offset = (
                Ptr[unit](values) + (LANES * index + lane),
                u64(offsets[lane]) + index * unit.size,
            )
            if offset + unit.size > limit:
                own[0] = 0
            elif writes:
                store(base, offset, own[0])
            else:
                own[0] = load(unit, base, offset)


@kernel
def _read_checked(
    target: Address, base: Address, offsets: u32x8, limit: u32, mask: Mask8, unit: Type, count: int
) -> None:
    offsets = select(mask, offsets, 0)
    if unlikely(any_lane(offsets >= room_for(count * unit.size, limit))):
        # Through a copy, so that the target can stay in registers on the usual path.
        fitting = local(unit.lanes(LANES), count)
        _move_what_fits(fitting, base, offsets, limit, True, count, unit, False)
        for index in unrolled(count):
            Ptr[unit.lanes(LANES)](target)[index] = fitting[index]
    else:
        _read(target, [base + offsets[lane] for lane in unrolled(LANES)], unit, count)


def read_anywhere(addresses: Leaf, mask: Mask, unit: Type, count: int) -> list[Leaf]:
    target = local(unit.lanes(LANES), count)
    _read_anywhere(target, addresses, mask, unit, count)
    return [target[index] for index in range(count)]


def read_within(
    base: Leaf, offsets: Leaf, limit: Leaf | None, mask: Mask, unit: Type, count: int
) -> list[Leaf]:
    """All lanes read one buffer."""
    target = local(unit.lanes(LANES), count)
    if limit is None:
        _read_within(target, Address(base), offsets, mask, unit, count)
    else:
        _read_checked(target, Address(base), offsets, limit, mask, unit, count)
    return [target[index] for index in range(count)]


def read_stepped(start: Leaf, step: int, unit: Type, count: int) -> list[Leaf]:
    """For when all lanes may."""
    return _columns([Address(start) + lane * step for lane in range(LANES)], unit, count)


def _write(places: Rows, columns: Rows) -> None:
    if len(columns) == 1:
        rows = [columns[0][lane] for lane in range(LANES)]
    else:
        rows = [row[: len(columns)] for row in transpose_back([*columns, *columns][:4])]
    for place, row in zip(places, rows, strict=True):
        store(place, 0, row)


def write_stepped(start: Leaf, step: int, values: Rows) -> None:
    _write([Address(start) + lane * step for lane in range(LANES)], values)


@kernel
def _write_anywhere(source: Address, addresses: u64x8, mask: Mask8, unit: Type, count: int) -> None:
    addresses, columns = select(mask, addresses, u64(local(u32x4))), Ptr[unit.lanes(LANES)](source)
    places = [Address(addresses[lane]) for lane in unrolled(LANES)]
    _write(places, [columns[index] for index in unrolled(count)])


def _spilled(values: Rows) -> Leaf:
    memory = local(widened(values[0]).ty, len(values))
    for index, value in enumerate(values):
        memory[index] = value
    return memory


def write_anywhere(addresses: Leaf, values: Rows, mask: Mask) -> None:
    _write_anywhere(_spilled(values), addresses, mask, values[0].ty.element, len(values))


@inline
def write_what_fits(base: Leaf, offsets: Leaf, limit: Leaf, values: Rows, mask: Mask) -> None:
    if unlikely(any_lane(mask)):
        unit = values[0].ty.element
        _move_what_fits(
            _spilled(values), Address(base), offsets, limit, mask, len(values), unit, True
        )
