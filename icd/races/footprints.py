"""Sets of bytes, by their addresses, so that resources which share memory meet."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ...kernels.interface.marks import ZONE

Span = tuple[int, int]  # a start and an end
_SOLID = -1


class Piece(NamedTuple):
    """Some bytes within one zone. The first and the last are among them."""

    start: int
    end: int
    bits: int = _SOLID  # one for each byte from the start

    @staticmethod
    def of_bits(start: int, bits: int) -> "Piece | None":
        if not bits:
            return None
        skipped = (bits & -bits).bit_length() - 1
        end, bits = start + bits.bit_length(), bits >> skipped
        return Piece(start + skipped, end, bits if bits & bits + 1 else _SOLID)

    def bits_from(self, start: int, end: int) -> int:
        """Of a span that it meets."""
        bits = self.bits & (1 << min(self.end, end) - self.start) - 1
        return bits << self.start - start if self.start > start else bits >> start - self.start

    def addresses(self) -> Iterator[int]:
        bits = self.bits_from(self.start, self.end)
        while bits:
            yield self.start + (bits & -bits).bit_length() - 1
            bits &= bits - 1

    def common(self, other: "Piece") -> "Piece | None":
        start, end = max(self.start, other.start), min(self.end, other.end)
        if start >= end:
            return None
        if self.bits == other.bits == _SOLID:
            return Piece(start, end)
        return Piece.of_bits(start, self.bits_from(start, end) & other.bits_from(start, end))

    def without(self, other: "Piece") -> "Piece | None":
        start, end = self.start, self.end
        if other.end <= start or end <= other.start:
            return self
        if other.bits == _SOLID and other.start <= start and end <= other.end:
            return None
        return Piece.of_bits(start, self.bits_from(start, end) & ~other.bits_from(start, end))

    def outside(self, spans: Iterable[Span]) -> "Piece | None":
        left: Piece | None = self
        for start, end in spans:
            if left and start < left.end and left.start < end:
                left = left.without(Piece(max(start, left.start), min(end, left.end)))
        return left


def _joined(spans: Iterable[Span]) -> Iterator[Span]:
    start = end = 0
    for first, last in sorted(spans):
        if first > end:
            yield start, end
            start = first
        end = max(end, last)
    yield start, end


def pieces_of(spans: Iterable[Span]) -> list[Piece]:
    """At most one for each zone."""
    pieces: list[Piece] = []
    for start, end in _joined(spans):
        while start < end:
            piece = Piece(start, min(end, start - start % ZONE + ZONE))
            if pieces and pieces[-1].start // ZONE == start // ZONE:
                last = pieces.pop()
                bits = last.bits_from(last.start, piece.end) | piece.bits_from(
                    last.start, piece.end
                )
                piece = Piece(last.start, piece.end, bits)
            pieces.append(piece)
            start = piece.end
    return pieces


def rows(start: int, size: int, *steps: tuple[int, int]) -> list[Span]:
    """Repeats a span: each step is a count and a stride."""
    starts = [start]
    for count, stride in steps:
        if stride == size and len(starts) == 1:
            size *= count
        else:
            starts = [each + index * stride for index in range(count) for each in starts]
    return [(each, each + size) for each in starts]
