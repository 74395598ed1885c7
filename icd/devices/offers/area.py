"""The shape of one area's offer."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

Property = float | bytes | Sequence[float]


class Area(NamedTuple):
    """Features and properties go by member name, in whichever struct they appear."""

    extensions: str  # separated by spaces, each less its "VK_"
    features: str
    properties: Callable[[], dict[str, Property]]


def each(value: Property, names: str) -> dict[str, Property]:
    return dict.fromkeys(names.split(), value)
