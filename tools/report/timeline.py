"""Plots when each kind of command, each shader and the compiler were busy."""

import base64
import io
import warnings

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

from .facts import Facts

_COLOURS = {"compile": "#8a8f98", "command": "#2f6fb3", "shader": "#d9772b"}
_ROWS_OF_A_KIND = 8
_LABEL_LENGTH = 48
_FAINTEST = 0.12  # of a row's height, so that the shortest command shows
_STYLE = {"text.parse_math": False, "text.usetex": False, "svg.fonttype": "none", "font.size": 9}


def _label(name: str) -> str:
    name = "".join(each if each.isprintable() else " " for each in name)
    return name if len(name) <= _LABEL_LENGTH else name[: _LABEL_LENGTH - 1] + "…"


def plot_timeline(timeline: Facts) -> str:
    """An SVG picture, as a data URL."""
    rows = [
        row
        for kind in _COLOURS
        for row in [each for each in timeline["rows"] if each["kind"] == kind][:_ROWS_OF_A_KIND]
    ]
    file = io.BytesIO()
    with rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser sets the text
        figure = Figure(figsize=(11.5, 0.6 + 0.24 * len(rows)), layout="constrained")
        axes = figure.subplots()
        for place, row in enumerate(rows):
            busy = np.array(row["busy"])
            heights = 0.85 * np.where(busy > 0, np.clip(busy, _FAINTEST, 1), 0)
            edges, floor = np.arange(len(busy) + 1) * timeline["bin_seconds"], place + 0.45
            colour = _COLOURS[row["kind"]]
            axes.stairs(floor - heights, edges, baseline=floor, fill=True, color=colour, lw=0)
            axes.axhline(floor, color="#e3e5e8", linewidth=0.6, zorder=0)
        axes.set_yticks(range(len(rows)), [_label(row["name"]) for row in rows])
        axes.set(xlim=(0, edges[-1]), ylim=(len(rows) - 0.4, -0.5), xlabel="seconds")
        axes.tick_params(left=False)
        axes.spines[["left", "right", "top"]].set_visible(False)
        figure.savefig(file, format="svg", metadata=dict.fromkeys(["Creator", "Date"]))
    return "data:image/svg+xml;base64," + base64.b64encode(file.getvalue()).decode()
