"""Cube maps: from a direction to a face, and from a texel over an edge to its neighbour."""

from typing import NamedTuple

from ...language import Mask8, Ptr, Rows, exported, f32x8, i32x8, inline, select


class Face(NamedTuple):
    """By its major axis, which is z if it is neither x nor y."""

    along_x: Mask8
    along_y: Mask8
    backward: Mask8


@inline
def choose_face(direction: Rows) -> Face:
    x, y, z = [abs(part) for part in direction]
    along_z = (z >= x) & (z >= y)
    along_y = ~along_z & (y >= x)
    along_x = ~(along_z | along_y)
    return Face(
        along_x,
        along_y,
        select(along_x, direction[0], select(along_y, direction[1], direction[2])) < 0,
    )


@inline
def face_number(face: Face) -> i32x8:
    along_x, along_y, backward = face
    return select(along_x, i32x8(0), select(along_y, i32x8(2), 4)) + i32x8(backward)


@inline
def on_face(face: Face, vector: Rows) -> Rows:
    """A vector's parts along the face's s, its t and its outward normal."""
    (along_x, along_y, backward), (x, y, z) = face, vector
    sign = select(backward, f32x8(-1), 1.0)
    s = select(along_x, -z * sign, select(along_y, x, x * sign))
    return s, select(along_y, z * sign, -y), select(along_x, x, select(along_y, y, z)) * sign


@inline
def _across_edge(number: i32x8, x: i32x8, y: i32x8, size: i32x8) -> tuple[i32x8, i32x8, i32x8]:
    """The face and texel that continue a face. Past a corner, it is one of the three there."""
    s, t, normal = f32x8(2 * x + 1 - size), f32x8(2 * y + 1 - size), f32x8(size)
    along_x, along_y, sign = number < 2, number >> 1 == 1, f32x8(1 - 2 * (number & 1))
    direction = [
        select(along_x, normal * sign, select(along_y, s, s * sign)),
        select(along_y, normal * sign, -t),
        select(along_x, -s * sign, select(along_y, t, normal) * sign),
    ]
    face = choose_face(direction)
    x, y = [
        min(max((i32x8(part) + size - 1) >> 1, 0), size - 1)
        for part in on_face(face, direction)[:2]
    ]
    return face_number(face), x, y


@exported
def cross_edges(corners: Ptr[i32x8], size: i32x8) -> None:
    """Moves each of four texels, given as x, y and face, onto the face where it belongs."""
    for first in range(0, 12, 3):
        at = corners + first
        at[2], at[0], at[1] = _across_edge(at[2], at[0], at[1], size)
