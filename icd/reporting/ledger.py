"""What one process did, summed up so that it takes bounded room however long the process runs.

The driver keeps a ledger, and writes each event to a journal. The command reads them back.
"""

import math
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

OTHERS = "(all others)"
TOGETHER = "\0"  # joins the names of shaders that are timed as one; no name holds it
HEAT_MAPS, HEAT_SIDE = 6, 256
KEPT_LAUNCHES = 250  # the first so many, and the last so many
TIMELINE_BINS = 512
_MAX_NAMES = 2000
_MAX_ROWS = 100
_MAX_MESSAGES = 50

_Total = TypeVar("_Total")


class Rays(NamedTuple):
    rays: int
    hits: int
    candidates: int


_NO_RAYS = Rays(0, 0, 0)


class Began(NamedTuple):
    thread: int
    command: str
    shaders: tuple[str, ...]
    start: float  # all times are seconds of the monotonic clock, which processes share


class Ran(NamedTuple):
    thread: int
    command: str
    start: float
    seconds: float
    pipeline: str = ""
    shares: tuple[tuple[str, float], ...] = ()  # of the time, by shader
    rays: Rays | None = None


class Compiled(NamedTuple):
    name: str
    start: float
    seconds: float


class Message(NamedTuple):
    level: str
    text: str
    time: float


class Offered(NamedTuple):
    """Non-opaque triangles that one launch gave to its shaders."""

    counts: tuple[tuple[int, int, int], ...]  # a structure's number, candidates, accepted


class HeatMap(NamedTuple):
    structure: int
    tree_cost: float
    steps: bytes  # a square of u32
    replaces: int | None  # the structure whose map makes way


class Dropped(NamedTuple):
    structure: int


@dataclass
class Structure:
    number: int
    name: str = ""
    kind: str = ""
    primitives: int = 0
    geometries: int = 0
    allocated: int = 0  # bytes of its buffer's range
    used: int = 0
    compacted: int = 0
    tree_cost: float | None = None
    origin: str = ""  # how it last got its content
    is_compacted: bool = False
    compacted_into: int | None = None
    handles: int = 1  # more where a program makes it anew again and again
    builds: int = 0
    build_seconds: float = 0
    refits: int = 0
    refit_seconds: float = 0
    rebuilds: int = 0  # builds with as many primitives as the one before
    rebuild_seconds: float = 0
    refit_trials: list[float] = field(default_factory=list)  # by what a refit would grow the boxes
    built_cost: float | None = None
    refits_in_a_row: int = 0
    worst_wear: tuple[float, float, int] | None = None  # cost as built, cost later, refits between
    thin_triangles: int = 0
    thin_share: float = 0  # of the area of all triangles' boxes
    overlap: float = 0  # the boxes of other instances that hold an instance's centre, on average
    candidates: int = 0
    accepted: int = 0


Event = Began | Ran | Compiled | Message | Offered | HeatMap | Dropped | Structure


@dataclass
class Time:
    count: int = 0
    seconds: float = 0
    longest: float = 0

    def add(self, seconds: float, count: int = 1, longest: float | None = None) -> None:
        self.count, self.seconds = self.count + count, self.seconds + seconds
        self.longest = max(self.longest, seconds if longest is None else longest)


@dataclass
class Tracing:
    """The launches of one pipeline."""

    launches: int = 0
    seconds: float = 0
    rays: Rays = _NO_RAYS

    def add(self, seconds: float, rays: Rays, launches: int = 1) -> None:
        self.launches, self.seconds = self.launches + launches, self.seconds + seconds
        self.rays = Rays(*map(sum, zip(self.rays, rays, strict=True)))


@dataclass
class Timeline:
    """Busy seconds by row and bin. Bins double in width as time goes by."""

    width: float = 2.0**-14
    first: float = math.inf
    last: float = -math.inf
    rows: dict[tuple[str, str], dict[int, float]] = field(default_factory=dict)  # by kind and name

    def add(self, kind: str, name: str, start: float, seconds: float, share: float = 1) -> None:
        end = start + seconds
        self.first, self.last = min(self.first, start), max(self.last, end)
        while self.last - self.first > self.width * TIMELINE_BINS:
            self._widen()
        if (kind, name) not in self.rows and len(self.rows) >= _MAX_ROWS:
            name = OTHERS
        row, width = self.rows.setdefault((kind, name), {}), self.width
        for at in range(int(start / width), int(end / width) + 1):
            within = min(end, (at + 1) * width) - max(start, at * width)
            row[at] = row.get(at, 0) + share * within

    def _widen(self) -> None:
        self.width *= 2
        for key, row in self.rows.items():
            self.rows[key] = merged = dict[int, float]()
            for at, busy in row.items():
                merged[at // 2] = merged.get(at // 2, 0) + busy


def total_for(totals: dict[str, _Total], name: str, kind: type[_Total]) -> _Total:
    if name not in totals:
        name = name if len(totals) < _MAX_NAMES else OTHERS
        totals.setdefault(name, kind())
    return totals[name]


@dataclass
class Ledger:
    pid: int
    program: list[str]
    start: float
    commands: dict[str, Time] = field(default_factory=dict)
    shaders: dict[str, Time] = field(default_factory=dict)
    compiles: dict[str, Time] = field(default_factory=dict)
    tracing: dict[str, Tracing] = field(default_factory=dict)  # by pipeline
    first_launches: list[Ran] = field(default_factory=list)
    last_launches: deque[Ran] = field(default_factory=lambda: deque(maxlen=KEPT_LAUNCHES))
    timeline: Timeline = field(default_factory=Timeline)
    under_way: dict[int, Began] = field(default_factory=dict)  # by thread
    messages: list[Message] = field(default_factory=list)
    structures: dict[int, Structure] = field(default_factory=dict)
    dropped_structures: int = 0
    heat_maps: dict[int, HeatMap] = field(default_factory=dict)

    def add(self, event: Event) -> None:
        match event:
            case Ran():
                self._add_command(event)
            case Began():
                self.under_way[event.thread] = event
            case Structure():
                self.structures[event.number] = event
            case Compiled(name, start, seconds):
                total_for(self.compiles, name, Time).add(seconds)
                self.timeline.add("compile", "compiling", start, seconds)
            case Message():
                self.messages[_MAX_MESSAGES - 1 :] = [event]  # the last one is often the cause
            case Offered(counts):
                for number, candidates, accepted in counts:
                    self.structures[number].candidates += candidates
                    self.structures[number].accepted += accepted
            case HeatMap():
                if event.replaces is not None:
                    del self.heat_maps[event.replaces]
                self.heat_maps[event.structure] = event
            case Dropped(number):
                del self.structures[number]
                self.dropped_structures += 1

    def _add_command(self, ran: Ran) -> None:
        self.under_way.pop(ran.thread, None)
        total_for(self.commands, ran.command, Time).add(ran.seconds)
        self.timeline.add("command", ran.command, ran.start, ran.seconds)
        for shader, share in ran.shares:
            total_for(self.shaders, shader, Time).add(share * ran.seconds)
            self.timeline.add("shader", shader, ran.start, ran.seconds, share)
        if ran.rays:
            total_for(self.tracing, ran.pipeline, Tracing).add(ran.seconds, ran.rays)
            is_early = len(self.first_launches) < KEPT_LAUNCHES
            (self.first_launches if is_early else self.last_launches).append(ran)
