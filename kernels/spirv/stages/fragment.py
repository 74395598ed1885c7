"""Fragment shaders, and the instructions that only they have."""

import operator
from collections.abc import Callable
from functools import cache, partial, reduce

from ...interface.root import ENTRY
from ...language import (
    Ptr,
    Rows,
    as_kind,
    bits_mask,
    f16,
    f32,
    f32x8,
    load,
    mask_bits,
    select,
    u32,
    u32x8,
)
from ...language.emitter import Module
from ...language.values import received
from ...limits import MAX_ATTACHMENTS
from ...raster import frames, state
from ...raster.pixels.interpolation import (
    DEPTH,
    INVERSE_W,
    covered_pixels,
    interpolate,
    pixels,
    plane_values,
    sample_place,
    vertices_of,
    weights_at,
)
from ...raster.state import Traits
from ..analysis.graph import Instruction
from ..emitting.access import load_value
from ..emitting.lanes import as_word, lane_numbers, resized, widened
from ..emitting.pointers import ValuePointer, choose
from ..emitting.translator import Translator, handles
from ..errors import ShaderError
from ..instructions.glsl import SET
from ..instructions.memory import memory_pointer
from ..reading.trees import Leaf, Mask, Tree, leaves_of, parts_of
from .drawing import DrawingStage
from .locations import BUILT_IN_ROWS, Slot

_SAMPLES = range(len(frames.SAMPLE_POSITIONS))
_DISCARDS = ("Kill", "TerminateInvocation", "DemoteToHelperInvocation")
_NEED_HELPERS = ("DPd", "Fwidth", "ImplicitLod", "ImageQueryLod", "Quad")
_WEIGHTS = {"BaryCoord": True, "BaryCoordNoPersp": False}  # whether in perspective
_INTERPOLATED = (None, "ClipDistance", "CullDistance", *_WEIGHTS)


class FragmentStage(DrawingStage):
    has_effects = False

    def emit(self, module: Module) -> None:
        self.ops = {instruction.op for instruction in self.program.instructions()}
        self.written: set[str | int] = set()  # built-ins, and the locations of colours
        parameters = [Ptr[state.Draw], Ptr[frames.Fragments], Ptr[frames.Block]]
        with module.define(ENTRY, None, parameters) as function:
            self.draw, self.fragments, self.block = received()
            self.call, lanes = self.fragments.call, covered_pixels(self.block.coverage)
            if any(part in op for op in self.ops for part in _NEED_HELPERS):
                lanes = u32(lanes & 15 != 0) * 0x0F | u32(lanes >> 4 != 0) * 0xF0
            mask = bits_mask(lanes)
            self.emit_body(self.draw, mask)
            self.translator.mask = mask
            self._give_outputs()
            function.end("ret void")

    def _give_outputs(self) -> None:
        block, colours = self.block, dict[int, Leaf]()
        for id_ in self.variables("Output"):
            value = load_value(self.translator, memory_pointer(self.translator, id_))
            for slot, leaf in zip(self.slots_of(id_), leaves_of(value), strict=True):
                name, word = slot.built_in, slot.word
                if name == "FragDepth":
                    block.depth = leaf
                elif name == "SampleMask" and not word:
                    block.coverage &= sum(
                        mask_bits(widened((leaf >> at) & 1 != 0)) << 8 * at for at in _SAMPLES
                    )
                elif name is None and slot.decorations.get("Index"):
                    colours[4 * frames.SECOND_SOURCE + word % 4] = as_word(leaf, slot.shape.signed)
                elif name is None and word < 4 * MAX_ATTACHMENTS:
                    colours[word] = as_word(leaf, slot.shape.signed)
                if name:
                    self.written.add(name)
        for location in sorted({word // 4 for word in colours}):
            self.written.add(location)
            for word, missing in enumerate((0, 0, 0, 1), 4 * location):
                block.colours[word] = as_kind(colours[word], "f") if word in colours else missing

    def describe_traits(self, traits: Traits) -> None:
        declared = self.module.variables
        ids = [id_ for id_ in self.entry.interface if declared[id_].pointer.storage == "Input"]
        per_sample = any(
            slot.built_in in ("SampleId", "SamplePosition") or "Sample" in slot.decorations
            for id_ in ids
            if "PerVertexKHR" not in self.module.decorations[id_]
            for slot in self.slots_of(id_)
        )
        traits.locations = sum(
            1 << index for index in range(MAX_ATTACHMENTS) if index in self.written
        )
        traits.flags = (
            state.TESTS_FIRST * ("EarlyFragmentTests" in self.entry.modes)
            | state.WRITES_DEPTH * ("FragDepth" in self.written)
            | state.PER_SAMPLE * per_sample
            | state.DISCARDS * ("SampleMask" in self.written or not self.ops.isdisjoint(_DISCARDS))
            | state.HAS_EFFECTS * self.has_effects
            | state.READS_IMAGES * ("ImageRead" in self.ops)
        )

    def _live_lanes(self) -> Mask:
        return bits_mask(covered_pixels(self.block.coverage))

    def effective(self, mask: Mask) -> Mask:
        self.has_effects = True
        return mask & self._live_lanes()

    def own_place(self) -> list[Leaf]:
        return [self.fragments.place[0], self.fragments.place[1]]

    def centroid(self) -> list[Leaf]:
        """The first covered sample of a pixel that is covered in part."""
        first, covered = u32x8(0), self.block.covered
        whole = covered
        for sample in reversed(_SAMPLES):
            first = select(bits_mask(covered >> 8 * sample), sample, first)
            whole &= covered >> 8 * sample
        pairs = zip(self.own_place(), sample_place(self.fragments, first), strict=True)
        return [select(bits_mask(whole), own, other) for own, other in pairs]

    def _weights(self, place: list[Leaf] | None, at_centroid: bool, perspective: bool) -> Rows:
        place = place or (self.centroid() if at_centroid else self.own_place())
        return weights_at(self.block, place, perspective)

    def _has_flag(self, flag: int) -> Leaf:
        return self._of_triangle(self.block.packet.flags) & flag != 0

    def _of_triangle(self, row: Leaf) -> Leaf:
        return row[self.block.lane]

    def _input(self, id_: int, weights: Callable[[bool, bool], Rows]) -> Tree:
        shape, vertices = self.module.variables[id_].pointer.element, self.vertices
        if "PerVertexKHR" in self.module.decorations[id_]:
            corners = [vertices[min(corner, 2)] for corner in range(shape.count or 3)]
            return [
                self.gather_input(id_, shape.element, partial(_word_of, each)) for each in corners
            ]

        def word(slot: Slot, index: int) -> Leaf:
            decorated = slot.decorations
            if slot.built_in in _WEIGHTS:
                u, v = weights("Centroid" in decorated, _WEIGHTS[slot.built_in])
                return select(
                    self._has_flag(frames.IS_POINT), float(index == 0), (1 - u - v, u, v)[index]
                )
            if "Flat" in decorated or slot.shape.leaf.kind != "f":
                return _word_of(self.provoking, slot, index)
            values = [f32x8(_word_of(vertex, slot, index)) for vertex in vertices]
            return interpolate(
                values, weights("Centroid" in decorated, "NoPerspective" not in decorated)
            )

        return self.gather_input(id_, shape, word)

    def input_at(self, id_: int, place: list[Leaf]) -> Tree:
        return self._input(id_, cache(partial(self._weights, place)))

    def begin(self, translator: Translator) -> None:
        for id_, shape in self.variables("Output").items():
            self.pointers[id_] = self.allocate(
                translator, shape, self.module.variables[id_].initializer
            )
        self.vertices = list(vertices_of(self.block))
        self.provoking = select(self.draw.provokes_last != 0, self.vertices[2], self.vertices[0])
        weights = cache(partial(self._weights, None))
        for id_, shape in self.variables("Input").items():
            if self.built_in_of(id_) in _INTERPOLATED:
                self.pointers[id_] = ValuePointer(shape, self._input(id_, weights), id_)

    def invocation(self) -> list[Leaf]:
        return [*map(u32x8, pixels(self.block)), self._of_triangle(self.block.packet.slices)]

    def own_texel(self) -> list[Leaf]:
        return self.invocation()

    def built_in(self, translator: Translator, name: str) -> Tree:
        block, place = self.block, self.own_place()
        match name:
            case "FragCoord":
                x, y = (f32x8(at) + part for at, part in zip(pixels(block), place, strict=True))
                return [x, y, *plane_values(block, place, (DEPTH, INVERSE_W))]
            case "PointCoord":
                return list(weights_at(block, place, True))
            case "FrontFacing":
                return ~self._has_flag(frames.IS_BACK)
            case "PrimitiveId":
                return self._of_triangle(block.packet.ids)
            case "Layer":
                return self._of_triangle(block.packet.slices) - self.call.view_index
            case "ViewportIndex":
                return self._of_triangle(block.packet.viewports)
            case "SampleId":
                return self.fragments.sample
            case "SamplePosition":
                return place
            case "SampleMask":
                bits = (((block.covered >> (lane_numbers() + 8 * at)) & 1) << at for at in _SAMPLES)
                return [reduce(operator.or_, bits)]
            case "HelperInvocation":
                return ~self._live_lanes()
        return super().built_in(translator, name)


def _word_of(vertex: Leaf, slot: Slot, index: int) -> Leaf:
    place = vertex + 8 * (
        index + (BUILT_IN_ROWS[slot.built_in][0] if slot.built_in else frames.VARYINGS)
    )
    return f32(load(f16, place)) if slot.shape.leaf is f16 else place[0]


def _stage(translator: Translator) -> FragmentStage:
    if not isinstance(translator.stage, FragmentStage):
        raise ShaderError(f"Op{translator.instruction.op} needs a fragment shader")
    return translator.stage


@handles(*_DISCARDS)
def _discard(translator: Translator, _: Instruction) -> None:
    _stage(translator).block.coverage &= ~(mask_bits(translator.mask) * frames.EVERY_SAMPLE)


@handles("IsHelperInvocationEXT")
def _is_helper(translator: Translator, _: Instruction) -> Tree:
    return _stage(translator).built_in(translator, "HelperInvocation")


@handles(*(f"{SET}.InterpolateAt{where}" for where in ("Centroid", "Sample", "Offset")), raw=True)
def _interpolate_at(translator: Translator, _: Instruction, source: int, *where: int) -> Tree:
    stage, pointer = _stage(translator), translator.pointer(source)
    if not (isinstance(pointer, ValuePointer) and pointer.variable):
        raise ShaderError("only an input can be interpolated")
    if not where:
        place = stage.centroid()
    elif len(given := translator.vector(*where)) > 1:
        place = [resized(leaf, f32) + 0.5 for leaf in given]
    else:
        place = sample_place(stage.fragments, *given)
    value = stage.input_at(pointer.variable, place)
    for index in pointer.path:
        value = choose(parts_of(value), index)
    return value
