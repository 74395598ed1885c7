"""Joins the ledgers of a run's processes into the facts of its report, which are also its JSON."""

import base64
import io
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from ...icd.devices.properties import VERSION
from ...icd.reporting.ledger import (
    HEAT_MAPS,
    HEAT_SIDE,
    KEPT_LAUNCHES,
    TOGETHER,
    Ledger,
    Structure,
    Time,
    Timeline,
    Tracing,
    total_for,
)
from ..heat_map import heat_picture
from .advice import ADVICE

Facts = dict[str, Any]  # a JSON object
_MAX_PROCESSES = _MAX_MESSAGES = 100


class Run(NamedTuple):
    program: list[str]
    start: float
    end: float
    status: int | None  # an exit code, or a signal's number negated


def _summed(tables: Iterable[dict[str, Time]]) -> dict[str, Time]:
    totals: dict[str, Time] = {}
    for table in tables:
        for name, time in table.items():
            total_for(totals, name, Time).add(time.seconds, time.count, time.longest)
    return dict(sorted(totals.items(), key=lambda item: -item[1].seconds))


def _label(name: str) -> str:
    return name.replace(TOGETHER, " + ")


def _shaders(runs: dict[str, Time], compiles: dict[str, Time]) -> list[Facts]:
    """Those that ran, and then whatever else was compiled."""
    ran = {part for name in runs for part in name.split(TOGETHER)}
    return [
        {
            "name": _label(name),
            "commands": time.count,
            "seconds": time.seconds,
            "compile_seconds": sum(
                compiles[part].seconds for part in name.split(TOGETHER) if part in compiles
            ),
        }
        for name, time in (runs | {name: Time() for name in compiles if name not in ran}).items()
    ]


def _timeline(run: Run, ledgers: Sequence[Ledger]) -> Facts:
    whole = Timeline(first=run.start, last=run.end)
    for part in (ledger.timeline for ledger in ledgers):
        for (kind, name), row in part.rows.items():
            for at, busy in row.items():
                whole.add(kind, name, at * part.width, part.width, busy / part.width)
    bins = range(int(run.start / whole.width), int(run.end / whole.width) + 1)
    rows = sorted(whole.rows.items(), key=lambda item: (item[0][0], -sum(item[1].values())))
    return {
        "bin_seconds": whole.width,
        "rows": [
            {
                "kind": kind,
                "name": _label(name),
                "busy": [round(row.get(at, 0) / whole.width, 4) for at in bins],
            }
            for (kind, name), row in rows
        ],
    }


def _tracing(ledgers: Sequence[Ledger]) -> list[Facts]:
    totals: dict[str, Tracing] = {}
    for ledger in ledgers:
        for name, each in ledger.tracing.items():
            total_for(totals, name, Tracing).add(each.seconds, each.rays, each.launches)
    return [
        {"name": name, "launches": each.launches, "seconds": each.seconds, **each.rays._asdict()}
        for name, each in sorted(totals.items(), key=lambda item: -item[1].seconds)
    ]


def _launches(run: Run, ledgers: Sequence[Ledger]) -> list[Facts]:
    launches = [each for one in ledgers for each in (*one.first_launches, *one.last_launches)]
    launches.sort(key=lambda launch: launch.start)
    del launches[KEPT_LAUNCHES:-KEPT_LAUNCHES]
    return [
        {
            "start": each.start - run.start,
            "command": each.command,
            "pipeline": each.pipeline,
            "seconds": each.seconds,
            **each.rays._asdict(),
        }
        for each in launches
        if each.rays
    ]


def _structure(structure: Structure, first_id: int, pid: int) -> Facts:
    return {
        "id": first_id + structure.number,
        "pid": pid,
        "name": structure.name,
        "kind": structure.kind,
        "primitives": structure.primitives,
        "geometries": structure.geometries,
        "bytes": structure.allocated,
        "used_bytes": structure.used,
        "compacted_bytes": structure.compacted,
        "tree_cost": structure.tree_cost,
        "origin": structure.origin,
        "compacted": structure.is_compacted,
        "compacted_into": structure.compacted_into and first_id + structure.compacted_into,
        "handles": structure.handles,
        "builds": structure.builds,
        "build_seconds": structure.build_seconds,
        "refits": structure.refits,
        "refit_seconds": structure.refit_seconds,
    }


def _heat_map(steps: bytes) -> str:
    file = io.BytesIO()
    heat_picture(steps, HEAT_SIDE).save(file, "PNG")
    return "data:image/png;base64," + base64.b64encode(file.getvalue()).decode()


def _structures(ledgers: Sequence[Ledger]) -> Facts:
    """With their advice and heat maps. Ids count on from one process into the next."""
    listed, advice, heat_maps, first_id = [], [], [], 0
    for ledger in ledgers:
        for number, structure in ledger.structures.items():
            listed.append(_structure(structure, first_id, ledger.pid))
            subject = {"structure": first_id + number, "name": structure.name}
            if heat := ledger.heat_maps.get(number):
                heat_maps.append((heat, subject))
            # What was compacted lives on in its copy, which gets the advice.
            for rank, each in enumerate(() if structure.compacted_into else ADVICE):
                if found := each.find(structure):
                    facts = {"kind": each.kind, **subject, "text": found.text, **found.numbers}
                    advice.append((rank, -next(iter(found.numbers.values())), facts))
        first_id += max(ledger.structures, default=0)
    heat_maps.sort(key=lambda item: -item[0].tree_cost)
    return {
        "advice": [facts for *_, facts in sorted(advice, key=lambda item: item[:2])],
        "structures": listed,
        "structures_left_out": sum(ledger.dropped_structures for ledger in ledgers),
        "heat_maps": [
            {**subject, "tree_cost": heat.tree_cost, "picture": _heat_map(heat.steps)}
            for heat, subject in heat_maps[:HEAT_MAPS]
        ],
    }


def _process(ledger: Ledger) -> Facts:
    return {
        "pid": ledger.pid,
        "program": ledger.program,
        "command_seconds": sum(time.seconds for time in ledger.commands.values()),
        "unfinished": [
            {"command": each.command, "shaders": list(each.shaders)}
            for each in ledger.under_way.values()
        ],
    }


def gather_facts(run: Run, ledgers: Sequence[Ledger]) -> Facts:
    commands = _summed(ledger.commands for ledger in ledgers)
    compiles = _summed(ledger.compiles for ledger in ledgers)
    processes = sorted(
        map(_process, ledgers), key=lambda each: (not each["unfinished"], -each["command_seconds"])
    )
    messages = [
        {"pid": ledger.pid, "time": time - run.start, "level": level, "text": text}
        for ledger in ledgers
        for level, text, time in ledger.messages
    ]
    messages.sort(key=lambda each: (each["level"] != "error", each["time"]))
    return {
        "pumice": ".".join(map(str, VERSION)),
        "program": run.program,
        "exit_code": run.status if run.status is None or run.status >= 0 else None,
        "signal": -run.status if run.status and run.status < 0 else None,
        "seconds": run.end - run.start,
        "command_seconds": sum(time.seconds for time in commands.values()),
        "compile_seconds": sum(time.seconds for time in compiles.values()),
        "process_count": len(ledgers),
        "processes": processes[:_MAX_PROCESSES],
        "messages": messages[:_MAX_MESSAGES],
        "commands": [
            {"name": name, "count": time.count, "seconds": time.seconds, "longest": time.longest}
            for name, time in commands.items()
        ],
        "shaders": _shaders(_summed(ledger.shaders for ledger in ledgers), compiles),
        "pipelines": _tracing(ledgers),
        "launches": _launches(run, ledgers),
        **_structures(ledgers),
        "timeline": _timeline(run, ledgers),
    }
