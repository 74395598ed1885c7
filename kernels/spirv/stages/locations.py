"""Where the scalars of the inputs and outputs of a draw's shaders lie."""

from collections.abc import Iterator
from typing import NamedTuple

from ...limits import MAX_DISTANCES, MAX_LOCATIONS
from ...raster import frames
from ..errors import ShaderError
from ..reading.grammar import name_in
from ..reading.tables import BUILT_INS
from ..reading.types import Shape

INDEX_BUILT_INS = [f"Primitive{kind}Indices" for kind in ("Point", "Line", "Triangle")]
PER_PRIMITIVE = "PerPrimitiveEXT"
# The first row of each built-in that a vertex or a patch holds, and how many it may take.
BUILT_IN_ROWS = {
    "Position": (frames.POSITION, 4),
    "PointSize": (frames.POINT_SIZE, 1),
    "Layer": (frames.LAYER, 1),
    "ViewportIndex": (frames.VIEWPORT, 1),
    "PrimitiveId": (frames.PRIMITIVE_ID, 1),
    "ClipDistance": (frames.CLIP_DISTANCES, MAX_DISTANCES),
    "CullDistance": (frames.CULL_DISTANCES, MAX_DISTANCES),
    "TessLevelOuter": (frames.OUTER_LEVELS, 4),
    "TessLevelInner": (frames.INNER_LEVELS, 2),
    "PrimitiveShadingRate": (frames.INDICES + 3, 1),  # which blocks declare, but may not set
    "CullPrimitive": (frames.IS_CULLED, 1),
    **dict.fromkeys(INDEX_BUILT_INS, (frames.INDICES, 3)),
}
_WORD = 4


class Slot(NamedTuple):
    shape: Shape
    word: int  # 4 * location + component, or the index within a built-in
    built_in: str | None
    decorations: dict[str, int]


def row_of(slot: Slot) -> int:
    return slot.word + (BUILT_IN_ROWS[slot.built_in][0] if slot.built_in else frames.VARYINGS)


def _locations(shape: Shape) -> int:
    if shape.kind == "Struct":
        return sum(map(_locations, shape.members))
    if shape.kind in ("Array", "Matrix"):
        return shape.count * _locations(shape.element)
    return -(-shape.size // 16)


def _check_location(location: int) -> None:
    if location >= MAX_LOCATIONS:
        raise ShaderError(f"location {location} is past the limit of {MAX_LOCATIONS}")


def slots(shape: Shape, decorations: dict[str, int], location: int = 0) -> Iterator[Slot]:
    """Each scalar of a variable, in the order of `Shape.build`."""
    if "BuiltIn" in decorations:
        name = BUILT_INS.get(decorations["BuiltIn"], "")
        for index, (_, leaf) in enumerate(shape.leaves()):
            yield Slot(leaf, index, name, decorations)
        return
    location = decorations.get("Location", location)
    inherited = {name: value for name, value in decorations.items() if name != "Location"}
    if shape.kind in ("Struct", "Array", "Matrix"):
        for index, part in enumerate(shape.parts):
            own = shape.decorations[index] if shape.decorations else {}
            location = own.get("Location", location)
            yield from slots(part, inherited | own, location)
            location += _locations(part)
        return
    _check_location(location + _locations(shape) - 1)
    first = 4 * location + decorations.get("Component", 0) % 4
    for index in range(shape.count or 1):
        yield Slot(shape.scalar, first + index * -(-shape.scalar.size // 4), None, decorations)


def laid_out(shape: Shape, decorations: dict[str, int], location: int = 0) -> tuple[Shape, int]:
    """The same type with its parts at their words in a vertex, and the offset where it starts.

    A 16-bit scalar takes the low half of a word.
    """
    if "BuiltIn" in decorations:
        name = name_in(BUILT_INS, decorations["BuiltIn"])
        if name not in BUILT_IN_ROWS:
            raise ShaderError(f"the built-in {name} is not supported between shader stages")
        row, room = BUILT_IN_ROWS[name]
        if shape.leaf_count > room:
            raise ShaderError(f"the built-in {name} has room for {room} values")
        return shape.packed(), row * _WORD
    location = decorations.get("Location", location)
    inherited = {name: value for name, value in decorations.items() if name != "Location"}
    if shape.kind == "Struct":
        members, offsets = [], []
        for part, own in zip(shape.members, shape.decorations, strict=True):
            location = own.get("Location", location)
            member, offset = laid_out(part, inherited | own, location)
            members.append(member)
            offsets.append({"Offset": offset})
            location += _locations(part)
        return Shape("Struct", members=members, decorations=offsets), 0
    if shape.kind in ("Array", "Matrix"):
        _check_location(location + _locations(shape) - 1)
        element, offset = laid_out(shape.element, inherited, location)
        stride = 4 * _WORD * _locations(shape.element)
        return Shape(shape.kind, element=element, count=shape.count, stride=stride), offset
    first = next(slots(shape, decorations, location))
    if shape.count and shape.scalar.size < _WORD:
        shape = Shape("Vector", element=shape.element, count=shape.count, stride=_WORD)
    return shape, (frames.VARYINGS + first.word) * _WORD
