"""What a program could do better with a structure. docs/reports.md gives the thresholds."""

from collections.abc import Callable
from statistics import median
from typing import NamedTuple

from ...icd.reporting.ledger import Structure
from ...kernels.bvh.measuring.shapes import THIN
from .units import duration, size

_LEAST_SAVING = 1024  # bytes, and a quarter of the structure
_LEAST_REBUILDS = 2
_REFIT_GROWTH = 1.25  # of the boxes, up to which a refit is as good as a build
_WEAR = 1.5
_THIN_SHARE, _LEAST_THIN = 0.25, 8
_OVERLAP = 3


class Finding(NamedTuple):
    text: str
    numbers: dict[str, float]  # the first tells how much it matters


class Advice(NamedTuple):
    kind: str
    title: str
    remedy: str
    find: Callable[[Structure], Finding | None]


def _never_compacted(structure: Structure) -> Finding | None:
    """Compaction does not pay for a top level, nor for what is built again and again."""
    saving = structure.allocated - structure.compacted
    if structure.is_compacted or structure.kind == "instances" or structure.rebuilds:
        return None
    if saving < max(_LEAST_SAVING, structure.allocated / 4):
        return None
    return Finding(
        f"compaction would save {size(saving)} of {size(structure.allocated)}",
        {"saved_bytes": saving},
    )


def _rebuilt(structure: Structure) -> Finding | None:
    if structure.rebuilds < _LEAST_REBUILDS or not structure.refit_trials:
        return None
    if (growth := median(structure.refit_trials)) > _REFIT_GROWTH:
        return None
    seconds = structure.rebuild_seconds
    return Finding(
        f"rebuilt {structure.rebuilds:,} times in {duration(seconds)}; after a refit its boxes "
        f"would have had {growth:.2f} times the area",
        {"rebuild_seconds": seconds, "rebuilds": structure.rebuilds, "growth": round(growth, 2)},
    )


def _worn(structure: Structure) -> Finding | None:
    built, worn, refits = structure.worst_wear or (1, 1, 0)
    if worn < _WEAR * built:
        return None
    return Finding(
        f"its tree cost rose from {built:,.2f} to {worn:,.2f} by refit number {refits:,}",
        {
            "growth": round(worn / built, 2),
            "built_cost": built,
            "worn_cost": worn,
            "refits": refits,
        },
    )


def _never_rejected(structure: Structure) -> Finding | None:
    if not structure.candidates or structure.accepted < structure.candidates:
        return None
    return Finding(
        f"all {structure.candidates:,} of its candidates were accepted",
        {"candidates": structure.candidates},
    )


def _thin(structure: Structure) -> Finding | None:
    if structure.thin_share < _THIN_SHARE or structure.thin_triangles < _LEAST_THIN:
        return None
    return Finding(
        f"{structure.thin_triangles:,} of {structure.primitives:,} triangles are over {THIN} times "
        f"as long as wide, and their boxes have {structure.thin_share:.0%} of the area",
        {"thin_triangles": structure.thin_triangles, "share": round(structure.thin_share, 3)},
    )


def _overlapping(structure: Structure) -> Finding | None:
    if structure.overlap < _OVERLAP:
        return None
    return Finding(
        f"on average, an instance's centre lies in the boxes of {structure.overlap:,.1f} others",
        {"overlap": round(structure.overlap, 2)},
    )


ADVICE = (
    Advice(
        "never_compacted",
        "Never compacted",
        "Build with ALLOW_COMPACTION, query the compacted size, and copy in COMPACT mode.",
        _never_compacted,
    ),
    Advice(
        "rebuilt",
        "Rebuilt where a refit would do",
        "Build once with ALLOW_UPDATE, and then in UPDATE mode.",
        _rebuilt,
    ),
    Advice(
        "worn_by_refits",
        "Worn out by refits",
        "A refit keeps the tree that suited the first pose. Rebuild now and then.",
        _worn,
    ),
    Advice(
        "never_rejected",
        "Not opaque, but never rejected",
        "Each candidate interrupts traversal. Give the geometry the OPAQUE flag.",
        _never_rejected,
    ),
    Advice(
        "thin_triangles",
        "Long thin triangles",
        "Their boxes are mostly empty, so rays test them in vain. Cut them into shorter ones.",
        _thin,
    ),
    Advice(
        "overlapping_instances",
        "Instances that overlap heavily",
        "A ray descends into each of them. Merge their geometry, or split it up by place.",
        _overlapping,
    ),
)
