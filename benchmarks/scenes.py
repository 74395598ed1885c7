"""The scenes, and the three kinds of ray."""

import os
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import trimesh

from pumice.tools.demo.meshes import default_mesh, knot, load_mesh

from .tracing import LIGHT, MISS, Point, make_rays

_SIDE = 1024  # of the camera's picture
_EYE = (0.7, 0.6, 3.0)
_TURN = trimesh.transformations.euler_matrix(0.3, 0.7, 0.2)[:3, :3]  # off all axes


class Scene(NamedTuple):
    """One mesh, placed once or many times within the cube from -1 to 1, but for a room's walls."""

    vertices: Any
    triangles: Any
    transforms: Any = (np.eye(3, 4),)
    sparseness: int = 1  # slow scenes get one in so many of the rays
    eye: Point = _EYE
    light: Point = LIGHT


def _fitted(vertices: Any, triangles: Any) -> Scene:
    low, high = vertices.min(0), vertices.max(0)
    return Scene((2 * vertices - low - high) / (high - low).max(), triangles)


def small() -> Scene:
    return _fitted(*default_mesh()[1:])


def coarse(cell: float = 0.055) -> Scene:
    """The small mesh with the vertices in each cell of a grid merged."""
    vertices, triangles, *_ = small()
    _, firsts, merged = np.unique(vertices // cell, axis=0, return_index=True, return_inverse=True)
    triangles = merged.ravel()[triangles].astype("u4")
    return Scene(vertices[firsts], triangles[(triangles != np.roll(triangles, 1, 1)).all(1)])


def large(divisions: int = 2) -> Scene:
    """The small mesh with each triangle cut in 16, and bumps on it."""
    vertices, triangles, *_ = small()
    for _ in range(divisions):
        vertices, triangles = trimesh.remesh.subdivide(vertices, triangles.astype("i8"))
    vertices = vertices + 0.002 * np.sin(150 * vertices[:, [1, 2, 0]])
    return Scene(vertices.astype("f4"), triangles.astype("u4"), sparseness=2)


def instanced() -> Scene:
    random, steps = np.random.default_rng(1), np.linspace(-0.95, 0.95, 16)
    places = np.stack(np.meshgrid(steps, steps, steps), -1).reshape(-1, 3, 1)
    turns = np.linalg.qr(random.normal(size=(len(places), 3, 3)))[0]
    places = places + random.uniform(-0.03, 0.03, places.shape)
    return small()._replace(transforms=np.concatenate([0.05 * turns, places], 2), sparseness=5)


def thin(count: int = 100_000) -> Scene:
    """Slivers in all directions, 50 times as long as wide, whose lengths span a factor of 50."""
    random = np.random.default_rng(2)
    lengths = 0.5 * 50.0 ** -np.sqrt(random.random((count, 1)))
    along, across = random.normal(size=(2, count, 3)) * lengths / 3**0.5
    starts = random.uniform(-0.9, 0.9, (count, 3)) - along / 2
    vertices = np.stack([starts, starts + along, starts + across / 50], 1).reshape(-1, 3)
    return Scene(
        vertices.astype("f4"), np.arange(3 * count, dtype="u4").reshape(-1, 3), sparseness=13
    )


def _joined(parts: Sequence[tuple[Any, Any]]) -> tuple[Any, Any]:
    firsts = np.cumsum([0, *(len(vertices) for vertices, _ in parts)])
    triangles = [part[1] + first for part, first in zip(parts, firsts, strict=False)]
    return np.concatenate([part[0] for part in parts]), np.concatenate(triangles).astype("u4")


def beams(count: int = 24) -> Scene:
    """A building: statues on floors among long beams, all in one mesh and turned off the axes."""
    random, cube, statue = np.random.default_rng(5), trimesh.creation.box(), small()
    parts = [
        (0.22 * statue.vertices + (x, y + 0.23, z), statue.triangles)
        for x, y, z in ((-0.35, -0.7, 0.3), (0.3, -0.7, -0.2), (-0.2, 0, -0.3), (0.35, 0, 0.35))
    ]
    parts += [(cube.vertices * (1.4, 0.01, 1.4) + (0, y, 0), cube.faces) for y in (-0.7, 0)]
    for axis in range(3):
        size = np.roll((1.4, 0.006, 0.006), axis)
        places = np.roll(random.uniform(-0.7, 0.7, (count * count, 3)) * (0, 1, 1), axis, 1)
        parts += [(cube.vertices * size + place, cube.faces) for place in places]
    vertices, triangles = _joined(parts)
    return Scene((vertices @ _TURN.T).astype("f4"), triangles, sparseness=7)


def foliage(crowns: int = 60, leaves: int = 1500) -> Scene:
    """Square cards of two triangles, turned every way, in round crowns."""
    random = np.random.default_rng(6)
    offsets = random.normal(size=(crowns, leaves, 3))
    radii = 0.25 * random.random((crowns, leaves, 1)) ** 0.2
    offsets *= radii / np.linalg.norm(offsets, axis=2, keepdims=True)
    centres = (random.uniform(-0.7, 0.7, (crowns, 1, 3)) + offsets).reshape(-1, 1, 3)
    turns = np.linalg.qr(random.normal(size=(len(centres), 3, 3)))[0]
    card = 0.012 * np.array([[-1, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0]])
    triangles = 4 * np.arange(len(centres))[:, None, None] + np.array([[0, 1, 2], [2, 3, 0]])
    vertices = (centres + card @ turns).reshape(-1, 3)
    return Scene(vertices.astype("f4"), triangles.reshape(-1, 3).astype("u4"), sparseness=7)


def in_room(model: Scene, turned: bool = False) -> Scene:
    """In one mesh with a closed box of twice its size, which holds the camera and the light too."""
    box = trimesh.creation.box((4, 4, 4))
    walls = box.vertices @ _TURN.T if turned else box.vertices
    vertices, triangles = _joined([model[:2], (walls, box.faces)])
    eye, light = (0.4, 0.35, 1.9), (-0.9, 1.4, 0.9)
    return Scene(vertices.astype("f4"), triangles, sparseness=3, eye=eye, light=light)


def room() -> Scene:
    return in_room(small())


def turned() -> Scene:
    return in_room(_fitted(*knot(rings=400, sides=25)[1:]), turned=True)


def particles(scene: Scene) -> Any:
    """Spheres, as centre and radius, in place of some 50,000 of a scene's triangles."""
    step = -(-len(scene.triangles) // 50_000)
    corners = scene.vertices[scene.triangles[::step]]
    sides = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    radius = np.sqrt(step * np.median(np.linalg.norm(sides, axis=1))) / 2
    return np.pad(corners.mean(1), ((0, 0), (0, 1)), constant_values=radius).astype("f4")


def normals(scene: Scene) -> Any:
    """Of each triangle, in rows of four."""
    a, b, c = scene.vertices[scene.triangles].astype("f8").swapaxes(0, 1)
    return np.pad(trimesh.unitize(np.cross(b - a, c - a)), ((0, 0), (0, 1))).astype("f4")


SCENES: dict[str, Callable[[], Scene]] = {
    "small": small,
    "large": large,
    "instanced": instanced,
    "thin": thin,
    "beams": beams,
    "foliage": foliage,
    "coarse": coarse,
    "room": room,
    "turned": turned,
}


def _model(path: Path, is_in_room: bool) -> Scene:
    model = _fitted(*load_mesh(path)[1:])
    return in_room(model) if is_in_room else model


def chosen_scenes() -> dict[str, Callable[[], Scene]]:
    """Those that BENCH_SCENES names, or all. A mesh file gives two: alone, and in a room."""
    chosen = {}
    for name in os.environ.get("BENCH_SCENES", "").split() or SCENES:
        if name in SCENES:
            chosen[name] = SCENES[name]
        elif (path := Path(name)).is_file():
            chosen[path.stem] = partial(_model, path, False)
            chosen[f"{path.stem} room"] = partial(_model, path, True)
        else:
            raise SystemExit(f"{name} is neither a mesh file nor one of {', '.join(SCENES)}")
    return chosen


def camera_rays(sparseness: int = 1, side: int = _SIDE, eye: Point = _EYE) -> Any:
    """In tiles of 8 by 8 pixels, as a compute shader's workgroups would make them."""
    steps = (np.arange(side) + 0.5) / side * 2 - 1
    x, y = (
        each.reshape(side // 8, 8, side // 8, 8).swapaxes(1, 2).ravel()
        for each in np.meshgrid(steps, steps)
    )
    rays = make_rays(eye, np.stack([x, y, 0 * x], 1) - eye)
    return rays.reshape(-1, 64, 8)[::sparseness].reshape(-1, 8)


def shadow_rays(camera: Any, hits: Any, light: Point = LIGHT) -> Any:
    """From where the camera's rays hit, to a point light."""
    found = hits["primitive"] != MISS
    points = camera[found, :3] + camera[found, 4:7] * hits["t"][found, None]
    return make_rays(points, light - points, 1e-4, 1)


def random_rays(sparseness: int = 1) -> Any:
    random, count = np.random.default_rng(3), _SIDE * _SIDE // 2 // sparseness
    return make_rays(random.uniform(-1, 1, (count, 3)), random.normal(size=(count, 3)))
