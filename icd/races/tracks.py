"""What the search for races knows of a device, and of each of its queues."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, TypeVarTuple

from ...kernels.process.locks import new_reentrant_lock
from ..devices.device import Device
from ..execution.commands import NOTE, CommandBuffer, Execution
from ..graphics.rendering import Rendering
from ..runtime.parts import Part
from .footprints import Piece, Span, pieces_of
from .history import History
from .messages import Origin, Party, Teller
from .ordering import Access, Clock, Dependency, Middle, Place, Step
from .scopes import LAYOUT_CHANGE, Use

_Arguments = TypeVarTuple("_Arguments")
OF_DRAW, OF_PASS = 1, 2  # an attachment is accessed by a draw, or by a load, store or resolve


class Subpass(NamedTuple):
    instance: object  # of the render pass
    number: int


class Touch(Access):
    origin: Origin
    command: object  # accesses of one command do not race with one another
    subpass: Subpass | None
    attached: int

    def is_ordered_anyway(self, earlier: "Touch") -> bool:
        """By the rules of layout transitions and render passes, which need no barrier."""
        if self.command is earlier.command:
            return True
        if self.use is earlier.use is LAYOUT_CHANGE:
            return self.queue is earlier.queue
        if not (self.subpass and earlier.subpass) or LAYOUT_CHANGE in (self.use, earlier.use):
            return False
        if self.subpass.instance is not earlier.subpass.instance:
            return False
        attached = self.attached | earlier.attached
        return bool(attached & OF_PASS or (attached and self.subpass == earlier.subpass))


class Finder(Part[Device]):
    def __init__(self, device: Device) -> None:
        self.lock = new_reentrant_lock()
        self.history, self.step, self.teller = History[Touch](), Step(), Teller(device)
        self.host: Clock = {}  # what some thread has waited for
        self.forgotten: Clock = {}
        self.tracks: dict[Place, Track] = {}  # by queue

    def track(self, queue: Place) -> "Track":
        with self.lock:
            return self.tracks.get(queue) or self.tracks.setdefault(queue, Track(self))

    def depend(self, dependencies: Sequence[Dependency]) -> None:
        with self.lock:
            self.step.next = step = Step(dependencies)
            self.step = step

    def tidy(self) -> None:
        """What the host has waited for is safe from all but work that was submitted before."""
        with self.lock:
            clocks = [self.host, *(each.known for each in self.tracks.values() if each.unfinished)]
            safe = {queue: min(each.get(queue, 0) for each in clocks) for queue in self.host}
            if safe != self.forgotten:
                self.forgotten = safe
                self.history.forget(safe)

    def release(self) -> None:
        self.tracks.clear()
        self.history.zones.clear()


class Track:
    """One queue's way through its commands."""

    def __init__(self, finder: Finder) -> None:
        self.finder = finder
        self.begun = self.unfinished = 0  # batches
        self.known: Clock = {}  # what is complete before the batch under way
        self.done: Clock = {}  # what is complete once its batches so far are
        self.labels: tuple[str, ...] = ()
        self.subpass: Subpass | None = None
        self.suspended: Subpass | None = None  # the last that has ended
        self.rendering: Rendering | None = None
        self.drawn: set[tuple[int, bool]] = set()  # the attachments that it has read or written
        self.command, self.name = object(), ""

    def begin(self, name: str) -> None:
        """The accesses that follow are those of another command."""
        self.command, self.name = object(), name

    def touch(
        self,
        use: Use,
        spans: Iterable[Span],
        role: str = "",
        attached: int = 0,
        shaders: tuple[str, ...] = (),
    ) -> None:
        self.touch_pieces(use, pieces_of(spans), role, attached, shaders)

    def touch_pieces(
        self,
        use: Use,
        pieces: Sequence[Piece],
        role: str = "",
        attached: int = 0,
        shaders: tuple[str, ...] = (),
        middle: Middle | None = None,
    ) -> None:
        finder = self.finder
        with finder.lock:
            new = Touch(use, self, self.begun, finder.step, middle)
            new.origin = Origin(self.name, self.labels, shaders, role)
            new.command, new.subpass, new.attached = self.command, self.subpass, attached
            for piece in pieces:
                for old, other in finder.history.rivals(use, piece):
                    if not (old.is_within(self.known) or new.is_ordered_anyway(old)):
                        self._judge(old, new, other, piece)
            finder.history.add(new, pieces)

    def _judge(self, old: Touch, new: Touch, first: Piece, second: Piece) -> None:
        """Most pairs are ordered, which their bounds show without a look at any bit."""
        bounds = Piece(max(first.start, second.start), min(first.end, second.end))
        common = old.unordered(new, bounds) and first.common(second)
        if racing := common and old.unordered(new, common):
            parties = Party(old.origin, old.use), Party(new.origin, new.use)
            self.finder.teller.tell_of(*parties, racing.start, old.queue is self)


class Followed(Part[Execution]):
    track: Track


def _run_note(execution: Execution, name: str, action: Callable[..., None], *rest: object) -> None:
    track = execution.parts[Followed].track
    track.begin(name)
    action(track, *rest)


def note(
    commands: CommandBuffer,
    name: str,
    action: Callable[[Track, *_Arguments], None],
    *arguments: *_Arguments,
) -> None:
    """At this point of the command buffer, a queue will call `action(track, *arguments)`."""
    commands.record(NOTE, _run_note, name, action, *arguments)


def note_accesses(
    commands: CommandBuffer, name: str, *accesses: tuple[Use, Iterable[Span]]
) -> None:
    """For a command whose bytes are known when it is recorded."""
    note(commands, name, _touch_each, [(use, pieces_of(spans)) for use, spans in accesses])


def _touch_each(track: Track, accesses: list[tuple[Use, list[Piece]]]) -> None:
    for use, pieces in accesses:
        track.touch_pieces(use, pieces)
