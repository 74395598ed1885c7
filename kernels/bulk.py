"""Copying and filling plain memory, on all cores."""

from .language import Address, Ptr, Struct, copy_bytes, exported, kernel, local, u32, u32x8, u64
from .threads.team import Team, parallel

_BLOCK = 1 << 20


class _Span(Struct):
    target: Address
    source: Address
    size: u64
    word: u32


@kernel
def _copy_block(span: _Span, block: u32) -> None:
    start = u64(block) * _BLOCK
    copy_bytes(span.target + start, span.source + start, min(span.size - start, _BLOCK))


@kernel
def _fill_block(span: _Span, block: u32) -> None:
    start = u64(block) * _BLOCK
    target, count, word = span.target + start, min(span.size - start, _BLOCK) // 4, span.word
    for index in range(count // 8):
        Ptr[u32x8](target)[index] = word
    for index in range(count // 8 * 8, count):
        Ptr[u32](target)[index] = word


@exported
def copy_memory(team: Team, target: Address, source: Address, size: u64) -> None:
    span = local(_Span)
    span.target, span.source, span.size = target, source, size
    parallel(team, _copy_block.pointer(), span, u32((size + _BLOCK - 1) // _BLOCK))


@exported
def fill_memory(team: Team, target: Address, word: u32, size: u64) -> None:
    span = local(_Span)
    span.target, span.word, span.size = target, word, size
    parallel(team, _fill_block.pointer(), span, u32((size + _BLOCK - 1) // _BLOCK))
