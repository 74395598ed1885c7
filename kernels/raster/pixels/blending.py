"""Writes colours into an attachment, in a routine for each format and way of blending."""

import operator
from functools import reduce
from typing import NamedTuple

from ...images.formats import FORMATS, Format
from ...images.texels import completed, decode_channels, encode_texel
from ...images.views import View
from ...language import (
    Number,
    Rows,
    Value,
    as_kind,
    clamp,
    f32x8,
    maximum,
    minimum,
    routine,
    u32,
    u32x8,
)
from ..frames import SECOND_SOURCE, Block, Fragments
from ..state import ADVANCED, LOGIC, Equation
from .attachments import block_start, open_window, surface_of, words_in, write_window
from .lanes import outputs_of

_ADD, _SUBTRACT, _REVERSE_SUBTRACT, _MIN, _MAX = range(5)
_ZERO, _ONE, _SOURCE_ALPHA, _ALPHA_SATURATE = 0, 1, 6, 14
_LOWEST = {"UNORM": 0.0, "SRGB": 0.0, "SNORM": -1.0}


REPLACE = Equation(_ONE, _ZERO, _ADD, _ONE, _ZERO, _ADD)
OVER = Equation(_SOURCE_ALPHA, _SOURCE_ALPHA + 1, _ADD, _ONE, _SOURCE_ALPHA + 1, _ADD)
PREMULTIPLIED_OVER = OVER._replace(source=_ONE)


def colour_key(equation: Number, write_mask: Number, format_number: Number) -> Number:
    return equation | write_mask << 48 | format_number << 52


class _Writer(NamedTuple):
    equation: Equation
    write_mask: int
    format: Format

    @property
    def is_logical(self) -> bool:
        return LOGIC <= self.equation.operation < ADVANCED


def _writer(key: int) -> _Writer:
    equation, format_ = (
        Equation._make(key.to_bytes(8, "little")[:6]),
        [*FORMATS.values()][key >> 52],
    )
    is_plain = format_.is_integer or format_.numeric in ("UNORM", "SNORM")
    applies = is_plain if LOGIC <= equation.operation < ADVANCED else not format_.is_integer
    return _Writer(equation if applies else REPLACE, key >> 48 & 15, format_)


class _Terms(NamedTuple):
    source: Rows
    target: Rows
    constants: Rows
    second: Rows


def _weighted(value: Value, terms: _Terms, factor: int, component: int) -> Value:
    if factor in (_ZERO, _ONE):
        return value if factor else f32x8(0)
    source, target, constants, second = terms
    if factor == _ALPHA_SATURATE:
        return value * minimum(source[3], 1 - target[3]) if component < 3 else value
    # The other factors come in pairs, of which the second is 1 less the first.
    pair, complement = divmod(factor - 2 - (factor > _ALPHA_SATURATE), 2)
    term = (
        *(source[component], target[component], source[3], target[3]),
        *(constants[component], constants[3], second[component], second[3]),
    )[pair]
    return value * (1 - term if complement else term)


def _blended(equation: Equation, terms: _Terms, component: int) -> Value:
    first, second, operation = equation[:3] if component < 3 else equation[3:]
    source, target = terms.source[component], terms.target[component]
    if operation >= _MIN:
        return minimum(source, target) if operation == _MIN else maximum(source, target)
    source, target = (
        _weighted(source, terms, first, component),
        _weighted(target, terms, second, component),
    )
    return (
        source + target
        if operation == _ADD
        else source - target
        if operation == _SUBTRACT
        else target - source
    )


def _combined(operation: int, source: Value, target: Value) -> Value:
    """The bits of a VkLogicOp are its truth table."""
    cases = source & target, source & ~target, ~source & target, ~(source | target)
    return reduce(
        operator.or_, (case for bit, case in enumerate(cases) if operation >> bit & 1), u32x8(0)
    )


def _encoded(format_: Format, colour: Rows) -> list[Value]:
    return encode_texel(format_, [as_kind(component, "u") for component in colour])


def _unblended(writer: _Writer, fragments: Fragments, block: Block, location: Value) -> list[Value]:
    """The new words, if they are alike for all samples."""
    blends = writer.equation != REPLACE and not writer.is_logical
    return [] if blends else _encoded(writer.format, outputs_of(fragments, block, 4 * location, 4))


def _blend(
    writer: _Writer, fragments: Fragments, block: Block, location: Value, old: list[Value]
) -> list[Value]:
    lowest = _LOWEST.get(writer.format.numeric)

    def limited(colour: Rows) -> Rows:
        return colour if lowest is None else [clamp(each, lowest, 1.0) for each in colour]

    target = completed(writer.format, decode_channels(writer.format, old))
    terms = _Terms(
        limited(outputs_of(fragments, block, 4 * location, 4)),
        [as_kind(each, "f") for each in target],
        limited([f32x8(fragments.draw.blend_constants[component]) for component in range(4)]),
        limited(outputs_of(fragments, block, 4 * SECOND_SOURCE, 4)),
    )
    if writer.equation.operation >= ADVANCED:
        from .advanced import blend_advanced

        return _encoded(writer.format, blend_advanced(writer.equation, terms.source, terms.target))
    return _encoded(writer.format, [_blended(writer.equation, terms, at) for at in range(4)])


def _merged(writer: _Writer, new: list[Value], old: list[Value]) -> list[Value]:
    """Applies the logic operation and the write mask."""
    if writer.is_logical:
        new = [
            _combined(writer.equation.operation - LOGIC, *pair)
            for pair in zip(new, old, strict=True)
        ]
    channels = writer.format.channels
    kept = sum(
        (1 << bits) - 1 << at
        for component, at, bits in channels
        if not writer.write_mask >> component & 1
    )
    masks = [kept >> 32 * index & 0xFFFFFFFF for index in range(len(new))]
    return [
        word & ~mask | before & mask for word, before, mask in zip(new, old, masks, strict=True)
    ]


@routine
def write_colours(fragments: Fragments, view: View, location: u32, key: int) -> None:
    writer = _writer(key)
    surface = surface_of(view, writer.format.size)
    for index in range(fragments.live_count):
        block = fragments.live[index]
        if left := block.coverage:
            start, words = (
                block_start(surface, block),
                _unblended(writer, fragments, block, location),
            )
            while left:
                if lanes := u32(left) & 255:
                    window = open_window(surface, block, start, lanes)
                    old = words_in(window)
                    new = words if words else _blend(writer, fragments, block, location, old)
                    write_window(surface, block, window, _merged(writer, new, old), lanes)
                left, start = left >> 8, start + surface.sample_pitch
