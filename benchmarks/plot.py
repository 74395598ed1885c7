"""Draws ratios as grouped bars."""

from pathlib import Path

from .timing import Row


def draw_plot(rows: list[Row], path: Path) -> None:
    from matplotlib.figure import Figure

    works = list(dict.fromkeys(row.work for row in rows))
    scenes = list(dict.fromkeys(row.scene for row in rows))
    figure = Figure(figsize=(9, 0.08 * len(scenes) * len(works) + 1), layout="constrained")
    axes, step = figure.subplots(), 0.8 / len(scenes)
    for place, scene in enumerate(scenes):
        own = [row for row in rows if row.scene == scene]
        heights = [works.index(row.work) + step * (place - (len(scenes) - 1) / 2) for row in own]
        axes.barh(heights, [row.value - 1 for row in own], 0.9 * step, left=1, label=scene)
    axes.axvline(1, color="black", linewidth=1)
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set_yticks(range(len(works)), works)
    axes.invert_yaxis()
    axes.set_xlabel("Pumice's speed over Embree's; to the right is faster")
    figure.legend(loc="outside upper right", ncols=5, frameon=False)
    figure.savefig(path, dpi=90)
