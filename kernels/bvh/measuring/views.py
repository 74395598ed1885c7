"""Looks at a structure with a square of parallel rays."""

import math
from array import array
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from ...language import Ptr, address_of, exported, f32, f32x4, u32
from ..format.layout import Header
from ..tracing.survey import count_steps
from .shapes import Contents

_FAR = 1e18
_MARGIN = 1.04
_GLANCE = 32  # the side of a view that is only to choose a standpoint
_PROBE = 4  # and of one that is only to see what a ray costs
_STEPS_PER_PIXEL = 100
_PREFERENCE = 1.3  # by which a standpoint must show more than one before it


class _Standpoint(NamedTuple):
    forward: tuple[float, float, float]
    up: tuple[float, float, float]


# Programs do not agree on which way is up.
_STANDPOINTS = (
    _Standpoint((0.2, -0.25, -1), (0, 1, 0)),
    _Standpoint((0.35, -0.7, -1), (0, 1, 0)),
    _Standpoint((0.35, 0.7, 1), (0, -1, 0)),
    _Standpoint((1, 0.35, -0.7), (0, 0, 1)),
)


class View(NamedTuple):
    """Row by row from the top."""

    steps: "array[int]"  # the nodes and leaves that each ray tests
    distances: "array[float]"  # infinite for a miss
    pixel_size: float


@exported
def _aim(rays: Ptr[f32x4], side: u32, camera: Ptr[f32x4]) -> None:
    corner, right, down, forward = camera[0], camera[1], camera[2], camera[3]
    for row in range(side):
        for column in range(side):
            index = row * side + column
            rays[2 * index] = corner + (f32(column) + 0.5) * right + (f32(row) + 0.5) * down
            rays[2 * index + 1] = forward


def _across(one: Sequence[float], other: Sequence[float]) -> list[float]:
    """The unit vector at right angles to both."""
    normal = [one[at - 2] * other[at - 1] - one[at - 1] * other[at - 2] for at in range(3)]
    return [each / math.hypot(*normal) for each in normal]


def _centre_and_sides(box: Sequence[float]) -> tuple[list[float], list[float]]:
    box = [0.0 if math.isnan(each) else min(max(each, -_FAR), _FAR) for each in box]
    return (
        [(box[axis + 4] - box[axis]) / 2 for axis in range(3)],
        [max(box[axis + 4] + box[axis], 0) for axis in range(3)],
    )


def _look(header: Header, box: Sequence[float], standpoint: _Standpoint, side: int) -> View:
    right = _across(*standpoint)
    down = _across(standpoint.forward, right)
    forward, (centre, sides) = _across(right, down), _centre_and_sides(box)
    reach = math.hypot(*_centre_and_sides(header.bounds)[1])
    width = _MARGIN * max(
        sum(abs(a) * b for a, b in zip(axis, sides, strict=True)) for axis in (right, down)
    )
    corner = [
        centre[axis] - width * (right[axis] + down[axis]) / 2 - reach * forward[axis]
        for axis in range(3)
    ]
    strides = ([each * width / side for each in axis] for axis in (right, down))
    camera = array("f", [each for vector in (corner, *strides, forward) for each in (*vector, 0)])
    rays, steps = array("f", bytes(32 * side * side)), array("I", bytes(4 * side * side))
    _aim(rays.buffer_info()[0], side, camera.buffer_info()[0])
    count_steps(address_of(header), rays.buffer_info()[0], steps.buffer_info()[0], side * side)
    return View(steps, rays[7::8], width / side)


def _detail(view: View) -> int:
    return sum(abs(one - other) for one, other in pairwise(view.steps))


def _affordable(side: int, sample: View) -> int:
    """Halves a side for a structure in which rays test nearly everything."""
    budget, mean = _STEPS_PER_PIXEL * side * side, sum(sample.steps) / len(sample.steps)
    while side % 2 == 0 and side > _PROBE and mean * side * side > budget:
        side //= 2
    return side


def view_of(header: Header, side: int) -> View:
    """From where it shows the most, and with fewer pixels if they are dear.

    A top level's bottom levels must be in place.
    """
    box: Sequence[float] = list(header.bounds)
    half = max(_centre_and_sides(box)[1]) / 2
    without_floor = Contents(header).bounds_of_small(half)
    if 0 < max(_centre_and_sides(without_floor)[1]) < half:
        box = without_floor
    glance = _affordable(_GLANCE, _look(header, box, _STANDPOINTS[0], _PROBE))
    glances = {each: _look(header, box, each, glance) for each in _STANDPOINTS}
    chosen = _STANDPOINTS[0]
    for standpoint, view in glances.items():
        if _detail(view) > _PREFERENCE * _detail(glances[chosen]):
            chosen = standpoint
    return _look(header, box, chosen, _affordable(side, glances[chosen]))
