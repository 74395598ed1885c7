"""Which shaders are compiled before anything asks for them.

That pays in a program that uses what it makes, and is mostly waste in an engine. So only a little
may be done that has not been asked for since.
"""

import weakref

_MOST_UNASKED = 48 << 10  # bytes of SPIR-V
# A launch needs all the shaders of its pipeline, which may be hundreds.
_RAY_MODELS = ("RayGeneration", "Intersection", "AnyHit", "ClosestHit", "Miss", "Callable")

_unasked: "weakref.WeakKeyDictionary[object, int]" = weakref.WeakKeyDictionary()  # with their sizes


def may_go_ahead(shader: object, model: str, size: int) -> bool:
    """If so, it counts until it is asked for or destroyed."""
    if model in _RAY_MODELS:
        return True
    others = (reference() for reference in _unasked.keyrefs())
    if size + sum(_unasked.get(each, 0) for each in others if each) > _MOST_UNASKED:
        return False
    _unasked[shader] = size
    return True


def note_asked(shader: object) -> None:
    _unasked.pop(shader, None)
