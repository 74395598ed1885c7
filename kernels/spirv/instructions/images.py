"""Image instructions. Lanes that use the same image and sampler are served together."""

import operator
from collections.abc import Callable, Iterable, Sequence
from functools import partial, reduce
from typing import NamedTuple

from ...images import lookups
from ...images.access import locate_texels
from ...images.lookups import BUFFER, CUBE, Mode, Operands, look_up, packed_offsets
from ...images.views import Sampler, TexelBuffer, View, buffer_length, buffer_start, level_extent
from ...language import Address, as_kind, f32, mask_bits, select, u32, u32x8, u64, u64x8
from ...language.groups import unused
from ..analysis.graph import Instruction
from ..emitting.holes import lanes_in_holes, undo_writes
from ..emitting.lanes import as_word, for_each_distinct, narrowed, resized, widened
from ..emitting.pointers import STORAGE_MEMORY, Pointer
from ..emitting.translator import Translator, handles
from ..errors import ShaderError
from ..reading.grammar import image_operands
from ..reading.trees import Leaf, Mask, Tree, Vector, as_vector
from ..reading.types import ImageKind, Shape
from .memory import load_through

_KINDS = {"1D": 1, "2D": 2, "3D": 3, "Cube": CUBE, "Buffer": 1, "SubpassData": 2}


class Given(NamedTuple):
    """The image operands of an instruction."""

    lod: Leaf | None = None  # or the bias
    gradients: Sequence[Vector] = ()  # along x and along y
    offset: Sequence[Leaf] = ()
    offsets: Sequence[Vector] = ()  # of the four texels of a gather
    sample: Leaf | None = None
    min_lod: Leaf | None = None


def _operands(instruction: Instruction, values: Sequence[Tree]) -> Given:
    given, rest = Given(), iter(values)
    for name, words in image_operands(instruction.literals[0] if instruction.literals else 0):
        parts = [as_vector(next(rest)) for _ in range(words)]
        match name:
            case "Bias" | "Lod":
                given = given._replace(lod=parts[0][0])
            case "Grad":
                given = given._replace(gradients=parts)
            case "ConstOffset" | "Offset":
                given = given._replace(offset=parts[0])
            case "ConstOffsets" | "Offsets":
                given = given._replace(offsets=[as_vector(each) for each in parts[0]])
            case "Sample":
                given = given._replace(sample=parts[0][0])
            case "MinLod":
                given = given._replace(min_lod=parts[0][0])
    return given


def _image_kind(translator: Translator, instruction: Instruction) -> ImageKind:
    shape = translator.shape_of(instruction.ids[0])
    image = (shape if shape.kind == "Image" else shape.element).image
    if image.dimension not in _KINDS:
        raise ShaderError(f"images of the dimension {image.dimension} are not supported")
    return image


def _integer(leaf: Leaf | None) -> Leaf:
    return u32(0) if leaf is None else resized(as_kind(leaf, "i"), u32)


def _from_words(shape: Shape, words: Vector) -> Tree:
    """A result from four 32-bit components. A 64-bit texel lies in the first two."""
    leaf = shape.scalar.leaf
    if leaf.bits == 64:
        words = [u64x8(words[1]) << 32 | u64x8(words[0]), u64x8(0), u64x8(0), u64x8(words[3])]
    leaves = [resized(as_kind(word, leaf.kind), leaf) for word in words]
    return leaves[: shape.count] if shape.is_composite else leaves[0]


@handles("SampledImage")
def _combine(_: Translator, __: Instruction, image: Leaf, sampler: Leaf) -> Tree:
    return [image, sampler]


@handles("Image")
def _image_of(_: Translator, __: Instruction, sampled: Vector) -> Leaf:
    return sampled[0]


def _is_zero(leaf: Leaf | None) -> bool:
    return leaf is None or leaf.constant == 0


def _lod_source(op: str, given: Given) -> int:
    if "Gather" in op:
        return lookups.NO_LOD
    if "Explicit" not in op:
        return lookups.IMPLICIT
    if given.gradients:
        return lookups.GRADIENTS
    return lookups.ZERO_LOD if _is_zero(given.lod) else lookups.EXPLICIT


def _sampling_mode(op: str, image: ImageKind, given: Given) -> Mode:
    operation = lookups.GATHER if "Gather" in op else lookups.SAMPLE
    return Mode(
        lookups.QUERY_LOD if op == "ImageQueryLod" else operation,
        _KINDS[image.dimension],
        arrayed=image.arrayed and op != "ImageQueryLod",
        lod=_lod_source(op, given),
        offsets=bool(given.offsets) or not all(map(_is_zero, given.offset)),
        compares="Dref" in op,
        clamps_lod=given.min_lod is not None and "Gather" not in op,
    )


def _floats(leaves: Iterable[Leaf | None]) -> list[Leaf]:
    return [f32(0) if leaf is None else resized(leaf, f32) for leaf in leaves]


def _offset_operand(offset: Sequence[Leaf]) -> list[Leaf]:
    return [packed_offsets([*map(_integer, offset)])]


def _sampling_operands(op: str, mode: Mode, point: Vector, first: Vector, given: Given) -> Operands:
    """`first` is the argument after the point."""
    axes, point, reference = min(mode.kind, 3), _floats(point), _floats(first[: mode.compares])
    if "Proj" in op:
        point, reference = ([leaf / point[axes] for leaf in each] for each in (point, reference))
    return Operands(
        point[:axes],
        layer=point[axes : axes + mode.arrayed],
        reference=reference,
        offsets=_offset_operand(given.offset) if mode.offsets and given.offset else (),
        lod=_floats([given.lod] * (mode.lod in (lookups.EXPLICIT, lookups.IMPLICIT))),
        min_lod=_floats([given.min_lod] * mode.clamps_lod),
        gradients=_floats(leaf for along in given.gradients for leaf in along[:axes]),
    )


def _with_residency(instruction: Instruction, look: Callable[[bool], Vector]) -> Tree:
    """`look` gives four words, and is told whether to probe. A residency code of 0 is resident."""
    if "Sparse" not in instruction.op:
        return _from_words(instruction.shape, look(False))
    (code, texel), holes = instruction.shape.members, look(True)
    found = reduce(operator.or_, holes) if "Gather" in instruction.op else holes[0]
    return [resized(found != 0, code.leaf), _from_words(texel, look(False))]


@handles("ImageSparseTexelsResident")
def _is_resident(_: Translator, __: Instruction, code: Leaf) -> Leaf:
    return code == 0


@handles(
    *(
        f"Image{sparse}Sample{a}{b}{c}plicitLod"
        for sparse in ("", "Sparse")
        for a in ("", "Proj")
        for b in ("", "Dref")
        for c in ("Im", "Ex")
    ),
    *(
        "ImageGather",
        "ImageDrefGather",
        "ImageSparseGather",
        "ImageSparseDrefGather",
        "ImageQueryLod",
    ),
)
def _sample(
    translator: Translator, instruction: Instruction, sampled: Vector, point: Tree, *rest: Tree
) -> Tree:
    op = instruction.op
    given = _operands(instruction, rest[int("Dref" in op or "Gather" in op) :])
    mode = _sampling_mode(op, _image_kind(translator, instruction), given)
    first = as_vector(rest[0]) if rest else []
    operands = _sampling_operands(op, mode, as_vector(point), first, given)

    def look(probes: bool, keys: Vector, mask: Mask) -> list[Leaf]:
        view, sampler = View.at(Address(keys[0])), Sampler.at(Address(keys[1]))
        if mode.operation == lookups.GATHER:
            detail = u32(0) if mode.compares or probes else _integer(narrowed(first[0], mask))
        else:
            detail = mask_bits(mask)
        if translator.options.finds_races and mode.operation != lookups.QUERY_LOD and not probes:
            from .image_marks import note_lookups

            note_lookups(translator, mode, view, sampler, operands, mask)
        ask = partial(
            look_up, view, sampler, sampler.key | mode._replace(probes=probes).key, detail
        )
        if given.offsets:
            each = [operands._replace(offsets=_offset_operand(offset)) for offset in given.offsets]
            return [ask(moved)[3] for moved in each]
        return list(ask(operands))

    return _with_residency(
        instruction,
        lambda probes: for_each_distinct(
            sampled, translator.mask, [u32] * 4, partial(look, probes)
        ),
    )


def _texel_point(
    translator: Translator, image: ImageKind, point: Tree, offset: Sequence[Leaf] = ()
) -> Vector:
    """x, y and the slice."""
    if image.dimension == "SubpassData":
        return translator.stage.own_texel()
    axes, given = min(_KINDS[image.dimension], 3), [*map(_integer, as_vector(point))]
    for axis, step in enumerate(offset):
        given[axis] = given[axis] + _integer(step)
    slices = given[2:3] if axes == 3 else given[axes : axes + image.arrayed]
    return [given[0], given[1] if axes > 1 else u32(0), *slices, u32(0)][:3]


def _access(
    mode: Mode,
    image: ImageKind,
    view: Leaf,
    lanes: Leaf,
    point: Vector,
    given: Given,
    texel: Sequence[Leaf] = (),
) -> list[Leaf]:
    if image.dimension == "Buffer":
        buffer, key = TexelBuffer.at(Address(view)), mode._replace(kind=BUFFER).key
        operands = Operands(point[:1], texel=texel)
        return list(look_up(buffer.view, Sampler.at(buffer), key, lanes, operands))
    further = [point[2], _integer(given.lod if given.sample is None else given.sample)]
    mode = mode._replace(arrayed=not all(map(_is_zero, further)))
    operands = Operands([*point[:2], *further * mode.arrayed], texel=texel)
    return list(
        look_up(View.at(Address(view)), Sampler.at(unused(Address)), mode.key, lanes, operands)
    )


def _note(
    translator: Translator, image: ImageKind, view: Leaf, point: Vector, given: Given, mask: Mask
) -> None:
    if translator.options.finds_races:
        from .image_marks import note_texels

        either = _integer(given.lod if given.sample is None else given.sample)
        note_texels(translator, image, view, point, either, mask)


def _in_buffer(view: Leaf, index: Leaf) -> tuple[Leaf, Leaf]:
    """The address of a texel, and whether there is one."""
    buffer = TexelBuffer.at(Address(view))
    start, size = u64(buffer_start(buffer)), u64(buffer.view.texel_size)
    return u64x8(index) * size + start, index < buffer_length(buffer)


@handles("ImageFetch", "ImageRead", "ImageSparseFetch", "ImageSparseRead")
def _fetch(
    translator: Translator, instruction: Instruction, view: Leaf, point: Tree, *rest: Tree
) -> Tree:
    image, given = _image_kind(translator, instruction), _operands(instruction, rest)
    place = _texel_point(translator, image, point, given.offset)

    def fetch(probes: bool, keys: Vector, mask: Mask) -> list[Leaf]:
        if probes and image.dimension == "Buffer":
            addresses, inside = _in_buffer(keys[0], place[0])
            return [u32x8(lanes_in_holes(translator.stage, addresses, mask & inside))] * 4
        _note(translator, image, keys[0], place, given, mask)
        return _access(
            Mode(lookups.FETCH, probes=probes), image, keys[0], unused(u32), place, given
        )

    return _with_residency(
        instruction,
        lambda probes: for_each_distinct(
            [view], translator.mask, [u32] * 4, partial(fetch, probes)
        ),
    )


@handles("ImageWrite")
def _write(
    translator: Translator,
    instruction: Instruction,
    view: Leaf,
    point: Tree,
    value: Tree,
    *rest: Tree,
) -> None:
    image, given = _image_kind(translator, instruction), _operands(instruction, rest)
    place = _texel_point(translator, image, point)
    leaves, signed = as_vector(value), translator.shape_of(instruction.ids[2]).scalar.signed
    if leaves[0].ty.bits == 64:
        leaves = [resized(leaves[0], u32), resized(leaves[0] >> 32, u32)]

    texel = [as_word(leaf, signed) for leaf in [*leaves, *[u32(0)] * 4][:4]]

    def write(keys: Vector, mask: Mask) -> list[Leaf]:
        lanes = mask_bits(translator.stage.effective(mask))
        _note(translator, image, keys[0], place, given, mask)
        _access(Mode(lookups.WRITE), image, keys[0], lanes, place, given, texel)
        if image.dimension == "Buffer":
            size = TexelBuffer.at(Address(keys[0])).view.texel_size
            undo_writes(translator.stage, lambda: _in_buffer(keys[0], place[0])[0], size, mask)
        return []

    for_each_distinct([view], translator.mask, [], write)


@handles("ImageTexelPointer", raw=True)
def _texel_pointer(
    translator: Translator, instruction: Instruction, variable: int, place: int, sample: int
) -> Pointer:
    """Outside the image, the pointer has no bytes to reach."""
    image = _image_kind(translator, instruction)
    point = _texel_point(translator, image, translator.data(place))

    def locate(keys: Vector, mask: Mask) -> list[Leaf]:
        if image.dimension == "Buffer":
            buffer = TexelBuffer.at(Address(keys[0]))
            view, base, inside = buffer.view, buffer_start(buffer), point[0] < buffer_length(buffer)
            offsets = point[0] * view.texel_size
        else:
            view = View.at(Address(keys[0]))
            offsets, inside = locate_texels(view, point, _integer(translator.leaf(sample)))
            base = view.base
        return [u64(base) + u64x8(offsets), select(widened(inside), view.texel_size, 0)]

    view = load_through(translator, instruction, variable)
    address, limit = for_each_distinct(as_vector(view), translator.mask, [u64, u32], locate)
    return Pointer(instruction.shape.element, address, u32(0), limit=limit, memory=STORAGE_MEMORY)


@handles("ImageQuerySize", "ImageQuerySizeLod", "ImageQueryLevels", "ImageQuerySamples")
def _query(
    translator: Translator, instruction: Instruction, view: Leaf, level: Leaf | None = None
) -> Tree:
    dimension, arrayed = _image_kind(translator, instruction)
    kind, shape = _KINDS[dimension], instruction.shape

    def query(keys: Vector, _: Mask) -> list[Leaf]:
        if dimension == "Buffer":
            return [buffer_length(TexelBuffer.at(Address(keys[0])))]
        found = View.at(Address(keys[0]))
        if "Size" not in instruction.op:
            return [found.levels if "Levels" in instruction.op else found.samples]
        extent = level_extent(found, _integer(level) & 15, kind == 3)
        if kind == CUBE:
            return [*extent[:2], extent[2] // 6][: 2 + arrayed]
        return [*extent[:kind], *extent[2 : 2 + arrayed]]

    values = for_each_distinct([view], translator.mask, [u32] * (shape.count or 1), query)
    values = [resized(value, shape.scalar.leaf) for value in values]
    return values if shape.is_composite else values[0]
