"""Fragment shaders, and the instructions that only they have.

Small triangles leave most lanes of a block empty. So most shaders first interpolate the inputs of
all blocks into rows, with no gaps, and then run on eight words of those rows at a time.
"""

from collections.abc import Callable, Hashable
from functools import partial

from ...interface.root import ENTRY
from ...language import (
    Ptr,
    as_kind,
    bits_mask,
    f32,
    inline,
    load,
    local,
    permute,
    select,
    store,
    u32,
    u32x8,
)
from ...language.emitter import Module
from ...language.memory import Place
from ...language.values import call, received
from ...limits import LANES, MAX_ATTACHMENTS
from ...raster import frames, state
from ...raster.chunks import first_lanes
from ...raster.frames import ROW_WORDS, Block, Fragments
from ...raster.pixels.interpolation import sample_place
from ...raster.pixels.lanes import covered_fragments, whole_squares
from ...raster.pixels.rates import is_coarse
from ...raster.state import Traits
from ..analysis.graph import Instruction
from ..emitting.access import load_value
from ..emitting.lanes import as_word, resized, widened
from ..emitting.pointers import ValuePointer, choose
from ..emitting.translator import Translator, handles
from ..errors import ShaderError
from ..instructions.memory import memory_pointer
from ..reading.grammar import GLSL_SET
from ..reading.tables import GLSL_INSTRUCTIONS
from ..reading.trees import Leaf, Mask, Tree, leaves_of, parts_of
from .drawing import DrawingStage
from .interpolants import OWN_TEXEL, TESTED_SAMPLES, WEIGHTS, Interpolants
from .locations import Slot

_DISCARDS = ("Kill", "TerminateInvocation", "DemoteToHelperInvocation")
# Shaders with subgroup operations expect each four lanes to be a square of pixels.
_NEED_HELPERS = ("DPd", "Fwidth", "ImplicitLod", "ImageQueryLod", "GroupNonUniform", "Subgroup")
_INTERPOLATED = (None, "ClipDistance", "CullDistance", *WEIGHTS)
_OF_TRIANGLE = ("PrimitiveId", "Layer", "ViewportIndex")
_FEW_INSTRUCTIONS = 16  # for which packing costs more than it saves

Maker = Callable[[Interpolants], Leaf]


class FragmentStage(DrawingStage):
    has_effects = starts_work = False

    def emit_shader(self, module: Module) -> None:
        self.ops = {instruction.op for instruction in self.program.instructions()}
        self.written: set[str | int] = set()  # built-ins, and the locations of colours
        self.makers: dict[Hashable, Maker] = {}  # of each packed row, in order
        self.needs_helpers = any(part in op for op in self.ops for part in _NEED_HELPERS)
        self.needs_helpers |= "RequireFullQuadsKHR" in self.entry.modes
        self.packs, self.may_be_coarse = self._gains_by_packing(), self._may_be_coarse()
        parameters = [
            Ptr[state.Draw],
            Ptr[Fragments],
            u32,
            u32,
            Ptr[u32] if self.packs else Ptr[Block],
        ]
        with module.define("lanes", None, parameters, "internal") as function:
            self.draw, self.fragments, self.first, lanes, self.source = received()
            self.call, mask = self.fragments.call, bits_mask(lanes)
            self.emit_body(self.draw, mask)
            self.translator.mask = mask
            self._give_outputs()
            function.end("ret void")

    def emit_caller(self, module: Module) -> None:
        with module.define(ENTRY, None, [Ptr[state.Draw], Ptr[Fragments]]) as function:
            (_run_packed if self.packs else _run_blocks)(self, *received())
            function.end("ret void")

    def _extended_ops(self) -> set[str]:
        extended = (each for each in self.program.instructions() if each.op == "ExtInst")
        return {GLSL_INSTRUCTIONS.get(each.literals[0], "") for each in extended}

    def _may_be_coarse(self) -> bool:
        """Not if it tells a pixel's samples apart, or needs a pixel to itself."""
        if not self.options.may_be_coarse or any("Interlock" in mode for mode in self.entry.modes):
            return False
        names = {self.built_in_of(id_) for id_ in self.variables("Input", "Output")}
        return not (
            "SampleMask" in names
            or "InterpolateAtSample" in self._extended_ops()
            or self._is_per_sample()
        )

    def interpolants(self) -> Interpolants:
        return Interpolants(self.fragments, self.source, self.may_be_coarse)

    def _gains_by_packing(self) -> bool:
        instructions = list(self.program.instructions())
        is_slight = len(instructions) <= _FEW_INSTRUCTIONS and not any(
            "Image" in op for op in self.ops
        )
        interpolates = any("InterpolateAt" in op for op in self._extended_ops())
        # What is indexed by a flat input is one scalar load while the lanes share a triangle.
        inputs = self.variables("Input")
        flat = {id_ for id_ in inputs if any(map(_is_flat_integer, self.slots_of(id_)))}
        for each in instructions:
            if "AccessChain" in each.op and not flat.isdisjoint(each.ids[1:]):
                return False
            if not flat.isdisjoint(each.ids) and not each.op.startswith("Image"):
                flat.add(each.result)
        return not (is_slight or interpolates)

    def run_lanes(self, *arguments: Place) -> None:
        call('@"lanes"', None, *arguments, declare=False)

    def _take(self, key: Hashable, make: Maker, interpolants: Interpolants | None = None) -> Leaf:
        """The bits of one word of input."""
        if not self.packs:
            return as_kind(make(interpolants or self.interpolants()), "u")
        self.makers.setdefault(key, make)
        return load(u32x8, self.source + list(self.makers).index(key) * ROW_WORDS)

    def _output(self, row: int) -> Leaf:
        return Ptr[u32x8](self.fragments.outputs + (self.first + row * ROW_WORDS))

    def _give_outputs(self) -> None:
        colours = dict[int, Leaf]()
        for id_ in self.variables("Output"):
            value = load_value(self.translator, memory_pointer(self.translator, id_))
            for slot, leaf in zip(self.slots_of(id_), leaves_of(value), strict=True):
                name, word = slot.built_in, slot.word
                if name == "FragDepth":
                    self._output(frames.DEPTH_ROW)[0] = as_kind(leaf, "u")
                elif name == "FragStencilRef":
                    self._output(frames.STENCIL_ROW)[0] = leaf
                elif name == "SampleMask" and not word:
                    self._output(frames.KEPT_ROW)[0] &= leaf
                elif name is None and slot.decorations.get("Index"):
                    colours[4 * frames.SECOND_SOURCE + word % 4] = as_word(leaf, slot.shape.signed)
                elif name is None and word < 4 * MAX_ATTACHMENTS:
                    colours[word] = as_word(leaf, slot.shape.signed)
                if name:
                    self.written.add(name)
        for location in sorted({word // 4 for word in colours}):
            self.written.add(location)
            for word, missing in enumerate((0, 0, 0, 1), 4 * location):
                self._output(word)[0] = (
                    colours[word] if word in colours else as_kind(f32(missing), "u")
                )

    def _is_per_sample(self) -> bool:
        declared = self.module.variables
        ids = [id_ for id_ in self.entry.interface if declared[id_].pointer.storage == "Input"]
        return any(
            slot.built_in in ("SampleId", "SamplePosition") or "Sample" in slot.decorations
            for id_ in ids
            if "PerVertexKHR" not in self.module.decorations[id_]
            for slot in self.slots_of(id_)
        )

    def describe_traits(self, traits: Traits) -> None:
        traits.locations = sum(
            1 << index for index in range(MAX_ATTACHMENTS) if index in self.written
        )
        traits.flags = (
            state.TESTS_FIRST * ("EarlyFragmentTests" in self.entry.modes)
            | state.WRITES_DEPTH * ("FragDepth" in self.written)
            | state.WRITES_STENCIL * ("FragStencilRef" in self.written)
            | state.INTERLOCKS * any("Interlock" in mode for mode in self.entry.modes)
            | state.PER_SAMPLE * self._is_per_sample()
            | state.MAY_BE_COARSE * self.may_be_coarse
            | state.DISCARDS * ("SampleMask" in self.written or not self.ops.isdisjoint(_DISCARDS))
            | state.HAS_EFFECTS * self.has_effects
            | state.READS_IMAGES * ("ImageRead" in self.ops)
            | state.NEEDS_HELPERS * self.needs_helpers
            | state.PACKS_LANES * self.packs
        )

    def _live_lanes(self) -> Mask:
        return self._output(frames.KEPT_ROW)[0] != 0

    def discard(self, mask: Mask) -> None:
        kept = self._output(frames.KEPT_ROW)
        kept[0] = select(mask, 0, kept[0])

    def effective(self, mask: Mask) -> Mask:
        self.has_effects = True
        return mask & self._live_lanes()

    def input_value(self, id_: int, interpolants: Interpolants | None) -> Tree:
        def word(corner: int | None, slot: Slot, index: int) -> Leaf:
            return self._take(
                (id_, corner, index, slot.built_in),
                lambda each: each.word(slot, index, corner),
                interpolants,
            )

        shape = self.module.variables[id_].pointer.element
        if "PerVertexKHR" in self.module.decorations[id_]:
            return [
                self.gather_input(id_, shape.element, partial(word, at))
                for at in range(shape.count or 3)
            ]
        return self.gather_input(id_, shape, partial(word, None))

    def begin(self, translator: Translator) -> None:
        for id_, shape in self.variables("Output").items():
            self.pointers[id_] = self.allocate(
                translator, shape, self.module.variables[id_].initializer
            )
        interpolants = None if self.packs else self.interpolants()
        for id_, shape in self.variables("Input").items():
            if self.built_in_of(id_) in _INTERPOLATED:
                self.pointers[id_] = ValuePointer(shape, self.input_value(id_, interpolants), id_)

    def _built_in_word(self, name: str, index: int = 0) -> Leaf:
        return self._take((name, index), lambda each: each.built_in(name, index))

    def invocation(self) -> list[Leaf]:
        return [self._built_in_word(OWN_TEXEL, axis) for axis in range(3)]

    def own_texel(self) -> list[Leaf]:
        return self.invocation()

    def built_in(self, translator: Translator, name: str) -> Tree:
        match name:
            case "FragCoord" | "PointCoord":
                axes = range(4 if name == "FragCoord" else 2)
                return [as_kind(self._built_in_word(name, axis), "f") for axis in axes]
            case "FrontFacing":
                return self._built_in_word(name) != 0
            case "SampleMask":
                is_tested = "PostDepthCoverage" in self.entry.modes
                return [self._built_in_word(TESTED_SAMPLES if is_tested else name)]
            case "ShadingRate":
                return self.fragments.coarseness[0] << 2 | self.fragments.coarseness[1]
            case "SampleId":
                return self.fragments.sample
            case "SamplePosition":
                return [self.fragments.place[0], self.fragments.place[1]]
            case "HelperInvocation":
                return ~self._live_lanes()
        return (
            self._built_in_word(name)
            if name in _OF_TRIANGLE
            else super().built_in(translator, name)
        )


def _is_flat_integer(slot: Slot) -> bool:
    return slot.shape.kind == "Int" and slot.built_in in (None, *_OF_TRIANGLE)


def _pack_inputs(stage: FragmentStage, fragments: Fragments, block: Block, rows: Leaf) -> None:
    interpolants, order = Interpolants(fragments, block, stage.may_be_coarse), u32x8(block.to_row)
    for row, make in enumerate(stage.makers.values()):
        store(rows + row * ROW_WORDS, 0, permute(widened(make(interpolants)), order))


@inline
def _run_packed(stage: FragmentStage, draw: state.Draw, fragments: Fragments) -> None:
    rows, total = local(u32, len(stage.makers) * ROW_WORDS), fragments.lane_count
    for index in range(fragments.live_count):
        block = fragments.live[index]
        _pack_inputs(stage, fragments, block, rows + block.first)
    for first in range(0, total, LANES):
        stage.run_lanes(draw, fragments, u32(first), first_lanes(total - first), rows + first)


@inline
def _run_blocks(stage: FragmentStage, draw: state.Draw, fragments: Fragments) -> None:
    for index in range(fragments.live_count):
        block = fragments.live[index]
        lanes = covered_fragments(fragments, block, stage.may_be_coarse and is_coarse(fragments))
        stage.run_lanes(
            draw,
            fragments,
            block.first,
            whole_squares(lanes) if stage.needs_helpers else lanes,
            block,
        )


def _stage(translator: Translator) -> FragmentStage:
    if not isinstance(translator.stage, FragmentStage):
        raise ShaderError(f"Op{translator.instruction.op} needs a fragment shader")
    return translator.stage


@handles(*_DISCARDS)
def _discard(translator: Translator, _: Instruction) -> None:
    _stage(translator).discard(translator.mask)


@handles("BeginInvocationInterlockEXT", "EndInvocationInterlockEXT")
def _interlock(translator: Translator, _: Instruction) -> None:
    """One thread has a pixel, and shades each triangle to its end before the next."""
    _stage(translator)


@handles("IsHelperInvocationEXT")
def _is_helper(translator: Translator, _: Instruction) -> Tree:
    return _stage(translator).built_in(translator, "HelperInvocation")


@handles(
    *(f"{GLSL_SET}.InterpolateAt{where}" for where in ("Centroid", "Sample", "Offset")), raw=True
)
def _interpolate_at(translator: Translator, _: Instruction, source: int, *where: int) -> Tree:
    stage, pointer = _stage(translator), translator.pointer(source)
    if not (isinstance(pointer, ValuePointer) and pointer.variable):
        raise ShaderError("only an input can be interpolated")
    interpolants = stage.interpolants()
    if not where:
        interpolants.place = interpolants.centroid()
    elif len(given := translator.vector(*where)) > 1:
        interpolants.place = interpolants.at_offset([resized(leaf, f32) for leaf in given])
    else:
        interpolants.place = sample_place(stage.fragments, *given)
    value = stage.input_value(pointer.variable, interpolants)
    for index in pointer.path:
        value = choose(parts_of(value), index)
    return value
