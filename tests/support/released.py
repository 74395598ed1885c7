"""Blobs of each released format, with their hits. Every later release must load them.

For a new format, `python -m support.released` writes a new folder. Never change an old one.
"""

import os
from pathlib import Path

import numpy as np

from pumice.kernels.limits import FORMAT_VERSION
from pumice.manifest.files import driver_environment
from pumice.tools.client.gpu import Gpu
from pumice.tools.client.structures import (
    ALLOW_COMPACTION,
    ALLOW_UPDATE,
    COMPACT,
    TOP_LEVEL,
    Boxes,
    Instance,
    Instances,
    deserialize,
    handles_in,
    relocated,
)

from .oracle import assert_hits
from .scenes import LOW_MEMORY, each_dense_coding, mixed_rays, shifted, soup, sticks, terrain
from .tracing import CONFIRM, IGNORE, built, trace

_DATA = Path(__file__).parents[1] / "released"
_KINDS = ("triangles", "boxes", "instances")
SCENES = [kind + form for kind in _KINDS for form in ("", "-compacted")]
NAMES = {1: SCENES, 2: [*SCENES, "split-compacted", "dense", "dense-compacted"]}  # by version


def _path(version, name):
    return _DATA / f"format-{version}" / name


def stored(version, name):
    """The rays, and what they hit."""
    with np.load(_path(version, "hits.npz")) as file:
        return file["rays"], file[name]


def blob_of(version, name):
    return _path(version, f"{name}.blob").read_bytes()


def load(gpu, version, name, on_host):
    blob = blob_of(version, name)
    if not handles_in(blob):
        return deserialize(gpu, blob, on_host=on_host)
    bottoms = [load(gpu, version, each, on_host).address for each in SCENES[:2]]
    moves = dict(zip(dict.fromkeys(handles_in(blob)), bottoms, strict=True))
    return deserialize(gpu, relocated(blob, moves), TOP_LEVEL, on_host)


def bottom_geometries(name):
    """What a stored bottom level was built from."""
    if "boxes" in name:
        corners = soup(30).vertices.reshape(-1, 3, 3)
        return [Boxes(np.hstack([corners.min(1), corners.max(1)]))]
    if "split" in name:
        return [terrain(33), sticks(40)]
    return each_dense_coding() if "dense" in name else [terrain(7), soup(25)]


def _write_current_format(gpu):
    _path(FORMAT_VERSION, "").mkdir(parents=True)
    meshes, rays, made, hits = bottom_geometries("triangles"), mixed_rays(), {}, {}
    places = [shifted(x, y, x * y, 0.3) for x in (-0.7, 0, 0.7) for y in (-0.9, -0.3, 0.3, 0.9)]
    for kind in _KINDS:
        if kind == "instances":
            items = [Instance(made[SCENES[at % 2]], each, at) for at, each in enumerate(places)]
            geometries = [Instances([*items, Instance(None)])]
        else:
            geometries = bottom_geometries(kind)
        made[kind] = built(gpu, *geometries, flags=ALLOW_COMPACTION | ALLOW_UPDATE)
        made[f"{kind}-compacted"] = made[kind].copy(COMPACT)
    split = built(gpu, *bottom_geometries("split"), flags=ALLOW_COMPACTION)
    made["dense"] = built(gpu, *bottom_geometries("dense"), flags=ALLOW_COMPACTION | LOW_MEMORY)
    made |= {"split-compacted": split.copy(COMPACT), "dense-compacted": made["dense"].copy(COMPACT)}
    for name, structure in made.items():
        _path(FORMAT_VERSION, f"{name}.blob").write_bytes(structure.serialize())
        hits[name] = trace_stored(structure, name, rays)
        if "boxes" not in name:
            placed = [(each, meshes) for each in places]
            if "instances" not in name:
                placed = [(shifted(), bottom_geometries(name))]
            assert_hits(hits[name], rays, placed)
    np.savez_compressed(_path(FORMAT_VERSION, "hits.npz"), rays=rays, **hits)


def trace_stored(structure, name, rays):
    """Boxes are only counted, which does not depend on the order of the walk."""
    return trace(structure, rays, response=IGNORE if "boxes" in name else CONFIRM)


if __name__ == "__main__":
    os.environ.update(driver_environment())
    with Gpu() as device:
        _write_current_format(device)
