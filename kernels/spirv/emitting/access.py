"""Loads and stores, in the cheapest form that what is known of their addresses allows.

| Addresses | Form |
| one for all lanes | a scalar access |
| consecutive | a vector access |
| any | a scalar or a short vector for each lane, and a transposition |
"""

import operator
from collections.abc import Iterator, Sequence
from functools import reduce
from typing import TYPE_CHECKING

from ...interface.faults import outside_buffers
from ...interface.root import EXACT_BOUNDS
from ...language import (
    Address,
    Rows,
    Type,
    all_lanes,
    any_lane,
    as_kind,
    bit_length,
    bits_mask,
    boolean,
    fence,
    has_feature,
    i32,
    i64,
    inline,
    load,
    local,
    mask_bits,
    masked_load,
    masked_store,
    select,
    store,
    u8,
    u32,
    u64,
    u64x8,
)
from ...language.values import compute, intrinsic
from ...limits import LANES
from ..errors import ShaderError
from ..reading.trees import Leaf, Mask, Tree, leaves_of
from ..reading.types import Shape
from .holes import lanes_in_holes, undo_writes
from .lanes import is_wide, lane_numbers, narrowed, only_if, resized, widened
from .pointers import SHARED_MEMORY, STORAGE_MEMORY, Pointer
from .private import load_private, store_private
from .spread import (
    read_anywhere,
    read_stepped,
    read_within,
    room_for,
    write_anywhere,
    write_stepped,
    write_what_fits,
    zeros,
)

if TYPE_CHECKING:
    from .translator import Translator


_RUN_BYTES = 16


def load_constant(type_: Type, address: Leaf) -> Leaf:
    return compute(type_, f"load {type_.ir}, {Address(address)}, align 1, !invariant.load !{{}}")


def _regrouped(leaves: Rows, type_: Type) -> list[Leaf]:
    """The same bits as unsigned integers of another size."""
    bits = leaves[0].ty.bits
    if bits >= type_.bits:
        return [resized(each >> at, type_) for each in leaves for at in range(0, bits, type_.bits)]
    count = type_.bits // bits
    placed = [resized(each, type_) << (at % count * bits) for at, each in enumerate(leaves)]
    return [reduce(operator.or_, placed[at : at + count]) for at in range(0, len(leaves), count)]


def read_words(type_: Type, address: Leaf, count: int, mask: Mask | None) -> list[Leaf]:
    """Reads from the driver's own tables, which do not change under a shader."""
    if mask is not None and is_wide(address):
        return _regrouped(read_anywhere(address, mask, u32, count * type_.size // 4), type_)
    return [load_constant(type_, address + index * type_.size) for index in range(count)]


class _Run:
    """Neighbouring scalars of one size, which are accessed together as unsigned integers."""

    def __init__(
        self, translator: "Translator", pointer: Pointer, at: int, shapes: list[Shape]
    ) -> None:
        self.pointer, self.shapes, self.at = pointer, shapes, at
        self.type = shapes[0].stored.of("u")
        self.size = self.type.size * len(shapes)
        self.unit = self.type if self.size < 4 else u32  # that varying accesses move
        self.is_exact = translator.options.bounds == EXACT_BOUNDS
        self.step, self.active = pointer.step, translator.mask
        self.is_regular = not (is_wide(pointer.base) or is_wide(pointer.start))
        if translator.options.checked:
            self._check(translator)

    @property
    def offset(self) -> Leaf:
        return self.pointer.start + (self.pointer.displacement + self.at)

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

    def _check(self, translator: "Translator") -> None:
        pointer, stage = self.pointer, translator.stage
        if pointer.physical:
            addresses = self.addresses()
            outside = outside_buffers(stage.root.report, addresses, self.size, translator.mask)
            stage.check(
                bits_mask(outside), "the address {:#x} is outside any live buffer", addresses
            )
        if pointer.limit is not None and not translator.options.bounds:
            message = "the address {:#x} is outside its buffer range of {} bytes"
            address = pointer.base + resized(self.lane_offsets(), u64)
            stage.check(~self.allowed(translator.mask), message, address, pointer.limit)

    def note(
        self, translator: "Translator", written: Sequence[Leaf] = (), atomic: bool = False
    ) -> None:
        """Tells the search for races."""
        memory, stage = self.pointer.memory, translator.stage
        if not (translator.options.finds_races and memory):
            return
        from .marking import IS_ATOMIC, WRITES, note_access, note_uniform_read

        how = bool(written) * WRITES | atomic * IS_ATOMIC
        if self.is_uniform and not how and memory != SHARED_MEMORY:
            fits = self._fitting()[-1]
            size = u64(self.size) if fits is None else select(fits, u64(self.size), 0)
            note_uniform_read(stage, memory, self.start(), size)
        else:
            words = written or [self.type(0)] * len(self.shapes)
            note_access(stage, memory, how, self.addresses(), words, self.allowed(translator.mask))

    def allowed(self, mask: Mask) -> Mask:
        """Of some lanes, those whose run lies wholly within its buffer."""
        limit = self.pointer.limit
        return mask if limit is None else mask & (self.lane_offsets() < room_for(self.size, limit))

    @property
    def is_uniform(self) -> bool:
        limit = self.pointer.limit
        return self.is_regular and not self.step and (limit is None or not is_wide(limit))

    @property
    def is_consecutive(self) -> bool:
        return self.is_regular and self.step == self.size == self.unit.size

    def _fitting(self) -> list[Leaf | None]:
        """Of a uniform run: whether each scalar is within bounds, if that is to be checked."""
        limit, count = self.pointer.limit, len(self.shapes)
        if limit is None:
            return [None] * count
        room = intrinsic("usub.sat", limit, self.offset)
        if self.is_exact:
            return [room >= (index + 1) * self.type.size for index in range(count)]
        return [room >= self.size] * count

    def _split(self, translator: "Translator") -> list["_Run"]:
        return [
            _Run(translator, self.pointer, self.at + index * self.type.size, [each])
            for index, each in enumerate(self.shapes)
        ]

    def _must_split(self) -> bool:
        """Lanes with different buffers check a whole run, which is too rough for exact bounds."""
        limit = self.pointer.limit
        apart = limit is not None and (is_wide(limit) or is_wide(self.pointer.base))
        return self.is_exact and len(self.shapes) > 1 and apart

    def load(self, translator: "Translator") -> list[Leaf]:
        pointer, mask, count = self.pointer, translator.mask, self.size // self.unit.size
        self.note(translator)
        if self.is_uniform:
            return self._load_scalars()
        if self._must_split():
            return [leaf for run in self._split(translator) for leaf in run.load(translator)]
        if self.is_consecutive and (self.unit is u32 or has_feature("avx512bw")):
            units = [masked_load(self.unit.lanes(LANES), Address(self.start()), self.allowed(mask))]
        elif self.is_regular and pointer.limit is None and mask.constant:
            units = read_stepped(self.start(), self.step, self.unit, count)
        elif (
            pointer.physical
            or is_wide(pointer.base)
            or (pointer.limit is not None and is_wide(pointer.limit))
        ):
            units = read_anywhere(self.addresses(), self.allowed(mask), self.unit, count)
        else:
            offsets = widened(self.lane_offsets())
            units = read_within(pointer.base, offsets, pointer.limit, mask, self.unit, count)
        return _regrouped(units, self.type)

    def _uniform_place(self) -> tuple[Leaf, int]:
        """An address, and the bytes from it to a uniform run."""
        pointer = self.pointer
        if pointer.limit is not None:  # the offset that is checked, as it wraps, must be the one
            return Address(self.start()), 0
        return Address(pointer.base + u64(pointer.start)), pointer.displacement + self.at

    def _load_scalars(self) -> list[Leaf]:
        (start, at), leaves = self._uniform_place(), []
        read = load_constant if self.pointer.constant else load
        for shape, fits in zip(self.shapes, self._fitting(), strict=True):
            place = start if fits is None else select(fits, start, zeros())
            leaves.append(read(shape.stored, place + at))
            at += self.type.size
        return leaves

    def store(self, translator: "Translator", values: list[Leaf], mask: Mask) -> None:
        pointer = self.pointer
        self.note(translator, values)
        if self.is_uniform:
            self._store_scalars(values, mask)
        elif self._must_split():
            for run, value in zip(self._split(translator), values, strict=True):
                run.store(translator, [value], mask)
        else:
            units, allowed = [*map(widened, _regrouped(values, self.unit))], self.allowed(mask)
            if self.is_consecutive:
                self._store_vector(units[0], allowed)
            elif self.is_regular and allowed.constant:
                write_stepped(self.start(), self.step, units)
            else:
                write_anywhere(self.addresses(), units, allowed)
            if self.is_exact and len(values) > 1 and len(units) > 1 and pointer.limit is not None:
                offsets = widened(self.lane_offsets())
                write_what_fits(pointer.base, offsets, pointer.limit, units, mask & ~allowed)

    def _store_scalars(self, values: list[Leaf], mask: Mask) -> None:
        with only_if(any_lane(mask)):
            last, start = bit_length(mask_bits(mask)) - 1, Address(self.start())
            for index, (value, fits) in enumerate(zip(values, self._fitting(), strict=True)):
                place = start if fits is None else select(fits, start, local(u8, _RUN_BYTES))
                store(place, index * self.type.size, value[last] if is_wide(value) else value)

    def _store_vector(self, value: Leaf, mask: Mask) -> None:
        """Masked stores are slow on some CPUs before AVX-512."""
        if has_feature("avx512bw"):
            masked_store(Address(self.start()), value, mask)
            return
        everyone = all_lanes(mask)
        with only_if(everyone):
            store(Address(self.start()), 0, value)
        with only_if(~everyone):
            write_anywhere(self.addresses(), [value], mask)


def _runs(translator: "Translator", pointer: Pointer) -> Iterator[_Run]:
    groups: list[tuple[int, list[Shape]]] = []
    for at, shape in pointer.shape.leaves(pointer.matrix):
        start, shapes = groups[-1] if groups else (0, [])
        size = shape.size * len(shapes)
        if shapes and shapes[0].size == shape.size and at == start + size and size < _RUN_BYTES:
            shapes.append(shape)
        else:
            groups.append((at, [shape]))
    for start, shapes in groups:
        size = shapes[0].size
        whole = len(shapes) * size // 4 * 4 // size  # so many fill words, and the rest go alone
        if whole:
            yield _Run(translator, pointer, start, shapes[:whole])
        for index in range(whole, len(shapes)):
            yield _Run(translator, pointer, start + index * size, [shapes[index]])


def scalar_access(translator: "Translator", pointer: Pointer, writes: bool) -> tuple[Leaf, Mask]:
    """For atomics: each lane's address, and the lanes that may use theirs."""
    if pointer.per_lane:
        raise ShaderError("an atomic instruction acts on an invocation's own memory")
    (run,) = _runs(translator, pointer)
    run.note(translator, [run.type(0)] * writes, atomic=True)
    addresses, lanes = run.addresses(), run.allowed(translator.mask)
    if pointer.memory == STORAGE_MEMORY and translator.options.heeds_holes:
        lanes &= ~lanes_in_holes(translator.stage, addresses, lanes)
    return addresses, lanes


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
        words = (word for run in _runs(translator, pointer) for word in run.load(translator))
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
        run.store(translator, [next(words) for _ in run.shapes], mask)
        if pointer.memory == STORAGE_MEMORY:
            undo_writes(translator.stage, run.addresses, run.size, mask)
    _keep_order(pointer)


def copy_value(translator: "Translator", target: Pointer, source: Pointer) -> None:
    if not target.shape.is_large:
        store_value(translator, target, load_value(translator, source))
    elif target.shape.kind == "Struct":
        for index in range(len(target.shape.members)):
            copy_value(translator, target.member(index), source.member(index))
    else:
        _copy_elements(translator, target, source)


@inline
def _copy_elements(translator: "Translator", target: Pointer, source: Pointer) -> None:
    for index in range(target.shape.count):
        copy_value(translator, *[each.element(u32(index), None) for each in (target, source)])
