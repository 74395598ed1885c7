"""The demo's steps, and its report."""

import json
import os
import subprocess
import sys
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table

from ...icd.reporting.archive import digest_of
from ...manifest.files import driver_environment
from ..client.gpu import BEYOND_RAY_QUERIES, Gpu
from ..client.structures import (
    ALLOW_COMPACTION,
    CLONE,
    COMPACT,
    FAST_TRACE,
    SIZE,
    Build,
    Instance,
    Instances,
    Structure,
    Triangles,
    build,
    relocated,
)
from ..errors import UserError
from . import rendering
from .meshes import Mesh, corner_normals, default_mesh, load_mesh
from .rendering import render, timed

_GROUND = np.array([[-40, 0, -40], [0, 0, 60], [40, 0, -40]], "f4")
Row = tuple[str, int | None, float]  # a step, the bytes that it gives, and its seconds


def _placement(mesh: Mesh) -> Any:
    """Stands the mesh on the origin, two units large."""
    used = mesh.vertices[mesh.triangles.ravel()].astype("f8")
    low, high = used.min(0), used.max(0)
    scale = 2 / ((high - low).max() or 1)
    foot = np.array([(low[0] + high[0]) / 2, low[1], (low[2] + high[2]) / 2])
    return np.column_stack([np.eye(3), -foot]) * scale


def _copy_through(gpu: Gpu, geometry: Triangles, rows: list[Row]) -> tuple[Structure, bytes]:
    """Gives the structure as it was built, and the blob of its compacted clone."""
    built, seconds = timed(Build(gpu, [geometry], FAST_TRACE | ALLOW_COMPACTION).run)
    rows.append(("build", built.query(SIZE), seconds))
    copy = built
    for name, mode in (("clone", CLONE), ("compact", COMPACT)):
        copy, seconds = timed(partial(copy.copy, mode))
        rows.append((name, copy.size, seconds))
    blob, seconds = timed(copy.serialize)
    rows.append(("serialize", len(blob), seconds))
    return built, blob


def _second_process(output: Path, handles: dict[str, int], normals: Any) -> Any:
    command = [sys.executable, "-P", "-m", rendering.__name__, str(output), json.dumps(handles)]
    second = subprocess.run(command, input=normals.tobytes(), stdout=subprocess.PIPE)
    if second.returncode:
        raise UserError(f"the second process failed with exit code {second.returncode}")
    # A layer may print there as well.
    return json.loads(next(line for line in second.stdout.splitlines() if line.startswith(b"{")))


def _print_rows(console: Console, rows: list[Row], triangles: int) -> None:
    table = Table("step", box=box.SIMPLE_HEAD)
    for heading in ("bytes", "per triangle", "ms"):
        table.add_column(heading, justify="right")
    for step, size, seconds in rows:
        sizes = (f"{size:,}", f"{size / triangles:.1f}") if size else ("", "")
        table.add_row(step, *sizes, f"{1000 * seconds:.1f}")
    console.print(table)


def run_demo(mesh: Path | None, output: Path) -> int:
    console, model = (
        Console(markup=False, highlight=False, soft_wrap=True),
        load_mesh(mesh) if mesh else default_mesh(),
    )
    output.mkdir(parents=True, exist_ok=True)
    os.environ.update(driver_environment())
    console.print(f"{model.name}: {len(model.triangles):,} triangles")
    rows, normals = list[Row](), corner_normals(model)
    with (
        console.status("Building and rendering; a first run also compiles"),
        Gpu(without=BEYOND_RAY_QUERIES) as gpu,
    ):
        ground, ground_blob = _copy_through(gpu, Triangles(_GROUND), [])
        built, blob = _copy_through(gpu, Triangles(model.vertices, model.triangles), rows)
        scene = build(gpu, [Instances([Instance(built, _placement(model)), Instance(ground)])])
        # As `pumice run --structures` would, so that `pumice inspect` finds the bottom levels.
        handles = {"mesh": digest_of(blob), "ground": digest_of(ground_blob)}
        moves = {built.address: handles["mesh"], ground.address: handles["ground"]}
        scene_blob = relocated(scene.serialize(), moves)
        for name, data in (("mesh", blob), ("ground", ground_blob), ("scene", scene_blob)):
            (output / f"{name}.blob").write_bytes(data)
        _, digest, seconds = render(gpu, scene, normals)
        second = _second_process(output, handles, normals)
    rows.append(("render as built", None, seconds))
    rows += [
        (f"{step} in a second process", None, second[step]) for step in ("deserialize", "render")
    ]
    _print_rows(console, rows, len(model.triangles))
    console.print(f"The mesh moved from {built.address:#x} to {second['address']:#x}.")
    if second["digest"] != digest:
        console.print("The two processes saw different hits, which is a bug in the driver.")
        return 1
    console.print(f"Both processes saw the same hits. The picture is {output / 'picture.png'}")
    return 0
