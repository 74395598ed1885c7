"""Chooses what is done with a chunk's fragments, and finds the routines for its state."""

from collections.abc import Hashable, Iterator

from ..images.formats import FORMATS
from ..images.views import EQUAL, GREATER, LESS
from ..language import Address, exported, inline, outlined, select, set_bits, u32, u64
from ..language.library import Exported
from ..language.routines import routine_for, routine_list
from ..limits import MAX_ATTACHMENTS
from ..process.memos import cache
from .chunks import Chunk
from .pixels.blending import OVER, PREMULTIPLIED_OVER, REPLACE, colour_key, write_colours
from .pixels.depth import ALWAYS, depth_key, test_depth_and_stencil
from .primitives.attributes import fetch_attribute
from .state import (
    DISCARDS,
    FORMAT_NUMBERS,
    HAS_EFFECTS,
    LOGIC,
    READS_IMAGES,
    TESTS_FIRST,
    WRITES_DEPTH,
    WRITES_STENCIL,
)

_SETS_TESTED, _COLOUR_ASPECT = WRITES_DEPTH | WRITES_STENCIL, 1
_COMMON_ATTRIBUTES = (
    "R32_SFLOAT",
    "R32G32_SFLOAT",
    "R32G32B32_SFLOAT",
    "R32G32B32A32_SFLOAT",
    "R8G8B8A8_UNORM",
    "R32_UINT",
    "R32G32B32A32_UINT",
)
_DISPLAY_FORMATS = ("R8G8B8A8_UNORM", "R8G8B8A8_SRGB", "B8G8R8A8_UNORM", "B8G8R8A8_SRGB")
_DATA_FORMATS = (
    "R16G16B16A16_SFLOAT",
    "R32G32B32A32_SFLOAT",
    "R32_SFLOAT",
    "R32_UINT",
    "R32G32B32A32_UINT",
)


@cache
def routine_lists() -> tuple[int, int]:
    """The addresses of the Routines for depth, and for colours."""
    return routine_list(test_depth_and_stencil.address), routine_list(write_colours.address)


def common_routines() -> Iterator[tuple[Exported, tuple[Hashable, ...]]]:
    """Those that are worth compiling ahead, each with its compile-time arguments."""
    for name in _COMMON_ATTRIBUTES:
        yield fetch_attribute, (FORMATS[name],)
    for name in (*_DISPLAY_FORMATS, *_DATA_FORMATS):
        for equation in (
            (REPLACE, OVER, PREMULTIPLIED_OVER) if name in _DISPLAY_FORMATS else (REPLACE,)
        ):
            yield write_colours, (colour_key(equation.packed(), 15, FORMAT_NUMBERS[name]),)
    for bits in (16, 24, 32):
        for comparison in (LESS, LESS | EQUAL, GREATER | EQUAL):
            for writes in (0, 1):
                yield test_depth_and_stencil, (depth_key(bits, comparison, writes, 0, 0, 0),)


@inline
def _choose_writers(chunk: Chunk) -> None:
    draw, targets = chunk.draw, chunk.shared.targets
    chunk.attachments = 0
    for index in set_bits(~draw.keeps_colours & (1 << MAX_ATTACHMENTS) - 1):
        location, mask = targets.locations[index], draw.colour_masks[index] & 15
        written = (
            location < MAX_ATTACHMENTS and (draw.program.fragment.traits.locations >> location) & 1
        )
        if written and mask and targets.colours[index].levels:
            equation = select(draw.blends[index] != 0, draw.equations[index], REPLACE.packed())
            if draw.uses_logic:
                equation = u64(
                    REPLACE._replace(operation=LOGIC + u64(draw.logic_operation & 15)).packed()
                )
            key = colour_key(equation, u64(mask), u64(targets.formats[index]))
            chunk.writers[index] = routine_for(chunk.shared.colour_routines, key)
            chunk.attachments |= u32(chunk.writers[index] != 0) << index


@outlined
def _tests(chunk: Chunk, may_write: u32) -> Address:
    draw, targets = chunk.draw, chunk.shared.targets
    has_depth, flags = targets.depth_bits != 0, draw.program.fragment.traits.flags
    tests, bounds = has_depth & (draw.tests_depth != 0), has_depth & (draw.tests_bounds != 0)
    stencil = (draw.tests_stencil != 0) & (targets.stencil.levels != 0)
    if not tests | bounds | stencil:
        return Address(0)
    fields = (
        select(tests | bounds, targets.depth_bits, 0),
        select(tests, draw.depth_comparison & 7, ALWAYS),
        tests & (draw.writes_depth != 0) & (may_write != 0),
        bounds,
        stencil,
        tests & (flags & (WRITES_DEPTH | TESTS_FIRST) == WRITES_DEPTH),
        (tests | bounds) & (draw.frees_depth != 0) & (targets.depth_bits == 32),
    )
    return routine_for(chunk.shared.depth_routines, depth_key(*[u64(each) for each in fields]))


@inline
def _choose_tests(chunk: Chunk) -> None:
    draw, flags = chunk.draw, chunk.draw.program.fragment.traits.flags
    chunk.early_tests, chunk.late_tests = 0, 0
    # An input attachment may be the very depth or stencil that the tests write.
    late = flags & (_SETS_TESTED | DISCARDS | HAS_EFFECTS | READS_IMAGES)
    late |= draw.alpha_to_coverage | draw.fed_back & ~_COLOUR_ASPECT
    if flags & TESTS_FIRST or not late:
        chunk.early_tests = _tests(chunk, 1)
        return
    # What fails against an older depth would fail later too, and need not be shaded.
    tightens = draw.depth_comparison != LESS | GREATER
    if (
        tightens
        and not flags & (WRITES_DEPTH | HAS_EFFECTS) | draw.tests_stencil | draw.tests_bounds
    ):
        chunk.early_tests = _tests(chunk, 0)
        if not draw.writes_depth:
            return
    chunk.late_tests = _tests(chunk, 1)


@exported
def choose_steps(chunk: Chunk) -> None:
    draw, shared = chunk.draw, chunk.shared
    _choose_writers(chunk)
    _choose_tests(chunk)
    fragment = draw.program.fragment
    matters = (
        fragment.traits.flags & (_SETS_TESTED | DISCARDS | HAS_EFFECTS) | draw.alpha_to_coverage
    )
    chunk.shader = fragment.entry if matters | chunk.attachments | shared.counts else Address(0)
    chunk.sample_mask = 0
    for sample in range(min(draw.samples, shared.targets.samples)):
        chunk.sample_mask |= u64((draw.sample_mask >> sample) & 1) * 255 << u64(8 * sample)
