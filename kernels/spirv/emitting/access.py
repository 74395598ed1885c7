"""Loads and stores, in the cheapest form that what is known of their addresses allows.

| Addresses | Form |
| one for all lanes | a scalar access |
| consecutive | a vector access |
| any, of two to four neighbouring words | a short vector for each lane, and a transposition |
| any | a gather, or a loop over the lanes |
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from ...interface.faults import outside_buffers
from ...interface.root import EXACT_BOUNDS
from ...language import (
    Address,
    Mask8,
    Ptr,
    Type,
    all_lanes,
    any_lane,
    as_kind,
    bit_length,
    bits_mask,
    boolean,
    fence,
    gather,
    i32,
    i64,
    kernel,
    load,
    local,
    mask_bits,
    masked_load,
    select,
    set_bits,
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
    unrolled,
)
from ...language.values import emit
from ...limits import LANES
from ..errors import ShaderError
from ..reading.trees import Leaf, Mask, Tree, leaves_of
from ..reading.types import Shape
from .lanes import is_wide, lane_numbers, narrowed, only_if, resized, widened
from .pointers import Pointer
from .private import load_private, store_private

if TYPE_CHECKING:
    from .translator import Translator


_HALF_RANGE = 1 << 31


def zeros() -> Leaf:
    return table(bytes(32), u8)


def _load_constant(type_: Type, address: Leaf) -> Leaf:
    return emit(type_, f"load {type_.ir}, {Address(address)}, align 1, !invariant.load !{{}}")


def read_words(type_: Type, address: Leaf, count: int, mask: Mask | None) -> list[Leaf]:
    """Reads from the driver's own tables, which do not change under a shader."""
    places = [address + index * type_.size for index in range(count)]
    if mask is not None and is_wide(address):
        return [gather(type_.lanes(LANES), Address(0), place, mask) for place in places]
    return [_load_constant(type_, place) for place in places]


@kernel
def _load_rows(target: Ptr[u32x8], addresses: u64x8, mask: Mask8) -> None:
    """Reads four words in each lane. Memory always has some slack after its end."""
    addresses = select(mask, addresses, u64(zeros()))
    columns = transpose([load(u32x4, Address(addresses[lane])) for lane in unrolled(LANES)])
    for index in unrolled(4):
        target[index] = columns[index]


@kernel
def _store_rows(source: Ptr[u32x8], addresses: u64x8, mask: Mask8, count: int) -> None:
    addresses = select(mask, addresses, u64(local(u32x4)))
    rows = transpose_back([source[min(index, count - 1)] for index in unrolled(4)])
    for lane in unrolled(LANES):
        store(Address(addresses[lane]), 0, rows[lane][:count])


@kernel
def _load_lanes(target: Address, addresses: u64x8, mask: Mask8, type_: Type) -> None:
    values = Ptr[type_](target)
    for lane in set_bits(mask_bits(mask)):
        values[lane] = load(values.ty.target, Address(addresses[lane]))


@kernel
def _store_lanes(source: Address, addresses: u64x8, mask: Mask8, type_: Type) -> None:
    for lane in set_bits(mask_bits(mask)):
        store(Address(addresses[lane]), 0, Ptr[type_](source)[lane])


def _spilled(values: list[Leaf]) -> Leaf:
    memory = local(values[0].ty, max(len(values), 4))
    for index, value in enumerate(values):
        memory[index] = value
    return memory


class _Run:
    """Neighbouring scalars of one size, which are accessed together as unsigned integers."""

    def __init__(
        self, translator: "Translator", pointer: Pointer, at: int, shapes: list[Shape]
    ) -> None:
        self.pointer, self.shapes = pointer, shapes
        self.type = shapes[0].stored.of("u")
        self.wide = self.type.lanes(LANES)
        self.size = self.type.size * len(shapes)
        self.offset = pointer.offset + at if at else pointer.offset
        self.step, self.active = pointer.step, translator.mask
        self.is_regular = not (is_wide(pointer.base) or is_wide(self.offset))
        self.allowed = self._check(translator)

    def lane_offsets(self) -> Leaf:
        return self.offset + lane_numbers() * self.step if self.step else self.offset

    def start(self) -> Leaf:
        """The address in the first lane, if the run is regular. Inactive, it may lie before 0."""
        if self.pointer.physical or not self.step or self.active.constant:
            return self.pointer.base + u64(self.offset)
        # Offsets wrap at 32 bits, and only that of an active lane is sure to be a true one.
        before = i32(narrowed(lane_numbers(), self.active)) * self.step
        return self.pointer.base + u64(self.offset + before) - u64(i64(before))

    def addresses(self) -> Leaf:
        if self.is_regular:
            return u64x8(*(lane * self.step for lane in range(LANES))) + self.start()
        return widened(self.pointer.base + self._long(self.lane_offsets()))

    def _long(self, offsets: Leaf) -> Leaf:
        """Those from a physical address may be negative."""
        return resized(as_kind(offsets, "i" if self.pointer.physical else "u"), u64)

    def _check(self, translator: "Translator") -> Leaf | None:
        """Where the access is within bounds, or None if that is not to be checked."""
        pointer, stage = self.pointer, translator.stage
        if pointer.physical and translator.options.checked:
            addresses = self.addresses()
            outside = outside_buffers(stage.root.report, addresses, self.size, translator.mask)
            stage.check(
                bits_mask(outside), "the address {:#x} is outside any live buffer", addresses
            )
        if pointer.limit is None:
            return None
        offsets = self.lane_offsets()
        allowed = (offsets < pointer.limit) & (pointer.limit - offsets >= self.size)
        if not translator.options.bounds:
            message = "the address {:#x} is outside its buffer range of {} bytes"
            stage.check(~allowed, message, pointer.base + resized(offsets, u64), pointer.limit)
        return allowed

    def load(self, mask: Mask) -> list[Leaf]:
        type_, count = self.type, len(self.shapes)
        if (
            self.is_regular
            and not self.step
            and not (self.allowed is not None and is_wide(self.allowed))
        ):
            start = self.start()
            if self.allowed is not None:
                start = select(self.allowed, start, u64(zeros()))
            read = (
                _load_constant
                if self.pointer.constant
                else lambda kind, at: load(kind, Address(at))
            )
            return [read(type_, start + index * type_.size) for index in range(count)]
        mask = mask if self.allowed is None else mask & self.allowed
        if count > 1:
            columns = local(u32x8, 4)
            _load_rows(columns, self.addresses(), mask)
            return [columns[index] for index in range(count)]
        if self.is_regular and self.step == type_.size and (type_.bits >= 32 or mask.constant):
            return [masked_load(self.wide, Address(self.start()), mask)]
        if type_.bits < 32:
            values = _spilled([self.wide(0)])
            _load_lanes(Address(values), self.addresses(), mask, type_)
            return [values[0]]
        if is_wide(self.pointer.base):
            return [gather(self.wide, Address(0), self.addresses(), mask)]
        # A gather's offsets are signed, so they count from the middle of the longest range.
        middle = 0 if self.pointer.physical else _HALF_RANGE
        offsets = widened(self.lane_offsets()) - middle
        return [gather(self.wide, Address(self.pointer.base + middle), offsets, mask)]

    def store(self, values: list[Leaf], mask: Mask) -> None:
        mask = mask if self.allowed is None else mask & self.allowed
        if self.is_regular and not self.step:
            with only_if(any_lane(mask)):
                last = bit_length(mask_bits(mask)) - 1
                for index, value in enumerate(values):
                    store(
                        Address(self.start()),
                        index * self.type.size,
                        value[last] if is_wide(value) else value,
                    )
        elif len(values) > 1:
            _store_rows(_spilled([*map(widened, values)]), self.addresses(), mask, len(values))
        elif self.is_regular and self.step == self.type.size:
            value, everyone = widened(values[0]), all_lanes(mask)
            with only_if(everyone):
                store(Address(self.start()), 0, value)
            with only_if(~everyone):
                _store_lanes(Address(_spilled([value])), self.addresses(), mask, self.type)
        else:
            _store_lanes(Address(_spilled([widened(values[0])])), self.addresses(), mask, self.type)


def _runs(translator: "Translator", pointer: Pointer) -> Iterator[_Run]:
    exact = pointer.limit is not None and translator.options.bounds == EXACT_BOUNDS
    longest = 1 if exact else 4
    start, shapes = 0, list[Shape]()
    for at, shape in pointer.shape.leaves(pointer.matrix):
        joins = shape.size == 4 and shapes and shapes[0].size == 4 and at == start + 4 * len(shapes)
        if shapes and not (joins and len(shapes) < longest):
            yield _Run(translator, pointer, start, shapes)
            shapes = []
        start, shapes = start if shapes else at, [*shapes, shape]
    if shapes:
        yield _Run(translator, pointer, start, shapes)


def scalar_access(translator: "Translator", pointer: Pointer) -> tuple[Leaf, Mask]:
    """For atomics: each lane's address, and the lanes that may use theirs."""
    if pointer.per_lane:
        raise ShaderError("an atomic instruction acts on an invocation's own memory")
    (run,) = _runs(translator, pointer)
    return (
        run.addresses(),
        translator.mask if run.allowed is None else translator.mask & run.allowed,
    )


def _keep_order(pointer: Pointer) -> None:
    """The CPU's caches are coherent, so only LLVM must be kept from merging or moving accesses."""
    if pointer.coherent or pointer.shape.has_coherent_part:
        fence('syncscope("singlethread") seq_cst')


def load_value(translator: "Translator", pointer: Pointer) -> Tree:
    _keep_order(pointer)
    mask = translator.mask
    if pointer.per_lane:
        scalars = pointer.shape.leaves()
        words = (load_private(pointer, at, each.stored.of("u"), mask) for at, each in scalars)
    else:
        words = (word for run in _runs(translator, pointer) for word in run.load(mask))
    return pointer.shape.build(
        lambda type_: next(words) != 0 if type_ is boolean else as_kind(next(words), type_.kind)
    )


def store_value(translator: "Translator", pointer: Pointer, value: Tree) -> None:
    words = (
        resized(leaf, u32) if leaf.ty.kind == "b" else as_kind(leaf, "u")
        for leaf in leaves_of(value)
    )
    if pointer.per_lane:
        for (at, _), word in zip(pointer.shape.leaves(), words, strict=True):
            store_private(pointer, at, word, translator.mask)
        return
    mask = translator.stage.effective(translator.mask)
    for run in _runs(translator, pointer):
        run.store([next(words) for _ in run.shapes], mask)
    _keep_order(pointer)
