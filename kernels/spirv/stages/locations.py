"""Where the scalars of a vertex or fragment shader's inputs and outputs lie."""

from collections.abc import Iterator
from typing import NamedTuple

from ...limits import MAX_LOCATIONS
from ..errors import ShaderError
from ..reading.tables import BUILT_INS
from ..reading.types import Shape


class Slot(NamedTuple):
    shape: Shape
    word: int  # 4 * location + component, or the index within a built-in
    built_in: str | None
    decorations: dict[str, int]


def _locations(shape: Shape) -> int:
    if shape.kind == "Struct":
        return sum(map(_locations, shape.members))
    if shape.kind in ("Array", "Matrix"):
        return shape.count * _locations(shape.element)
    return -(-shape.size // 16)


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
    if location + _locations(shape) > MAX_LOCATIONS:
        raise ShaderError(f"location {location} is past the limit of {MAX_LOCATIONS}")
    first = 4 * location + decorations.get("Component", 0) % 4
    for index in range(shape.count or 1):
        yield Slot(shape.scalar, first + index * -(-shape.scalar.size // 4), None, decorations)
