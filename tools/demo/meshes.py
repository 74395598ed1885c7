"""Loads or makes the mesh that the demo shows."""

import codecs
import io
import logging
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import trimesh

from ..errors import UserError

BUNNY = Path("/usr/share/glmark2/models/bunny.obj")  # from Debian's glmark2-data
_KINDS = ("obj", "ply", "stl", "gltf", "glb")
_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class Mesh(NamedTuple):
    name: str
    vertices: Any  # float32, one row each
    triangles: Any  # uint32, one row each


def knot(rings: int = 600, sides: int = 48) -> Mesh:
    """A tube around a trefoil knot."""
    turn = np.linspace(0, 2 * np.pi, rings, endpoint=False)
    radius = 2 + np.cos(3 * turn)
    path = np.stack([radius * np.cos(2 * turn), radius * np.sin(2 * turn), np.sin(3 * turn)], 1)
    ahead, behind = np.roll(path, -1, 0), np.roll(path, 1, 0)
    up = np.cross(ahead - behind, ahead + behind - 2 * path)
    axes = [
        each / np.linalg.norm(each, axis=1, keepdims=True)
        for each in (up, np.cross(ahead - behind, up))
    ]
    angle = np.linspace(0, 2 * np.pi, sides, endpoint=False)[None, :, None]
    vertices = path[:, None] + 0.55 * (
        np.cos(angle) * axes[0][:, None] + np.sin(angle) * axes[1][:, None]
    )
    here = np.arange(rings * sides).reshape(rings, sides)
    around, along = np.roll(here, -1, 1), np.roll(here, -1, 0)
    corners = [here, around, along, around, np.roll(along, -1, 1), along]
    triangles = np.stack(corners, -1).reshape(-1, 3).astype("u4")
    return Mesh("a generated knot", vertices.reshape(-1, 3).astype("f4"), triangles)


def _as_plain_text(data: bytes, kind: str) -> bytes:
    """Undoes what editors do to text files: marks, other line ends, tabs and indents."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            data = data.decode(encoding).encode()
    if b"\0" in data or b"format binary" in data[:200] or kind not in ("obj", "ply", "stl"):
        return data
    lines = (b" ".join(line.split()) for line in data.splitlines())
    return b"\n".join(filter(None, lines)).decode(errors="replace").encode() + b"\n"


def load_mesh(path: Path) -> Mesh:
    kind = path.suffix[1:].lower()
    try:
        data = path.read_bytes()
    except OSError as error:
        raise UserError(f"cannot read {path}: {error.strerror}") from None
    if kind not in _KINDS:
        raise UserError(f"cannot read {path}: its name must end in .{', .'.join(_KINDS)}")
    if not data:
        raise UserError(f"{path} is empty")
    logging.getLogger("trimesh").disabled = True
    try:
        with warnings.catch_warnings(action="ignore"):
            found = trimesh.load(
                io.BytesIO(_as_plain_text(data, kind)),
                file_type=kind,
                resolver=trimesh.resolvers.FilePathResolver(path),
                force="mesh",
                process=False,
                skip_materials=True,
            )
            vertices, triangles = np.array(found.vertices, "f4"), np.array(found.faces, "i8")
    except Exception as error:  # the parsers raise whatever they run into
        reason = " ".join(str(error).split())[:200] or type(error).__name__
        raise UserError(
            f"{path} is not a valid {kind.upper()} file; the parser says: {reason}"
        ) from None
    if not triangles.size or vertices.shape[1:] != (3,):
        raise UserError(f"{path} holds no triangles")
    if triangles.min() < 0 or triangles.max() >= len(vertices):
        raise UserError(f"{path} has a face that names a missing vertex")
    if not np.isfinite(vertices).all():
        raise UserError(f"{path} has a vertex that is not a finite number")
    return Mesh(path.name, vertices, triangles.astype("u4"))


def default_mesh() -> Mesh:
    return load_mesh(BUNNY)._replace(name="the Stanford bunny") if BUNNY.exists() else knot()


def corner_normals(mesh: Mesh) -> Any:
    """Smooth where neighbouring faces nearly agree, and flat at sharp edges."""

    def unit(vectors: Any) -> Any:
        return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)

    a, b, c = mesh.vertices.astype("f8")[mesh.triangles].swapaxes(0, 1)
    faces, sums = np.cross(b - a, c - a)[:, None], np.zeros(mesh.vertices.shape)
    np.add.at(sums, mesh.triangles, faces)
    smooth, flat = unit(sums)[mesh.triangles], unit(faces)
    normals = np.where((smooth * flat).sum(-1, keepdims=True) > 0.85, smooth, flat)
    return np.pad(normals, ((0, 0), (0, 0), (0, 1))).astype("f4")
