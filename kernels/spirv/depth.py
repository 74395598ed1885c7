"""How deep calls and types may nest.

The compiler follows these two by recursion. It walks control flow and chains of values in loops.
"""

import sys
from collections.abc import Callable
from typing import TypeVar

from ..process import threads
from .errors import ShaderError

_Result = TypeVar("_Result")

MAX_DEPTH = 1024
_SHALLOW = 24  # this fits the stack of any caller, and Python's usual limit
_DEEP_FRAMES = 24 * MAX_DEPTH  # of Python's
_DEEP_STACK = 32 << 20  # bytes

_deep_threads: set[int] = set()


class NeedsDeepStack(Exception):
    pass


def allow_depth(depth: int, things: str) -> None:
    if depth > MAX_DEPTH:
        raise ShaderError(f"its {things} nest deeper than the limit of {MAX_DEPTH}")
    if depth > _SHALLOW and threads.current_thread() not in _deep_threads:
        raise NeedsDeepStack


def on_deep_stack(work: Callable[[], _Result]) -> _Result:
    """Python's limit is never lowered again, since other threads may be at the same."""
    results: list[_Result] = []
    failures: list[BaseException] = []

    def run() -> None:
        _deep_threads.add(threads.current_thread())
        try:
            results.append(work())
        except BaseException as error:
            failures.append(error)
        _deep_threads.remove(threads.current_thread())

    sys.setrecursionlimit(max(sys.getrecursionlimit(), _DEEP_FRAMES))
    threads.join(threads.start_required("compiler", run, _DEEP_STACK))
    if failures:
        raise failures.pop()
    return results[0]
