"""The operations of VK_EXT_blend_operation_advanced, in the order of their numbers."""

from collections.abc import Callable
from typing import NamedTuple

from ...language import Rows, Value, clamp, f32x8, maximum, minimum, select, sqrt
from ..state import ADVANCED, Equation

Mixer = Callable[[Rows, Rows], Rows]  # of the source's and the target's red, green and blue
_CONJOINT = 2  # a VkBlendOverlapEXT
_LUMINANCES = (0.30, 0.59, 0.11)


def _each(mix: Callable[[Value, Value], Value]) -> Mixer:
    return lambda source, target: [*map(mix, source, target)]


def _hard_light(source: Value, target: Value) -> Value:
    return select(source <= 0.5, 2 * source * target, 1 - 2 * (1 - source) * (1 - target))


def _dodge(source: Value, target: Value) -> Value:
    return select(source < 1, minimum(target / (1 - source), 1.0), 1.0)


def _burn(source: Value, target: Value) -> Value:
    return select(source > 0, 1 - minimum((1 - target) / source, 1.0), 0.0)


def _soft_light(source: Value, target: Value) -> Value:
    lighter = select(
        target <= 0.25, target * ((16 * target - 12) * target + 3), sqrt(target) - target
    )
    return target + (2 * source - 1) * select(source <= 0.5, target * (1 - target), lighter)


def _pin_light(source: Value, target: Value) -> Value:
    darker = select(source < 0.5 * target, 2 * source, target)
    return select(2 * source - 1 > target, maximum(2 * source - 1, 0.0), darker)


def _luminance(colour: Rows) -> Value:
    red, green, blue = (part * weight for part, weight in zip(colour, _LUMINANCES, strict=True))
    return red + green + blue


def _lit_like(colour: Rows, model: Rows) -> Rows:
    """Components that leave the range draw the others toward grey."""
    grey = _luminance(model)
    moved = [part - _luminance(colour) for part in colour]
    low, high = minimum(*moved), maximum(*moved)
    scale = select(grey + low < 0, grey / -low, 1.0) * select(
        grey + high > 1, (1 - grey) / high, 1.0
    )
    return [grey + part * scale for part in moved]


def _saturated_like(colour: Rows, model: Rows) -> Rows:
    low, own = minimum(*colour), maximum(*colour) - minimum(*colour)
    wanted = maximum(*model) - minimum(*model)
    return [select(own > 0, (part - low) * wanted / own, 0.0) for part in colour]


class _Overlay(NamedTuple):
    """What shows where both cover a pixel, if anything does, and whether each shows alone."""

    both: Mixer | None
    source: bool = True
    target: bool = True


_SOURCE, _TARGET = _each(lambda source, _: source), _each(lambda _, target: target)
_OVERLAYS = {
    "ZERO": _Overlay(None, False, False),
    "SRC": _Overlay(_SOURCE, target=False),
    "DST": _Overlay(_TARGET, source=False),
    "SRC_OVER": _Overlay(_SOURCE),
    "DST_OVER": _Overlay(_TARGET),
    "SRC_IN": _Overlay(_SOURCE, False, False),
    "DST_IN": _Overlay(_TARGET, False, False),
    "SRC_OUT": _Overlay(None, target=False),
    "DST_OUT": _Overlay(None, source=False),
    "SRC_ATOP": _Overlay(_SOURCE, source=False),
    "DST_ATOP": _Overlay(_TARGET, target=False),
    "XOR": _Overlay(None),
    "MULTIPLY": _Overlay(_each(lambda s, t: s * t)),
    "SCREEN": _Overlay(_each(lambda s, t: s + t - s * t)),
    "OVERLAY": _Overlay(_each(lambda s, t: _hard_light(t, s))),
    "DARKEN": _Overlay(_each(minimum)),
    "LIGHTEN": _Overlay(_each(maximum)),
    "COLORDODGE": _Overlay(_each(lambda s, t: select(t <= 0, 0.0, _dodge(s, t)))),
    "COLORBURN": _Overlay(_each(lambda s, t: select(t >= 1, 1.0, _burn(s, t)))),
    "HARDLIGHT": _Overlay(_each(_hard_light)),
    "SOFTLIGHT": _Overlay(_each(_soft_light)),
    "DIFFERENCE": _Overlay(_each(lambda s, t: abs(t - s))),
    "EXCLUSION": _Overlay(_each(lambda s, t: s + t - 2 * s * t)),
    "INVERT": _Overlay(_each(lambda _, t: 1 - t), source=False),
    "INVERT_RGB": _Overlay(_each(lambda s, t: s * (1 - t)), source=False),
    "LINEARDODGE": _Overlay(_each(lambda s, t: minimum(s + t, 1.0))),
    "LINEARBURN": _Overlay(_each(lambda s, t: maximum(s + t - 1, 0.0))),
    "VIVIDLIGHT": _Overlay(
        _each(lambda s, t: select(s < 0.5, _burn(2 * s, t), _dodge(2 * s - 1, t)))
    ),
    "LINEARLIGHT": _Overlay(_each(lambda s, t: clamp(2 * s + t - 1, 0.0, 1.0))),
    "PINLIGHT": _Overlay(_each(_pin_light)),
    "HARDMIX": _Overlay(_each(lambda s, t: select(s + t < 1, f32x8(0), 1.0))),
    "HSL_HUE": _Overlay(lambda s, t: _lit_like(_saturated_like(s, t), t)),
    "HSL_SATURATION": _Overlay(lambda s, t: _lit_like(_saturated_like(t, s), t)),
    "HSL_COLOR": _Overlay(_lit_like),
    "HSL_LUMINOSITY": _Overlay(lambda s, t: _lit_like(t, s)),
}
# Each takes a premultiplied component of the source and of the target, and then their alphas.
# Given the alphas in place of a component, most give the new alpha.
_SUMS: dict[str, Callable[[Value, Value, Value, Value], Value]] = {
    "PLUS": lambda s, t, _, __: s + t,
    "PLUS_CLAMPED": lambda s, t, _, __: minimum(s + t, 1.0),
    "PLUS_CLAMPED_ALPHA": lambda s, t, a, b: minimum(a + b, s + t, 1.0),
    "PLUS_DARKER": lambda s, t, a, b: maximum(minimum(a + b, 1.0) - ((a - s) + (b - t)), 0.0),
    "MINUS": lambda s, t, _, __: t - s,
    "MINUS_CLAMPED": lambda s, t, _, __: maximum(t - s, 0.0),
    "CONTRAST": lambda s, t, a, b: b / 2 + 2 * (t - b / 2) * (s - a / 2),
    "INVERT_OVG": lambda _, t, a, __: a * (1 - t) + (1 - a) * t,
}
_CHANNELS = ("RED", "GREEN", "BLUE")
NAMES = (*_OVERLAYS, *_SUMS, *_CHANNELS)


def _divided(colour: Rows) -> list[Value]:
    return [select(colour[3] == 0, 0.0, part / colour[3]) for part in colour[:3]]


def _overlaid(overlay: _Overlay, overlap: int, source: Rows, target: Rows) -> list[Value]:
    """Of colours that are not premultiplied."""
    first, second = source[3], target[3]
    both = first * second
    if overlap:
        both = minimum(first, second) if overlap == _CONJOINT else maximum(first + second - 1, 0.0)
    layers = [(source, first - both)] * overlay.source + [(target, second - both)] * overlay.target
    if overlay.both:
        layers.append((overlay.both(source[:3], target[:3]), both))
    colours = [sum((colour[at] * share for colour, share in layers), f32x8(0)) for at in range(3)]
    return [*colours, sum((share for _, share in layers), f32x8(0))]


def _summed(name: str, source: Rows, target: Rows) -> list[Value]:
    """Of premultiplied colours."""
    if name in _CHANNELS:
        return [(source if at == _CHANNELS.index(name) else target)[at] for at in range(4)]
    first, second = source[3], target[3]
    result = [_SUMS[name](s, t, first, second) for s, t in zip(source, target, strict=True)]
    alpha = {"CONTRAST": second, "INVERT_OVG": first + second - first * second}
    return [*result[:3], alpha.get(name, result[3])]


def blend_advanced(equation: Equation, source: Rows, target: Rows) -> list[Value]:
    name, (*premultiplied, _, overlap, clamps, _) = NAMES[equation.operation - ADVANCED], equation
    given = list(zip((source, target), premultiplied, strict=True))
    if name in _OVERLAYS:
        plain = [[*_divided(each), each[3]] if is_so else each for each, is_so in given]
        result = _overlaid(_OVERLAYS[name], overlap, *plain)
    else:
        scaled = [
            each if is_so else [*(part * each[3] for part in each[:3]), each[3]]
            for each, is_so in given
        ]
        result = _summed(name, *scaled)
    if not premultiplied[1]:
        result[:3] = _divided(result)
    return [clamp(part, 0.0, 1.0) for part in result] if clamps else result
