"""Whether one access is ordered before another. It knows no command.

Every dependency goes into one list, in the order of execution. An access follows that list only
when a later one meets its bytes, and only until it is found to be ordered before that.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

from .footprints import Piece, Span
from .scopes import (
    EVERY_ACCESS,
    EVERY_STAGE,
    LAYOUT_CHANGE,
    Use,
    spelled_out,
    with_earlier,
    with_later,
)

Place = Hashable  # a queue, or whatever passes a dependency on, such as one signal of a semaphore
Clock = Mapping[Place, int]  # for each queue, how many of its batches are complete
EVERYWHERE = ((0, 1 << 64),)
_ALL_WRITES = -1  # at whatever stage


class Scope(NamedTuple):
    place: Place
    stages: int = EVERY_STAGE
    accesses: int = 0


class Dependency(NamedTuple):
    first: Scope
    second: Scope
    spans: tuple[Span, ...] = EVERYWHERE  # that its access scopes are limited to


def signal(place: Place, stages: int, token: Place) -> Dependency:
    """A semaphore's makes every write available that comes before it."""
    return Dependency(Scope(place, stages, _ALL_WRITES), Scope(token))


def wait(token: Place, place: Place, stages: int) -> Dependency:
    """Writes become visible to whatever waits, also at later stages."""
    return Dependency(Scope(token), Scope(place, with_later(stages), EVERY_ACCESS))


class Middle:
    """Of a barrier, where its layout transitions happen. They alone go on from its exit."""

    def __init__(self, stages: int = 0) -> None:
        """Later barriers take the transitions for work of these `stages`."""
        self.exit, self.stages = object(), stages


class Step:
    """The dependencies of one command, which form no chains with one another."""

    def __init__(self, dependencies: Sequence[Dependency] = ()) -> None:
        self.dependencies = dependencies
        self.next: Step | None = None


class Access:
    def __init__(
        self, use: Use, queue: Place, batch: int, step: Step, middle: Middle | None
    ) -> None:
        """`step` is the last before it."""
        self.use, self.queue, self.batch, self.step = use, queue, batch, step
        self.reach: dict[Place, int] = (
            {middle.exit: EVERY_STAGE} if middle else {}
        )  # the stages after it
        self.available: set[Span] = set(EVERYWHERE if use is LAYOUT_CHANGE else ())
        self.visible: dict[Scope, set[Span]] = {}
        self.home, self.stages = middle or queue, use.stages | (middle.stages if middle else 0)

    def _is_before(self, scope: Scope) -> bool:
        own = self.stages if scope.place == self.queue else 0
        return bool((own | self.reach.get(scope.place, 0)) & with_earlier(scope.stages))

    def _is_flushed_by(self, scope: Scope) -> bool:
        if scope.accesses == _ALL_WRITES:
            return True
        return bool(self.use.stages & spelled_out(scope.stages) and self.use.types & scope.accesses)

    def _take(self, step: Step) -> None:
        after = [each for each in step.dependencies if self._is_before(each.first)]
        for first, second, spans in after:
            self.reach[second.place] = self.reach.get(second.place, 0) | with_later(second.stages)
            if self.use.writes and self._is_flushed_by(first):
                self.available.update(spans)
        for _, second, spans in after if self.available else ():
            if second.accesses:
                self.visible.setdefault(second, set()).update(spans)

    def _unordered(self, later: "Access", piece: Piece) -> Piece | None:
        use = later.use
        # What is before all commands of a queue is before its layout transitions too.
        if not (self.reach.get(later.home, 0) | self.reach.get(later.queue, 0)) & use.stages:
            return piece
        if not self.use.writes:
            return None
        if (stale := piece.outside(self.available)) or use.writes:
            return stale
        return piece.outside(
            span
            for scope, spans in self.visible.items()
            if scope.place == later.home
            and spelled_out(scope.stages) & use.stages
            and scope.accesses & use.types
            for span in spans
        )

    def unordered(self, later: "Access", piece: Piece) -> Piece | None:
        """Of some bytes that both touch, those for which this is not ordered before the other."""
        while (left := self._unordered(later, piece)) and self.step.next:
            self.step = self.step.next
            self._take(self.step)
        return left

    def is_within(self, clock: Clock) -> bool:
        return clock.get(self.queue, 0) >= self.batch


def joined(*clocks: Clock) -> Clock:
    latest: dict[Place, int] = {}
    for clock in clocks:
        latest.update(
            (queue, count) for queue, count in clock.items() if count > latest.get(queue, 0)
        )
    return latest
