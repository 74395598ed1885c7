"""Image instructions. Lanes that use the same image and sampler are served together."""

from typing import Any

from ...images.access import fetch_texels, locate_texels, write_at
from ...images.sampling import Lookup, gather_image, query_lod, sample_image
from ...images.views import CUBE, Sampler, View, level_extent
from ...language import INFINITY, Address, as_kind, f32, local, select, u32, u32x8, u64, u64x8
from ..analysis.graph import Instruction
from ..emitting.lanes import as_word, for_each_distinct, narrowed, resized, widened
from ..emitting.pointers import Pointer
from ..emitting.translator import Translator, handles
from ..reading.opcodes import numbered
from ..reading.trees import as_list
from ..reading.types import Shape
from .derivatives import gradient
from .memory import load_through

_KINDS = {0: 1, 1: 2, 2: 3, 3: CUBE, 5: 1, 6: 2}  # by Dim: 1D, 2D, 3D, Cube, Buffer, SubpassData
_SUBPASS_DATA = 6
# The image operands that take ids, by their bit.
_OPERANDS = numbered(
    "Bias Lod Grad Offset Offset Offsets Sample MinLod Available Visible 16 Offsets"
)


def _operands(instruction: Instruction, values: tuple[Any, ...]) -> dict[str, Any]:
    bits, rest = instruction.literals[0] if instruction.literals else 0, iter(values)
    return {
        name: [next(rest), next(rest)] if name == "Grad" else next(rest)
        for bit, name in _OPERANDS.items()
        if bits >> bit & 1
    }


def _image_shape(translator: Translator, instruction: Instruction) -> Shape:
    shape = translator.shape_of(instruction.ids[0])
    return shape if shape.kind == "Image" else shape.element


def _integer(leaf: Any) -> Any:
    return resized(as_kind(leaf, "i"), u32)


def _from_words(shape: Shape, words: list[Any]) -> Any:
    """A result from four 32-bit components. A 64-bit texel lies in the first two."""
    leaf = shape.scalar.leaf
    if leaf.bits == 64:
        words = [u64x8(words[1]) << 32 | u64x8(words[0]), u64x8(0), u64x8(0), u64x8(words[3])]
    leaves = [resized(as_kind(word, leaf.kind), leaf) for word in words]
    return leaves[: shape.count] if shape.is_composite else leaves[0]


@handles("SampledImage")
def _combine(_: Translator, __: Instruction, image: Any, sampler: Any) -> Any:
    return [image, sampler]


@handles("Image")
def _image_of(_: Translator, __: Instruction, sampled: Any) -> Any:
    return sampled[0]


def _fill_lookup(
    op: str, image: Shape, point: list[Any], reference: Any, given: dict[str, Any]
) -> Any:
    lookup, axes = local(Lookup), min(_KINDS[image.image[0]], 3)
    point = [resized(leaf, f32) for leaf in point]
    if "Proj" in op:
        point, reference = [leaf / point[axes] for leaf in point], reference / point[axes]
    if "Implicit" in op or op == "ImageQueryLod":
        given["Grad"] = [[gradient(leaf, axis) for leaf in point[:axes]] for axis in "xy"]
    for axis in range(axes):
        lookup.point[axis] = point[axis]
        lookup.offsets[axis] = _integer(as_list(given["Offset"])[axis]) if "Offset" in given else 0
        for index, along in enumerate(given.get("Grad", ())):
            lookup.gradients[3 * index + axis] = as_list(along)[axis]
    arrayed = image.image[2] and len(point) > axes
    lookup.layer, lookup.reference = point[axes] if arrayed else 0.0, reference
    lookup.lod = given.get("Lod", given.get("Bias", 0.0))
    lookup.min_lod = given.get("MinLod", -INFINITY)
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
    translator: Translator, instruction: Instruction, sampled: Any, point: Any, *rest: Any
) -> Any:
    op, image = instruction.op, _image_shape(translator, instruction)
    kind, fixed = _KINDS[image.image[0]], int("Dref" in op or "Gather" in op)
    given = _operands(instruction, rest[fixed:])
    lookup = _fill_lookup(op, image, as_list(point), rest[0] if "Dref" in op else f32(0), given)

    def look(keys: Any, mask: Any) -> list[Any]:
        arguments = View.at(Address(keys[0])), Sampler.at(Address(keys[1])), lookup, mask
        component = narrowed(rest[0], mask) if op == "ImageGather" else 0
        if "Offsets" in given:
            texels = []
            for offset in given["Offsets"]:
                lookup.offsets[0], lookup.offsets[1] = map(_integer, offset)
                gather_image(*arguments, component, kind)
                texels.append(lookup.texel[3])
            return texels
        if "Gather" in op:
            gather_image(*arguments, component, kind)
        elif op == "ImageQueryLod":
            query_lod(*arguments, kind)
        else:
            sample_image(*arguments, kind, int("Grad" in given))
        return [lookup.texel[index] for index in range(4)]

    return _from_words(
        instruction.shape, for_each_distinct(sampled, translator.mask, [u32] * 4, look)
    )


def _texel_point(translator: Translator, image: Shape, point: Any, offset: Any = ()) -> list[Any]:
    """x, y and the slice."""
    dimension, _, arrayed = image.image[:3]
    if dimension == _SUBPASS_DATA:
        return translator.stage.own_texel()
    axes, given = min(_KINDS[dimension], 3), [*map(_integer, as_list(point))]
    for axis, step in enumerate(offset if offset == () else as_list(offset)):
        given[axis] = given[axis] + _integer(step)
    slices = given[2:3] if axes == 3 else given[axes : axes + arrayed]
    return [given[0], given[1] if axes > 1 else u32(0), *slices, u32(0)][:3]


@handles("ImageFetch", "ImageRead")
def _fetch(
    translator: Translator, instruction: Instruction, view: Any, point: Any, *rest: Any
) -> Any:
    image, given = _image_shape(translator, instruction), _operands(instruction, rest)
    point = _texel_point(translator, image, point, given.get("Offset", ()))
    level, sample = (_integer(given.get(name, u32(0))) for name in ("Lod", "Sample"))
    texel, is_volume = local(u32x8, 4), int(_KINDS[image.image[0]] == 3)

    def fetch(keys: Any, mask: Any) -> list[Any]:
        fetch_texels(View.at(Address(keys[0])), texel, *point, level, sample, mask, is_volume)
        return [texel[index] for index in range(4)]

    return _from_words(
        instruction.shape, for_each_distinct([view], translator.mask, [u32] * 4, fetch)
    )


@handles("ImageWrite")
def _write(
    translator: Translator, instruction: Instruction, view: Any, point: Any, value: Any, *rest: Any
) -> None:
    image, given = _image_shape(translator, instruction), _operands(instruction, rest)
    point, texel, leaves = _texel_point(translator, image, point), local(u32x8, 4), as_list(value)
    if leaves[0].ty.bits == 64:
        leaves = [resized(leaves[0], u32), resized(leaves[0] >> 32, u32)]
    signed = translator.shape_of(instruction.ids[2]).scalar.signed
    for index, leaf in enumerate([*leaves, *[u32(0)] * 4][:4]):
        texel[index] = as_word(leaf, signed)

    def write(keys: Any, mask: Any) -> list[Any]:
        target, sample = View.at(Address(keys[0])), _integer(given.get("Sample", u32(0)))
        offsets, inside = locate_texels(target, point, u32(0), sample, False)
        write_at(target, texel, offsets, translator.stage.effective(mask) & inside)
        return []

    for_each_distinct([view], translator.mask, [], write)


@handles("ImageTexelPointer", raw=True)
def _texel_pointer(
    translator: Translator, instruction: Instruction, variable: int, *ids: int
) -> Any:
    """Outside the image, the pointer has no bytes to reach."""
    point, sample = map(translator.data, ids)
    point = _texel_point(translator, _image_shape(translator, instruction), point)

    def locate(keys: Any, mask: Any) -> list[Any]:
        view = View.at(Address(keys[0]))
        offsets, inside = locate_texels(view, point, u32(0), _integer(sample), False)
        return [u64(view.base) + u64x8(offsets), select(widened(inside), view.texel_size, 0)]

    view = load_through(translator, instruction, variable)
    address, limit = for_each_distinct([view], translator.mask, [u64, u32], locate)
    return Pointer(instruction.shape.element, address, u32(0), limit=limit)


@handles("ImageQuerySize", "ImageQuerySizeLod", "ImageQueryLevels", "ImageQuerySamples")
def _query(translator: Translator, instruction: Instruction, view: Any, level: Any = None) -> Any:
    dimension, _, arrayed = _image_shape(translator, instruction).image[:3]
    kind, shape = _KINDS[dimension], instruction.shape

    def query(keys: Any, _: Any) -> list[Any]:
        found = View.at(Address(keys[0]))
        if "Size" not in instruction.op:
            return [found.levels if "Levels" in instruction.op else found.samples]
        extent = level_extent(found, u32(0) if level is None else _integer(level) & 15, kind == 3)
        if kind == CUBE:
            return [*extent[:2], extent[2] // 6][: 2 + arrayed]
        return [*extent[:kind], *extent[2:] * arrayed]

    values = for_each_distinct([view], translator.mask, [u32] * (shape.count or 1), query)
    values = [resized(value, shape.scalar.leaf) for value in values]
    return values if shape.is_composite else values[0]
