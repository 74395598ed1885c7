"""The inputs of a fragment shader, for one block of one triangle."""

from collections.abc import Iterator
from itertools import product

from ...language import (
    Address,
    Mask8,
    Ptr,
    Rows,
    count_bits,
    f16,
    f32,
    f32x8,
    load,
    permute,
    select,
    u32,
    u32x8,
    u64x8,
)
from ...raster import frames
from ...raster.frames import Block, Fragments
from ...raster.pixels.interpolation import (
    DEPTH,
    INVERSE_W,
    interpolate,
    pixels,
    plane_values,
    sample_place,
    vertices_of,
    weights_at,
)
from ...raster.pixels.rates import first_pixels, lane_at
from ..emitting.lanes import lane_numbers
from ..reading.trees import Leaf
from .locations import PER_PRIMITIVE, Slot, row_of

WEIGHTS = {"BaryCoord": True, "BaryCoordNoPersp": False}  # whether they are in perspective
# These are asked for as built-ins are.
OWN_TEXEL, TESTED_SAMPLES = "x, y and slice", "the samples that have passed the early tests"
_TO_TOP_BYTE = 0x0102040810204080  # moves the lowest bit of each byte there


class Interpolants:
    """It remembers what it has emitted, so it serves only one stretch of straight code."""

    def __init__(self, fragments: Fragments, block: Block, may_be_coarse: bool) -> None:
        self.fragments, self.block, self.may_be_coarse = fragments, block, may_be_coarse
        self.place: list[Leaf] | None = None  # in the pixel, if the shader chooses one
        self.vertices = vertices_of(block)
        self.provoking = select(
            fragments.draw.provokes_last != 0, self.vertices[2], self.vertices[0]
        )
        self.own_place = [fragments.place[0], fragments.place[1]]
        if may_be_coarse:
            self.own_place = self._in_fragment(self.own_place)
        self.weights: dict[tuple[bool, bool], Rows] = {}

    def _in_fragment(self, place: list[Leaf]) -> list[Leaf]:
        """A share of each fragment, as a place from the corner of its lane's pixel."""
        sides = [f32(u32(1) << self.fragments.coarseness[axis]) for axis in (0, 1)]
        lanes = f32x8(*frames.LANE_X), f32x8(*frames.LANE_Y)
        return [
            at * (side - 1) + share * side
            for at, side, share in zip(lanes, sides, place, strict=True)
        ]

    def at_offset(self, offset: list[Leaf]) -> list[Leaf]:
        place = [each + 0.5 for each in offset]
        return self._in_fragment(place) if self.may_be_coarse else place

    def _samples_in(self, coverage: Leaf) -> Leaf:
        """In each lane, a bit for each."""
        own = (coverage >> u64x8(lane_numbers())) & frames.EVERY_SAMPLE
        return u32x8(own * _TO_TOP_BYTE >> 56)

    def _pixels_of_fragments(self) -> Iterator[tuple[Leaf, list[Leaf]]]:
        """The covered samples of each, and where it lies from the pixel of the lane."""
        covered = self._samples_in(self.block.covered)
        if not self.may_be_coarse:
            yield covered, [f32(0), f32(0)]
            return
        corner, last = first_pixels(self.fragments), self.fragments.coarseness
        for down, across in product((0, 1), repeat=2):
            x, y = corner[0] + last[0] * across, corner[1] + last[1] * down
            shift = [f32x8(x) - f32x8(*frames.LANE_X), f32x8(y) - f32x8(*frames.LANE_Y)]
            yield permute(covered, lane_at(x, y)), shift

    def centroid(self) -> list[Leaf]:
        """A covered sample of a fragment that is covered in part."""
        place, is_whole = self.own_place, Mask8(True)
        for covered, shift in self._pixels_of_fragments():
            is_whole &= covered == (1 << self.fragments.draw.samples) - 1
            first = sample_place(self.fragments, count_bits((covered & -covered) - 1))
            place = [select(covered != 0, first[at] + shift[at], place[at]) for at in (0, 1)]
        return [select(is_whole, self.own_place[at], place[at]) for at in (0, 1)]

    def _weights(self, slot: Slot, perspective: bool) -> Rows:
        key = "Centroid" in slot.decorations, perspective
        if key not in self.weights:
            place = self.place or (self.centroid() if key[0] else self.own_place)
            self.weights[key] = weights_at(self.block, place, perspective)
        return self.weights[key]

    def _of_triangle(self, field: str) -> Leaf:
        row = Ptr[u32](Address(self.block.packet) + frames.Packet.offset_of(field))
        return row[self.block.lane]

    def word(self, slot: Slot, index: int, corner: int | None) -> Leaf:
        """With a corner, the value there. 16-bit floats are widened."""
        if slot.built_in in WEIGHTS:
            u, v = self._weights(slot, WEIGHTS[slot.built_in])
            is_point = self._of_triangle("flags") & frames.IS_POINT != 0
            return select(is_point, float(index == 0), (1 - u - v, u, v)[index])
        row = row_of(slot._replace(word=index))

        def at(vertex: Leaf) -> Leaf:
            return f32(load(f16, vertex + 8 * row)) if slot.shape.leaf is f16 else vertex[8 * row]

        if corner is not None:
            return at(self.vertices[min(corner, 2)])
        if (
            not slot.decorations.keys().isdisjoint(("Flat", PER_PRIMITIVE))
            or slot.shape.leaf.kind != "f"
        ):
            return at(self.provoking)
        weights = self._weights(slot, "NoPerspective" not in slot.decorations)
        return interpolate([f32x8(at(vertex)) for vertex in self.vertices], weights)

    def built_in(self, name: str, index: int) -> Leaf:
        block, place = self.block, self.own_place
        match name:
            case "FragCoord" if index < 2:
                return f32x8(pixels(block)[index]) + place[index]
            case "FragCoord":
                return plane_values(block, place, (DEPTH if index == 2 else INVERSE_W,))[0]
            case "PointCoord":
                return weights_at(block, place, True)[index]
            case "FrontFacing":
                return ~self._of_triangle("flags") & frames.IS_BACK
            case "PrimitiveId":
                return self._of_triangle("ids")
            case "Layer":
                return self._of_triangle("slices") - self.fragments.call.view_index
            case "ViewportIndex":
                return self._of_triangle("viewports")
            case "SampleMask":
                return self._samples_in(block.covered)
            case _ if name == TESTED_SAMPLES:
                return self._samples_in(block.coverage)
            case _ if self.may_be_coarse and index < 2:
                return first_pixels(self.fragments)[index] + u32(block.y if index else block.x)
        return u32x8(pixels(block)[index]) if index < 2 else self._of_triangle("slices")
