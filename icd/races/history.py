"""For each byte, the last write and the reads since."""

from collections.abc import Callable, Iterable, Iterator
from typing import Generic, TypeVar

from ...kernels.interface.marks import ZONE
from .footprints import Piece
from .ordering import Access, Clock, Place
from .scopes import Use

_Access = TypeVar("_Access", bound=Access)
_Key = tuple[Piece, Use, Place]  # a later access with the same key takes an earlier one's place


class _Zone(Generic[_Access]):
    def __init__(self) -> None:
        self.writes: dict[_Key, _Access] = {}
        self.reads: dict[_Key, _Access] = {}

    def erase(self, piece: Piece, keeps: Callable[[Access], bool] = lambda _: False) -> None:
        for known in (self.writes, self.reads):
            for key in [
                key for key in known if key[0].start < piece.end and piece.start < key[0].end
            ]:
                if not keeps(known[key]):
                    access = known.pop(key)
                    if left := key[0].without(piece):
                        known.setdefault((left, *key[1:]), access)


class History(Generic[_Access]):
    def __init__(self) -> None:
        self.zones: dict[int, _Zone[_Access]] = {}

    def rivals(self, use: Use, piece: Piece) -> Iterator[tuple[_Access, Piece]]:
        """The accesses that one of this use must come after, if their pieces share any bytes."""
        if zone := self.zones.get(piece.start // ZONE):
            for known in (zone.writes, zone.reads)[: 1 + use.writes]:
                for (other, other_use, _), access in known.items():
                    is_near = other.start < piece.end and piece.start < other.end
                    if is_near and not (use.is_atomic and other_use.is_atomic):
                        yield access, other

    def add(self, access: _Access, pieces: Iterable[Piece]) -> None:
        use = access.use
        for piece in pieces:
            if not (zone := self.zones.get(piece.start // ZONE)):
                zone = self.zones[piece.start // ZONE] = _Zone()
            if use.writes:
                zone.erase(piece, lambda other: use.is_atomic and other.use.is_atomic)
            (zone.writes if use.writes else zone.reads)[piece, use, access.queue] = access

    def erase(self, pieces: Iterable[Piece]) -> None:
        for piece in pieces:
            if zone := self.zones.get(piece.start // ZONE):
                zone.erase(piece)

    def forget(self, clock: Clock) -> None:
        """Drops what no later access can race with."""
        for number, zone in list(self.zones.items()):
            for known in (zone.writes, zone.reads):
                for key in [key for key, access in known.items() if access.is_within(clock)]:
                    del known[key]
            if not (zone.writes or zone.reads):
                del self.zones[number]
