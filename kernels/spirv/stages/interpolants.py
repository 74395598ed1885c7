"""The inputs of a fragment shader, for one block of one triangle."""

from ...language import (
    Address,
    Ptr,
    Rows,
    count_bits,
    f16,
    f32,
    f32x8,
    load,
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
from ..emitting.lanes import lane_numbers
from ..reading.trees import Leaf
from .locations import PER_PRIMITIVE, Slot, row_of

WEIGHTS = {"BaryCoord": True, "BaryCoordNoPersp": False}  # whether they are in perspective
OWN_TEXEL = "x, y and slice"  # is asked for as a built-in is
_TO_TOP_BYTE = 0x0102040810204080  # moves the lowest bit of each byte there


class Interpolants:
    """It remembers what it has emitted, so it serves only one stretch of straight code."""

    def __init__(self, fragments: Fragments, block: Block) -> None:
        self.fragments, self.block = fragments, block
        self.place: list[Leaf] | None = None  # in the pixel, if the shader chooses one
        self.vertices = vertices_of(block)
        self.provoking = select(
            fragments.draw.provokes_last != 0, self.vertices[2], self.vertices[0]
        )
        self.own_place = [fragments.place[0], fragments.place[1]]
        self.weights: dict[tuple[bool, bool], Rows] = {}

    def _covered_samples(self) -> Leaf:
        """In each lane, a bit for each."""
        own = (self.block.covered >> u64x8(lane_numbers())) & frames.EVERY_SAMPLE
        return u32x8(own * _TO_TOP_BYTE >> 56)

    def centroid(self) -> list[Leaf]:
        """The first covered sample of a pixel that is covered in part."""
        covered = self._covered_samples()
        is_whole = covered == (1 << self.fragments.draw.samples) - 1
        first = count_bits((covered & -covered) - 1)
        pairs = zip(self.own_place, sample_place(self.fragments, first), strict=True)
        return [select(is_whole, own, other) for own, other in pairs]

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
                return self._covered_samples()
        return u32x8(pixels(block)[index]) if index < 2 else self._of_triangle("slices")
