"""Looks at a structure with a square of parallel rays."""

import math
from array import array
from collections.abc import Sequence
from typing import NamedTuple

from ...language import Ptr, address_of, exported, f32, f32x4, u32
from ..format.layout import Header
from ..tracing.survey import count_steps

_FAR = 1e18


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


def _directions(sides: Sequence[float]) -> tuple[list[float], list[float], list[float]]:
    """Right, down and forward, with y up: from the front, or from high up if it is flat."""
    x, y, z = sides
    forward = [0.2, -0.25, -1.0]
    if 4 * y < min(x, z):
        forward = [0.35, -0.7, -1.0]
    elif 4 * x < min(y, z):
        forward = [-1.0, -0.25, -0.2]
    right = _across(forward, (0, 1, 0))
    down = _across(forward, right)
    return right, down, _across(right, down)


def view_of(header: Header, side: int) -> View:
    """A top level's bottom levels must be in place."""
    bounds = [0.0 if math.isnan(each) else min(max(each, -_FAR), _FAR) for each in header.bounds]
    sides = [max(bounds[axis] + bounds[axis + 4], 0) for axis in range(3)]
    right, down, forward = _directions(sides)
    width = max(sum(abs(a) * b for a, b in zip(axis, sides, strict=True)) for axis in (right, down))
    corner = [
        (bounds[axis + 4] - bounds[axis] - width * (right[axis] + down[axis])) / 2
        - math.hypot(*sides) * forward[axis]
        for axis in range(3)
    ]
    steps_along = ([each * width / side for each in axis] for axis in (right, down))
    camera = array(
        "f", [each for vector in (corner, *steps_along, forward) for each in (*vector, 0)]
    )
    rays, steps = array("f", bytes(32 * side * side)), array("I", bytes(4 * side * side))
    _aim(rays.buffer_info()[0], side, camera.buffer_info()[0])
    count_steps(address_of(header), rays.buffer_info()[0], steps.buffer_info()[0], side * side)
    return View(steps, rays[7::8], width / side)
