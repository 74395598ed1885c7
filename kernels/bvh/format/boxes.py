"""A box is one vector: (-low x, -low y, -low z, spare, high x, high y, high z, spare).

With the low corner negated, the union of two boxes is a single `max`.
"""

from ...language import (
    FLOAT_MAX,
    INFINITY,
    Address,
    Value,
    concatenate,
    f32,
    f32x4,
    f32x8,
    inline,
    load,
    maximum,
    shuffle,
    with_lane,
)

# The triangle test rounds in proportion to a triangle's size. Leaves grow by this fraction of
# theirs, so that no ray which the test assigns to a triangle misses its box.
LEAF_PADDING = 2.0**-20


def empty_box() -> f32x8:
    return f32x8(-INFINITY)


def box_between(low: f32x4, high: f32x4) -> f32x8:
    return concatenate(-low, high)


def extent(box: f32x8) -> f32x4:
    return box[4:] + box[:4]


def doubled_center(box: f32x8) -> f32x8:
    """The box that holds just the point low + high."""
    return box - shuffle(box, (4, 5, 6, 7, 0, 1, 2, 3))


def without_spares(box: f32x8) -> f32x8:
    return shuffle(box, (0, 1, 2, 8, 4, 5, 6, 8), f32x8(0))


@inline
def half_area(x: Value, y: Value, z: Value) -> Value:
    return x * (y + z) + y * z


def area_of(box: f32x8) -> f32:
    size = extent(box)
    return abs(half_area(size[0], size[1], size[2]))


def cross(first: Value, second: Value) -> Value:
    """Of two vectors of four lanes."""
    turned = first * shuffle(second, (1, 2, 0, 3)) - shuffle(first, (1, 2, 0, 3)) * second
    return shuffle(turned, (1, 2, 0, 3))


@inline
def longest(size: f32x4) -> f32x4:
    """The greatest of x, y and z, in every lane."""
    return max(
        shuffle(size, (0, 0, 0, 0)), shuffle(size, (1, 1, 1, 1)), shuffle(size, (2, 2, 2, 2))
    )


@inline
def padded(box: f32x8, part: Value | None = None) -> f32x8:
    """The box of a leaf as its parent stores it, or only a `part` of that."""
    box = min(FLOAT_MAX, box)
    padding = maximum(longest(extent(box * LEAF_PADDING)), 0.0)
    if part is not None:
        box = min(part, box)
    return min(max(box + concatenate(padding, padding), -INFINITY), FLOAT_MAX)


@inline
def load_point(source: Address) -> f32x4:
    """Three floats, without touching the bytes after them."""
    pair = shuffle(load(f32.lanes(2), source), (0, 1, 2, 2), f32.lanes(2)(0))
    return with_lane(pair, 2, load(f32, source, 8))
