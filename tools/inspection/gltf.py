"""Exports the geometry that structures hold as glTF. A box or a sphere becomes triangles."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import trimesh
from trimesh.exchange.gltf import export_glb, export_gltf

from ...kernels.bvh.format.layout import TRIANGLES, is_round
from ...kernels.bvh.measuring.contents import Primitive, list_primitives
from ..errors import UserError
from .blobs import Blob
from .scenes import Scene

_PRIMITIVE = np.dtype(type(Primitive.new()))


def _active_primitives(blob: Blob) -> tuple[Any, Any]:
    """Their ordinals, and themselves."""
    primitives = np.zeros(blob.header.primitive_count, _PRIMITIVE)
    list_primitives(blob.memory.ctypes.data, primitives.ctypes.data)
    (ordinals,) = np.nonzero(
        (primitives["is_active"] != 0) & np.isfinite(primitives["values"]).all(1)
    )
    return ordinals, primitives[ordinals]


def _mesh(bottom: Blob) -> trimesh.Trimesh:
    values = _active_primitives(bottom)[1]["values"]
    if bottom.header.kind == TRIANGLES:
        corners = values[:, :9]
    elif is_round(bottom.header.kind):
        ball = trimesh.creation.icosphere(1).triangles.reshape(-1, 3)
        start, end = values[:, None, :4], values[:, None, 4:8]
        around = [each[..., :3] + each[..., 3:] * ball for each in (start, end)]
        is_at_end = ((around[1] - around[0]) * ball).sum(2, keepdims=True) > 0
        corners = np.where(is_at_end, around[1], around[0])
    else:
        is_high = trimesh.creation.box().triangles.reshape(-1, 3) > 0
        corners = np.where(is_high, values[:, None, 3:6], values[:, None, :3])
    vertices = corners.reshape(-1, 3)
    return trimesh.Trimesh(vertices, np.arange(len(vertices)).reshape(-1, 3), process=False)


def _write(world: trimesh.Scene, path: Path) -> None:
    if not world.graph.nodes_geometry:
        raise UserError(f"there is no active geometry to write to {path}")
    if path.suffix.lower() == ".glb":
        path.write_bytes(export_glb(world))
    else:
        path.write_bytes(export_gltf(world, merge_buffers=True, embed_buffers=True)["model.gltf"])


def export_bottom_levels(bottoms: Sequence[Blob], path: Path) -> None:
    world = trimesh.Scene()
    for bottom in bottoms:
        if len((mesh := _mesh(bottom)).faces):
            world.add_geometry(mesh, bottom.path.stem, bottom.path.stem)
    _write(world, path)


def export_scene(scene: Scene, path: Path) -> None:
    """One mesh for each bottom level, and one node for each instance."""
    world, meshes = trimesh.Scene(), dict[str, trimesh.Trimesh]()
    for ordinal, instance in zip(*_active_primitives(scene.top), strict=True):
        bottom = scene.bottoms[instance["slot"]]
        if (name := bottom.path.stem) not in meshes:
            meshes[name] = _mesh(bottom)
        if len(meshes[name].faces):
            world.geometry[name] = meshes[name]
            matrix = np.vstack([instance["values"].reshape(4, 3).T, (0, 0, 0, 1)])
            world.graph.update(f"instance {ordinal}", matrix=matrix, geometry=name)
    _write(world, path)
