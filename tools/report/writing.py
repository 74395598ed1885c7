"""Writes a report, as JSON or as one page that needs nothing else."""

import json
import shlex
import signal
from importlib.resources import files
from pathlib import Path

from ...icd.reporting.journal import ENDING, read_journal
from .advice import ADVICE
from .facts import Facts, Run, gather_facts
from .units import duration, size


def render_page(facts: Facts) -> str:
    import jinja2

    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {
        "duration": duration,
        "size": size,
        "number": "{:,}".format,
        "command_line": shlex.join,
        "signal_name": signal.strsignal,
    }
    template = environment.from_string((files(__package__) / "page.html").read_text("utf-8"))
    plot = ""
    if facts["timeline"]["rows"]:
        from .timeline import plot_timeline

        plot = plot_timeline(facts["timeline"])
    return template.render(facts, kinds_of_advice=ADVICE, plot=plot)


def write_report(
    journals: Path,
    report: Path,
    program: list[str],
    start: float | None,
    end: float,
    status: int | None,
) -> None:
    """Where the program and its start are not known, they are those of the first journal."""
    ledgers = sorted(map(read_journal, journals.glob(f"*{ENDING}")), key=lambda each: each.start)
    if start is None:
        program, start = (ledgers[0].program, ledgers[0].start) if ledgers else (program, end)
    facts = gather_facts(Run(program, start, end, status), ledgers)
    is_json = report.suffix.lower() == ".json"
    text = json.dumps(facts, allow_nan=False) + "\n" if is_json else render_page(facts)
    report.parent.mkdir(parents=True, exist_ok=True)
    report.write_bytes(text.encode(errors="replace"))
