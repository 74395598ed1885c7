"""Follows each acceleration structure through its builds, refits and copies, for a report."""

import itertools
from array import array
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ...kernels.bvh.format.layout import INSTANCES, KIND_NAMES, TRIANGLES, Header
from ...kernels.bvh.format.micromaps import MICROMAP
from ...kernels.bvh.measuring.quality import compacted_bytes, tree_cost
from ...kernels.bvh.measuring.shapes import Contents
from ...kernels.bvh.measuring.views import view_of
from ...kernels.language import address_of
from ..acceleration.structures import Holder
from .journal import Journal
from .ledger import HEAT_MAPS, HEAT_SIDE, Dropped, HeatMap, Offered, Structure

_HEAT_MARGIN = 1.1  # by which a tree must be costlier to displace a map, so that few are drawn
_CLOSE_LOOKS = (
    8  # the first so many contents of a structure are measured in full, later ones rarely
)
_KEPT_DESTROYED = 500
_ALIKE = 8  # after so many like it were destroyed, a new structure is the last one made anew


class Write(NamedTuple):
    what: str  # built, updated, cloned, compacted or deserialized
    target: Holder
    source: Holder | None


class _Likeness(NamedTuple):
    name: str
    kind: str
    primitives: int
    origin: str


@dataclass
class _History:
    facts: Structure
    likeness: _Likeness
    address: int = 0
    writes: int = 0
    grouping: "array[int] | None" = None  # each primitive's node, as last built


class Histories:
    def __init__(self, journal: Journal) -> None:
        self.journal, self.numbers = journal, itertools.count(1)
        self.by_handle: dict[int, _History] = {}
        self.by_address: dict[int, _History] = {}
        self.destroyed: dict[int, _History] = {}  # by number, oldest first
        self.alike = Counter[_Likeness]()  # among those
        self.heirs: dict[_Likeness, _History] = {}

    def add(self, writes: Sequence[Write], seconds: float) -> None:
        """The time of a command is shared out by primitives."""
        headers = [Header.view(write.target.address) for write in writes]
        total = sum(header.primitive_count + 1 for header in headers)
        for write, header in zip(writes, headers, strict=True):
            if header.kind != MICROMAP:
                self._add(write, header, seconds * (header.primitive_count + 1) / total)

    def _add(self, write: Write, header: Header, seconds: float) -> None:
        history = self._history_for(write, header)
        source = self.by_address.get(write.source.address) if write.source else None
        history.address = write.target.address
        self.by_address[history.address] = history
        facts, shape = history.facts, (header.geometry_count, header.primitive_count)
        is_alike = (facts.kind, facts.geometries, facts.primitives) == (
            KIND_NAMES[header.kind],
            *shape,
        )
        facts.kind, (facts.geometries, facts.primitives) = KIND_NAMES[header.kind], shape
        facts.name, facts.origin = write.target.name or facts.name, write.what
        facts.allocated, facts.used = write.target.size, header.size
        facts.is_compacted, facts.compacted_into = bool(header.packed), None
        facts.tree_cost = tree_cost(header)
        if source and source is not history:
            _inherit(facts, source.facts)
        if write.what == "updated":
            _note_refit(facts, seconds)
        elif not source:
            facts.built_cost, facts.refits_in_a_row = facts.tree_cost, 0
        if write.what == "built":
            facts.builds, facts.build_seconds = facts.builds + 1, facts.build_seconds + seconds
            if is_alike:
                facts.rebuilds += 1
                facts.rebuild_seconds += seconds
            else:
                history.grouping = None
        history.writes += 1
        if history.writes <= _CLOSE_LOOKS or history.writes.bit_count() == 1 or not is_alike:
            _look_closely(history, header, write.what)
        if write.what == "compacted" and source:
            source.facts.compacted_into = facts.number
            self.journal.add(source.facts)
        self.journal.add(facts)
        self._draw_heat(facts, header, write.what, source)

    def _history_for(self, write: Write, header: Header) -> _History:
        target = write.target
        if target.handle not in self.by_handle:
            kind, count = KIND_NAMES[header.kind], header.primitive_count
            likeness = _Likeness(target.name, kind, count, write.what)
            if history := self.heirs.get(likeness):
                self._take_from_destroyed(history)
                history.facts.handles += 1
            else:
                history = _History(Structure(next(self.numbers)), likeness)
                self._make_room()
            self.by_handle[target.handle] = history
        return self.by_handle[target.handle]

    def _take_from_destroyed(self, history: _History) -> None:
        del self.destroyed[history.facts.number]
        self.alike[history.likeness] -= 1
        if not self.alike[history.likeness]:
            del self.alike[history.likeness]
        if self.heirs.get(history.likeness) is history:
            del self.heirs[history.likeness]

    def _make_room(self) -> None:
        """Only a new structure displaces old ones, so those that a program ends with all stay."""
        if len(self.destroyed) > _KEPT_DESTROYED:
            drawn = self.journal.ledger.heat_maps
            others = (each for number, each in self.destroyed.items() if number not in drawn)
            oldest = next(others)
            self._take_from_destroyed(oldest)
            self.journal.add(Dropped(oldest.facts.number))

    def _draw_heat(
        self, facts: Structure, header: Header, what: str, source: _History | None
    ) -> None:
        drawn, cost = self.journal.ledger.heat_maps, facts.tree_cost
        if what in ("cloned", "compacted") and source:
            if what == "compacted" and (heat := drawn.get(source.facts.number)):
                self.journal.add(heat._replace(structure=facts.number, replaces=heat.structure))
            return
        rows = self.journal.ledger.structures
        looks = {(heat.tree_cost, rows[number].primitives) for number, heat in drawn.items()}
        if (cost, facts.primitives) in looks:
            return  # its twin is drawn
        rival = drawn.get(facts.number)
        if not rival and len(drawn) >= HEAT_MAPS:
            rival = min(drawn.values(), key=lambda heat: heat.tree_cost)
        if (
            cost
            and _is_whole(header, what)
            and (not rival or cost > _HEAT_MARGIN * rival.tree_cost)
        ):
            steps = view_of(header, HEAT_SIDE).steps.tobytes()
            self.journal.add(HeatMap(facts.number, cost, steps, rival.structure if rival else None))

    def add_candidates(self, by_address: Mapping[int, tuple[int, int]]) -> None:
        known = ((self.by_address.get(at), counts) for at, counts in by_address.items())
        self.journal.add(Offered(tuple((each.facts.number, *n) for each, n in known if each)))

    def rename(self, structure: Holder) -> None:
        if history := self.by_handle.get(structure.handle):
            history.facts.name = structure.name
            self.journal.add(history.facts)

    def forget(self, structure: Holder) -> None:
        if not (history := self.by_handle.pop(structure.handle, None)):
            return
        if self.by_address.get(history.address) is history:
            del self.by_address[history.address]
        self.destroyed[history.facts.number] = history
        self.alike[history.likeness] += 1
        if self.alike[history.likeness] >= _ALIKE and history.likeness not in self.heirs:
            self.heirs[history.likeness] = history
        else:
            history.grouping = None


def _is_whole(header: Header, what: str) -> bool:
    """A top level can be copied and loaded while its bottom levels are not in place."""
    return header.kind != INSTANCES or what in ("built", "updated")


def _inherit(facts: Structure, source: Structure) -> None:
    facts.built_cost, facts.refits_in_a_row = source.built_cost, source.refits_in_a_row
    facts.overlap = source.overlap


def _note_refit(facts: Structure, seconds: float) -> None:
    facts.refits, facts.refit_seconds = facts.refits + 1, facts.refit_seconds + seconds
    facts.refits_in_a_row += 1
    before, after, _ = facts.worst_wear or (1, 0, 0)
    if (
        facts.built_cost
        and facts.tree_cost
        and facts.tree_cost / facts.built_cost >= after / before
    ):
        facts.worst_wear = facts.built_cost, facts.tree_cost, facts.refits_in_a_row


def _look_closely(history: _History, header: Header, what: str) -> None:
    facts = history.facts
    facts.compacted = compacted_bytes(address_of(header))
    if not _is_whole(header, what):
        return
    contents = Contents(header)
    if header.kind == TRIANGLES:
        facts.thin_triangles, facts.thin_share = contents.thin_triangles()
    if header.kind == INSTANCES:
        facts.overlap = contents.overlap()
    if what == "built" and len(facts.refit_trials) < _CLOSE_LOOKS:
        before, history.grouping = history.grouping, contents.grouping()
        if before:
            facts.refit_trials.append(contents.growth(before, history.grouping))
