"""A leaf is a scalar if it is alike in all lanes, and a vector otherwise."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from ...language import (
    Operand,
    Type,
    as_kind,
    f32,
    inline,
    lowest_bit,
    mask_bits,
    select,
    set_bits,
    splat,
    u32,
    with_lane,
)
from ...language.emitter import current
from ...language.values import emit
from ...limits import LANES
from ..reading.trees import Leaf, Mask, Vector

Action = Callable[[Vector, Mask], Vector]  # takes uniform keys and their lanes


def is_wide(leaf: Leaf) -> bool:
    return bool(leaf.ty.count)


def widened(leaf: Leaf) -> Leaf:
    return splat(leaf, LANES)


def narrowed(leaf: Leaf, mask: Mask) -> Leaf:
    """The value in the first active lane."""
    return leaf[lowest_bit(mask_bits(mask) | 1 << leaf.ty.count - 1)] if is_wide(leaf) else leaf


def resized(leaf: Leaf, element: Type) -> Leaf:
    """Converts a leaf, which stays as wide as it is."""
    return element.lanes(leaf.ty.count)(leaf)


def freeze(leaf: Leaf) -> Leaf:
    """Makes a value that was never written an ordinary number, which is safe to act on."""
    return leaf if leaf.constant is not None else emit(leaf.ty, f"freeze {leaf}")


@contextmanager
def only_if(condition: Leaf) -> Iterator[None]:
    """What is emitted inside runs only if the condition holds."""
    function = current()
    inside, after = function.label(), function.label()
    function.branch(condition.ir, inside, after)
    function.start(inside)
    yield
    function.jump(after)
    function.start(after)


@inline
def lane_by_lane(mask: Mask, type_: Type, action: Callable[[Leaf], Operand]) -> Leaf:
    """Runs `action(lane)` for each active lane in turn, and collects what it gives."""
    results = type_.lanes(LANES)(0)
    for lane in set_bits(mask_bits(mask)):
        results = with_lane(results, lane, action(lane))
    return results


def _blend(mask: Mask, new: Vector, old: Vector) -> Vector:
    return [select(mask, one, other) for one, other in zip(new, old, strict=True)]


@inline
def _each_distinct(keys: Sequence[Leaf], mask: Mask, results: Vector, action: Action) -> Vector:
    while mask_bits(mask):
        chosen = [narrowed(key, mask) for key in keys]
        alike = mask
        for index, key in enumerate(keys):
            alike = alike & (key == chosen[index])
        results = _blend(alike, action(chosen, alike), results)
        mask = mask & ~alike
    return results


def for_each_distinct(
    keys: Sequence[Leaf], mask: Mask, result_types: Sequence[Type], action: Action
) -> Vector:
    """Runs `action(uniform keys, their lanes)` until all lanes are served. It gives a list."""
    if not any(map(is_wide, keys)):
        return action(list(keys), mask)
    results = [type_.lanes(LANES)(0) for type_ in result_types]
    return _each_distinct([freeze(key) for key in keys], mask, results, action)


def lane_numbers() -> Leaf:
    return u32.lanes(LANES)(*range(LANES))


def as_ballot(bits: Leaf) -> Vector:
    return [
        resized(bits, u32),
        resized(bits >> 32, u32) if bits.ty.bits > 32 else u32(0),
        u32(0),
        u32(0),
    ]


def as_word(leaf: Leaf, signed: bool) -> Leaf:
    """A leaf of up to 32 bits, widened by its value, as the bits of a u32."""
    if leaf.ty.kind == "f":
        return as_kind(resized(leaf, f32), "u")
    return resized(as_kind(leaf, "i") if signed else leaf, u32)
