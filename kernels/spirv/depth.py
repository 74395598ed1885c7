"""How deep calls and types may nest.

The compiler follows these two by recursion. It walks control flow and chains of values in loops.
"""

import sys

from .errors import ShaderError

MAX_DEPTH = 1024
_FRAMES_PER_LEVEL = 16  # of Python's, for a call and a type together
_OTHER_FRAMES = 500


def allow_depth(depth: int, things: str) -> None:
    """Python's limit is never lowered again, since other threads may be compiling too."""
    if depth > MAX_DEPTH:
        raise ShaderError(f"its {things} nest deeper than the limit of {MAX_DEPTH}")
    needed = _OTHER_FRAMES + _FRAMES_PER_LEVEL * depth
    if needed > sys.getrecursionlimit():
        sys.setrecursionlimit(_OTHER_FRAMES + _FRAMES_PER_LEVEL * MAX_DEPTH)
