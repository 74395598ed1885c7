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
    deserialize,
    handles_in,
    relocated,
)

from .scenes import each_dense_coding, mixed_rays, soup, sticks, terrain
from .spheres import SPHERES, assert_sphere_hits, balls, strands
from .tracing import CONFIRM, IGNORE, built, trace

_DATA = Path(__file__).parents[1] / "released"
_KINDS = ("triangles", "boxes", "instances")
SCENES = [kind + form for kind in _KINDS for form in ("", "-compacted")]
NAMES = {  # by version
    1: SCENES,
    2: [*SCENES, "split-compacted", "dense", "dense-compacted"],
    3: [kind + form for kind in ("spheres", "swept") for form in ("", "-compacted")],
}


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
    rays, hits = mixed_rays(), {}
    for kind, geometry in (("spheres", balls()), ("swept", strands())):
        source = built(gpu, geometry, flags=ALLOW_COMPACTION | ALLOW_UPDATE)
        for name, structure in ((kind, source), (f"{kind}-compacted", source.copy(COMPACT))):
            _path(FORMAT_VERSION, f"{name}.blob").write_bytes(structure.serialize())
            hits[name] = trace_stored(structure, name, rays)
            assert_sphere_hits(hits[name], rays, geometry)
    np.savez_compressed(_path(FORMAT_VERSION, "hits.npz"), rays=rays, **hits)


def trace_stored(structure, name, rays):
    """Boxes are only counted, which does not depend on the order of the walk."""
    return trace(structure, rays, response=IGNORE if "boxes" in name else CONFIRM)


if __name__ == "__main__":
    os.environ.update(driver_environment())
    with Gpu(also=SPHERES) as device:
        _write_current_format(device)
