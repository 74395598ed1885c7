"""Image instructions. Lanes that use the same image and sampler are served together."""

from collections.abc import Sequence
from typing import NamedTuple

from ...images import lookups
from ...images.access import locate_texels
from ...images.lookups import CUBE, Access, Lookup, Mode, serve
from ...images.views import Sampler, View, level_extent
from ...language import INFINITY, Address, as_kind, f32, local, mask_bits, select, u32, u64, u64x8
from ..analysis.graph import Instruction
from ..emitting.lanes import as_word, for_each_distinct, narrowed, resized, widened
from ..emitting.pointers import Pointer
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


def _sampling_mode(op: str, image: ImageKind, given: Given) -> Mode:
    operation = lookups.GATHER if "Gather" in op else lookups.SAMPLE
    lod = lookups.GRADIENTS if given.gradients else lookups.EXPLICIT
    return Mode(
        lookups.QUERY_LOD if op == "ImageQueryLod" else operation,
        _KINDS[image.dimension],
        arrayed=image.arrayed and op != "ImageQueryLod",
        lod=lookups.IMPLICIT if "Implicit" in op else lod,
        offsets=bool(given.offsets) or not all(map(_is_zero, given.offset)),
        compares="Dref" in op,
    )


def _fill_lookup(op: str, mode: Mode, point: Vector, reference: Leaf, given: Given) -> Lookup:
    lookup, axes = local(Lookup), min(mode.kind, 3)
    point = [resized(leaf, f32) for leaf in point]
    if "Proj" in op:
        point, reference = [leaf / point[axes] for leaf in point], reference / point[axes]
    for axis in range(axes):
        lookup.point[axis] = point[axis]
        if mode.offsets and given.offset:
            lookup.offsets[axis] = _integer(given.offset[axis])
        for index, along in enumerate(given.gradients):
            lookup.gradients[3 * index + axis] = along[axis]
    if mode.arrayed:
        lookup.layer = point[axes]
    if mode.compares:
        lookup.reference = reference
    if mode.operation != lookups.GATHER:
        lookup.lod = 0.0 if given.lod is None else given.lod
        lookup.min_lod = -INFINITY if given.min_lod is None else given.min_lod
    return lookup


@handles(
    *(
        f"ImageSample{a}{b}{c}plicitLod"
        for a in ("", "Proj")
        for b in ("", "Dref")
        for c in ("Im", "Ex")
    ),
    *("ImageGather", "ImageDrefGather", "ImageQueryLod"),
)
def _sample(
    translator: Translator, instruction: Instruction, sampled: Vector, point: Tree, *rest: Tree
) -> Tree:
    op = instruction.op
    given = _operands(instruction, rest[int("Dref" in op or "Gather" in op) :])
    mode = _sampling_mode(op, _image_kind(translator, instruction), given)
    reference = as_vector(rest[0])[0] if mode.compares else f32(0)
    lookup = _fill_lookup(op, mode, as_vector(point), reference, given)

    def look(keys: Vector, mask: Mask) -> list[Leaf]:
        view, sampler = View.at(Address(keys[0])), Sampler.at(Address(keys[1]))
        if mode.operation == lookups.GATHER:
            lookup.component = 0 if mode.compares else narrowed(as_vector(rest[0])[0], mask)
        else:
            lookup.lanes = mask_bits(mask)
        texels = []
        for offset in given.offsets:
            lookup.offsets[0], lookup.offsets[1] = map(_integer, offset)
            serve(view, lookup, sampler, sampler.key | mode.key)
            texels.append(lookup.texel[3])
        if not texels:
            serve(view, lookup, sampler, sampler.key | mode.key)
        return texels or [lookup.texel[index] for index in range(4)]

    return _from_words(
        instruction.shape, for_each_distinct(sampled, translator.mask, [u32] * 4, look)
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


def _fill_access(operation: int, point: Vector, given: Given) -> tuple[Access, Mode]:
    access, further = local(Access), (point[2], given.lod, given.sample)
    mode = Mode(operation, arrayed=not all(map(_is_zero, further)))
    access.point[0], access.point[1] = point[:2]
    if mode.arrayed:
        access.point[2], access.level, access.sample = map(_integer, further)
    return access, mode


@handles("ImageFetch", "ImageRead")
def _fetch(
    translator: Translator, instruction: Instruction, view: Leaf, point: Tree, *rest: Tree
) -> Tree:
    image, given = _image_kind(translator, instruction), _operands(instruction, rest)
    place = _texel_point(translator, image, point, given.offset)
    access, mode = _fill_access(lookups.FETCH, place, given)

    def fetch(keys: Vector, _: Mask) -> list[Leaf]:
        serve(Address(keys[0]), access, Address(0), mode.key)
        return [access.texel[index] for index in range(4)]

    return _from_words(
        instruction.shape, for_each_distinct([view], translator.mask, [u32] * 4, fetch)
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
    access, mode = _fill_access(lookups.WRITE, _texel_point(translator, image, point), given)
    leaves, signed = as_vector(value), translator.shape_of(instruction.ids[2]).scalar.signed
    if leaves[0].ty.bits == 64:
        leaves = [resized(leaves[0], u32), resized(leaves[0] >> 32, u32)]

    def write(keys: Vector, mask: Mask) -> list[Leaf]:
        for index, leaf in enumerate([*leaves, *[u32(0)] * 4][:4]):
            access.texel[index] = as_word(leaf, signed)  # anew, since a null view clears them
        access.lanes = mask_bits(translator.stage.effective(mask))
        serve(Address(keys[0]), access, Address(0), mode.key)
        return []

    for_each_distinct([view], translator.mask, [], write)


@handles("ImageTexelPointer", raw=True)
def _texel_pointer(
    translator: Translator, instruction: Instruction, variable: int, place: int, sample: int
) -> Pointer:
    """Outside the image, the pointer has no bytes to reach."""
    point = _texel_point(translator, _image_kind(translator, instruction), translator.data(place))

    def locate(keys: Vector, mask: Mask) -> list[Leaf]:
        view = View.at(Address(keys[0]))
        offsets, inside = locate_texels(view, point, _integer(translator.leaf(sample)))
        return [u64(view.base) + u64x8(offsets), select(widened(inside), view.texel_size, 0)]

    view = load_through(translator, instruction, variable)
    address, limit = for_each_distinct(as_vector(view), translator.mask, [u64, u32], locate)
    return Pointer(instruction.shape.element, address, u32(0), limit=limit)


@handles("ImageQuerySize", "ImageQuerySizeLod", "ImageQueryLevels", "ImageQuerySamples")
def _query(
    translator: Translator, instruction: Instruction, view: Leaf, level: Leaf | None = None
) -> Tree:
    dimension, arrayed = _image_kind(translator, instruction)
    kind, shape = _KINDS[dimension], instruction.shape

    def query(keys: Vector, _: Mask) -> list[Leaf]:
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
