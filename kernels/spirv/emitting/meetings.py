"""Subgroups that are wider than a vector.

Each slice of eight lanes is a coroutine. At a subgroup instruction it leaves its operands on its
seat, and waits. Such sites are numbered in the order in which one vector would run them, and the
slices that wait at the lowest site meet next. So lanes meet just as they would in one vector.
"""

from ...language import (
    Address,
    Ptr,
    Struct,
    Value,
    array,
    as_kind,
    bit_cast,
    boolean,
    inline,
    load,
    local,
    mask_bits,
    u32,
    u32x8,
    u64,
)
from ...language.values import call
from ...limits import LANES, SUBGROUP_SIZES
from ..reading.trees import Leaf, Mask, Tree, leaves_of, zip_leaves
from .coroutines import Coroutine
from .lanes import is_wide, resized, widened
from .pointers import choose

_ROWS = 8  # words that each lane can bring to one meeting
_SLICES = max(SUBGROUP_SIZES) // LANES
_AT_BARRIER, _ENDED = 2**32 - 2, 2**32 - 1  # sites that follow all others


class Board(Struct):
    """What the slices of the latest meeting have brought."""

    lanes: u64
    words: Ptr[u32x8] = array(_ROWS * _SLICES)  # row by row


class Seat(Struct):
    site: u32
    lanes: u32
    rows: u32
    board: Ptr[Board]
    words: Ptr[u32x8] = array(_ROWS)


@inline
def _run_to_barrier(handles: Ptr[Address], seats: Ptr[Seat], count: u32, board: Board) -> None:
    while True:
        site = u32(_AT_BARRIER)
        for index in range(count):
            site = min(site, seats[index].site)
        if site == _AT_BARRIER:
            return
        board.lanes = 0
        for index in range(count):
            seat = seats[index]
            if seat.site == site:
                board.lanes |= u64(seat.lanes) << u64(index * LANES)
                seat.board = board
                for row in range(seat.rows):
                    board.words[row * _SLICES + index] = seat.words[row]
        for index in range(count):
            if seats[index].site == site:
                call("@llvm.coro.resume", None, handles[index])


@inline
def hold_meetings(handles: Ptr[Address], seats: Ptr[Seat], count: u32, slices: u32) -> None:
    """Runs a workgroup's slices to their ends. So many `slices` make a subgroup."""
    for index in range(count):
        if not handles[index]:
            return
    board, waiting = local(Board), True
    while waiting:
        for first in range(0, count, slices):
            _run_to_barrier(handles + first, seats + first, min(slices, count - first), board)
        waiting = False
        for index in range(count):
            if seats[index].site == _AT_BARRIER:
                call("@llvm.coro.resume", None, handles[index])
                waiting = True


def _is_known(leaf: Leaf) -> bool:
    """Any other scalar is only sure to be the same within one slice."""
    return leaf.constant is not None and not is_wide(leaf)


def _words_of(leaf: Leaf) -> list[Leaf]:
    bits = widened(leaf if leaf.ty.kind == "b" else as_kind(leaf, "u"))
    return [u32x8(bits), u32x8(bits >> 32)] if leaf.ty.bits == 64 else [u32x8(bits)]


class Meetings:
    """Emits one slice's side of them."""

    def __init__(self, coroutine: Coroutine, seat: Value, place: Leaf, size: int) -> None:
        """`place` is that of the slice within its subgroup."""
        self.coroutine, self.seat, self.place, self.size = coroutine, Seat.at(seat), place, size
        self.sites = 0

    def meet(self, mask: Mask, words: list[Leaf]) -> tuple[Mask, list[Leaf]]:
        """Gives the lanes and the words of the whole subgroup."""
        seat, self.sites = self.seat, self.sites + 1
        seat.site, seat.lanes, seat.rows = self.sites, mask_bits(mask), len(words)
        for row, word in enumerate(words):
            seat.words[row] = word
        self.coroutine.suspend()
        board, wide = seat.board, u32.lanes(self.size)
        lanes = bit_cast(board.lanes, boolean.lanes(64))[: self.size]
        return lanes, [load(wide, board.words + row * _SLICES) for row in range(len(words))]

    def gathered(self, mask: Mask, value: Tree) -> tuple[Mask, Tree]:
        own = [word for leaf in leaves_of(value) if not _is_known(leaf) for word in _words_of(leaf)]
        met = [self.meet(mask, own[at : at + _ROWS]) for at in range(0, len(own) or 1, _ROWS)]
        words = (word for _, rows in met for word in rows)

        def whole(leaf: Leaf) -> Leaf:
            if _is_known(leaf):
                return leaf
            if leaf.ty.kind == "b":
                return next(words) != 0
            bits = resized(next(words), leaf.ty.of("u"))
            if leaf.ty.bits == 64:
                bits |= resized(next(words), u64) << 32
            return as_kind(bits, leaf.ty.kind)

        return met[0][0], zip_leaves(whole, value)

    def own_part(self, leaf: Leaf) -> Tree:
        return choose([leaf[at : at + LANES] for at in range(0, self.size, LANES)], self.place)

    def wait_at_barrier(self) -> None:
        self.seat.site = _AT_BARRIER
        self.coroutine.suspend()

    def end(self) -> None:
        self.seat.site = _ENDED
