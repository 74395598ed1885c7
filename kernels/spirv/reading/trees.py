"""Composite values are nested lists of leaves."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any


def leaves_of(value: Any) -> Iterator[Any]:
    if isinstance(value, list):
        for part in value:
            yield from leaves_of(part)
    else:
        yield value


def zip_leaves(function: Callable[..., Any], *values: Any) -> Any:
    """Applies a function leaf by leaf. A scalar among composites goes with each of their parts."""
    count = next((len(value) for value in values if isinstance(value, list)), None)
    if count is None:
        return function(*values)
    columns = [value if isinstance(value, list) else [value] * count for value in values]
    return [zip_leaves(function, *parts) for parts in zip(*columns, strict=True)]


def extract(value: Any, path: Sequence[int]) -> Any:
    for index in path:
        value = list.__getitem__(value, index)
    return value


def insert(value: Any, path: Sequence[int], part: Any) -> Any:
    if not path:
        return part
    changed = list.copy(value)
    changed[path[0]] = insert(changed[path[0]], path[1:], part)
    return changed


def as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]
