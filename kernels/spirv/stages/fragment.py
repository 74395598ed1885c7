"""Fragment shaders, and the instructions that only they have."""

import operator
from functools import reduce

from ...interface.root import ENTRY
from ...language import Ptr, Rows, as_kind, bits_mask, f32, f32x8, mask_bits, select, u32, u32x8
from ...language.emitter import Module
from ...language.values import received
from ...limits import MAX_ATTACHMENTS
from ...raster import state
from ...raster.interpolation import interpolate, pixels, plane_values, sample_place, weights_at
from ..analysis.graph import Instruction
from ..emitting.lanes import lane_numbers, resized
from ..emitting.pointers import ValuePointer, choose
from ..emitting.translator import Translator, handles
from ..errors import ShaderError
from ..instructions.glsl import SET
from ..reading.trees import Leaf, Mask, Tree, parts_of
from .drawing import DrawingStage
from .locations import Slot

_SAMPLES = range(len(state.SAMPLE_POSITIONS))
_EVERY_SAMPLE = 0x01010101
_DISCARDS = ("Kill", "TerminateInvocation", "DemoteToHelperInvocation")
_NEED_HELPERS = ("DPd", "Fwidth", "ImplicitLod", "ImageQueryLod", "Quad")
_DISTANCES = {"ClipDistance": state.CLIP_DISTANCES, "CullDistance": state.CULL_DISTANCES}


class FragmentStage(DrawingStage):
    def emit(self, module: Module) -> None:
        self.ops = {instruction.op for instruction in self.program.instructions()}
        self.written: set[str | int] = set()  # built-ins, and the locations of colours
        with module.define(ENTRY, None, [Ptr[state.Draw], Ptr[state.Fragments]]) as function:
            self.draw, self.fragments = received()
            self.covered, lanes = self.fragments.coverage, self._live_lanes()
            if any(part in op for op in self.ops for part in _NEED_HELPERS):
                lanes = u32(lanes & 15 != 0) * 0x0F | u32(lanes >> 4 != 0) * 0xF0
            mask = bits_mask(lanes)
            self.emit_body(self.draw, mask)
            self.translator.mask = mask
            for output in self.outputs():
                self._give(*output)
            function.end("ret void")

    def _give(self, name: str | None, word: int, value: Leaf) -> None:
        fragments = self.fragments
        if name == "FragDepth":
            fragments.depth = as_kind(value, "f")
        elif name == "SampleMask" and not word:
            fragments.coverage &= sum(
                mask_bits((value >> at) & 1 != 0) << 8 * at for at in _SAMPLES
            )
        elif name is None and word < 4 * MAX_ATTACHMENTS:
            fragments.colours[word] = as_kind(value, "f")
        self.written.add(name or word // 4)

    def traits(self) -> int:
        declared = self.module.variables
        ids = [id_ for id_ in self.entry.interface if declared[id_].pointer.storage == "Input"]
        inputs = [slot for id_ in ids for slot in self.slots_of(id_)]
        per_sample = any(
            slot.built_in in ("SampleId", "SamplePosition") or "Sample" in slot.decorations
            for slot in inputs
        )
        # An input attachment may be the very depth or stencil that the tests write.
        must_run_first = self.has_effects or not self.ops.isdisjoint((*_DISCARDS, "ImageRead"))
        must_run_first |= not self.written.isdisjoint(("FragDepth", "SampleMask"))
        colours = sum(1 << index for index in range(MAX_ATTACHMENTS) if index in self.written)
        return (
            state.TESTS_FIRST * ("EarlyFragmentTests" in self.entry.modes)
            | state.MAY_TEST_FIRST * (not must_run_first)
            | state.WRITES_DEPTH * ("FragDepth" in self.written)
            | state.PER_SAMPLE * per_sample
            | colours << state.COLOURS_SHIFT
        )

    def _live_lanes(self) -> Leaf:
        coverage = self.fragments.coverage
        coverage |= coverage >> 16
        return (coverage | coverage >> 8) & 255

    def effective(self, mask: Mask) -> Mask:
        self.has_effects = True
        return mask & bits_mask(self._live_lanes())

    has_effects = False

    def own_place(self) -> list[Leaf]:
        return [self.fragments.place[0], self.fragments.place[1]]

    def centroid(self) -> list[Leaf]:
        """The first covered sample of a pixel that is covered in part."""
        first, whole = u32x8(0), self.covered
        for sample in reversed(_SAMPLES):
            first = select(bits_mask(self.covered >> 8 * sample), sample, first)
            whole &= self.covered >> 8 * sample
        pairs = zip(self.own_place(), sample_place(self.draw, first), strict=True)
        return [select(bits_mask(whole), own, covered) for own, covered in pairs]

    def input_at(self, id_: int, place: list[Leaf] | None = None) -> Tree:
        fragments, weights = self.fragments, dict[tuple[bool, bool], Rows]()

        def word(slot: Slot, index: int) -> Leaf:
            row, decorated = (
                _DISTANCES.get(slot.built_in or "", state.VARYINGS) + index,
                slot.decorations,
            )
            if "Flat" in decorated or slot.shape.leaf.kind != "f":
                return fragments.vertices[0][8 * row]
            key = "Centroid" in decorated, "NoPerspective" not in decorated
            if key not in weights:
                weights[key] = weights_at(
                    fragments, place or (self.centroid() if key[0] else self.own_place()), key[1]
                )
            return interpolate(fragments, row, weights[key])

        return self.gather_input(id_, word)

    def begin(self, translator: Translator) -> None:
        super().begin(translator)
        for id_, shape in self.variables("Input").items():
            if self.built_in_of(id_) in (None, *_DISTANCES):
                self.pointers[id_] = ValuePointer(shape, self.input_at(id_), id_)

    def invocation(self) -> list[Leaf]:
        return [*map(u32x8, pixels(self.fragments)), self.draw.view_index]

    def own_texel(self) -> list[Leaf]:
        return self.invocation()

    def built_in(self, translator: Translator, name: str) -> Tree:
        fragments, place = self.fragments, self.own_place()
        match name:
            case "FragCoord":
                depth, inverse_w, *_ = plane_values(fragments, place)
                x, y = (f32x8(at) + part for at, part in zip(pixels(fragments), place, strict=True))
                return [x, y, depth, inverse_w]
            case "PointCoord":
                return list(weights_at(fragments, place, True))
            case "FrontFacing":
                return fragments.is_back == 0
            case "SampleId":
                return fragments.sample
            case "SamplePosition":
                return place
            case "SampleMask":
                bits = (((self.covered >> (lane_numbers() + 8 * at)) & 1) << at for at in _SAMPLES)
                return [reduce(operator.or_, bits)]
            case "HelperInvocation":
                return ~bits_mask(self._live_lanes())
        return super().built_in(translator, name)


def _stage(translator: Translator) -> FragmentStage:
    if not isinstance(translator.stage, FragmentStage):
        raise ShaderError(f"Op{translator.instruction.op} needs a fragment shader")
    return translator.stage


@handles(*_DISCARDS)
def _discard(translator: Translator, _: Instruction) -> None:
    _stage(translator).fragments.coverage &= ~(mask_bits(translator.mask) * _EVERY_SAMPLE)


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
        place = sample_place(stage.draw, *given)
    value = stage.input_at(pointer.variable, place)
    for index in pointer.path:
        value = choose(parts_of(value), index)
    return value
