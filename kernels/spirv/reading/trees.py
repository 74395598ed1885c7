"""A scalar is a leaf, and a composite is the list of its parts: a tree of leaves."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar, Union, cast

from ...language import Value
from ..errors import ShaderError

_Leaf = TypeVar("_Leaf")
Nested = Union[_Leaf, Sequence["Nested[_Leaf]"]]  # noqa: UP007

Leaf = Value  # a scalar if it is alike in all lanes, and a vector over the lanes otherwise
Mask = Value  # a truth value for each lane
Tree = Nested[Leaf]
Vector = list[Leaf]
Matrix = list[Vector]  # by column
Bits = Nested[int]  # a constant, each scalar as an unsigned number


def _walk(value: object) -> Iterator[Any]:
    if isinstance(value, list):
        for part in value:
            yield from _walk(part)
    else:
        yield value


leaves_of: Callable[[Tree], Iterator[Leaf]] = _walk
bits_of: Callable[[Bits], Iterator[int]] = _walk


def zip_leaves(function: Callable[..., _Leaf], *values: object) -> Nested[_Leaf]:
    """Applies a function leaf by leaf. A scalar among composites goes with each of their parts."""
    for value in values:
        if isinstance(value, list):
            count = len(value)
            columns = [each if isinstance(each, list) else [each] * count for each in values]
            return [zip_leaves(function, *parts) for parts in zip(*columns, strict=True)]
    return function(*values)


def parts_of(value: Nested[_Leaf]) -> list[Nested[_Leaf]]:
    if not isinstance(value, list):
        raise ShaderError("a scalar is used as a composite")
    return value


def extract(value: Nested[_Leaf], path: Sequence[int]) -> Nested[_Leaf]:
    for index in path:
        value = parts_of(value)[index]
    return value


def insert(value: Nested[_Leaf], path: Sequence[int], part: Nested[_Leaf]) -> Nested[_Leaf]:
    if not path:
        return part
    changed: list[Nested[_Leaf]] = parts_of(value).copy()
    changed[path[0]] = insert(changed[path[0]], path[1:], part)
    return changed


def as_vector(value: Tree) -> Vector:
    """A vector's components, or a scalar as the only one."""
    return value if isinstance(value, list) else [cast(Leaf, value)]
