"""The sRGB transfer function, by polynomials. A table would need gathers, which are often slow.

Each is a minimax fit, from the constant term up, over the curved part of the function.
"""

from collections.abc import Sequence

from ..language import Value, minimum, multiply_add, select, sqrt

_LAST_STRAIGHT_CODE = 10
_ROUGH = (0.000977124477, 0.0304847598, 0.545663541, 0.556239415, -0.1333645)
_POWER_4_5 = (0.03149691, 1.3850065, -1.02559876, 1.28613814, -1.11033837, 0.55080946, -0.1175133)
_POWER_5_3 = (-0.061340031, 0.162024711, 1.2554092, -0.577489464, 0.289537289, -0.0681482654)


def polynomial(x: Value, terms: Sequence[float]) -> Value:
    total = x.ty(terms[-1])
    for term in terms[-2::-1]:
        total = multiply_add(total, x, term)
    return total


def _with_ends(code: Value, curve: Value) -> Value:
    return select(code <= _LAST_STRAIGHT_CODE, code * (1 / 255 / 12.92), minimum(curve, 1.0))


def linear_from_code(code: Value) -> Value:
    """From a float between 0 and 255, to three parts in a million."""
    base = multiply_add(code, 1 / 255 / 1.055, 0.055 / 1.055)
    return _with_ends(code, base * base * polynomial(sqrt(base), _POWER_4_5))


def roughly_linear_from_code(code: Value) -> Value:
    """To a fifth of the step between two codes, which is enough for a texel that is filtered."""
    return _with_ends(code, polynomial(code, [term / 255**n for n, term in enumerate(_ROUGH)]))


def srgb_from_linear(value: Value) -> Value:
    """Both between 0 and 1, and to a five-hundredth of a step."""
    return select(value <= 0.0031308, value * 12.92, polynomial(sqrt(sqrt(value)), _POWER_5_3))
