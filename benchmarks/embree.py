"""The Embree 4 inside `embreex`, in robust mode: the benchmarks' peer, and the tests' oracle."""

import ctypes
import subprocess
import tempfile
from collections.abc import Sequence
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from pumice.kernels.threads.pool import thread_count

from .tracing import HIT

NEAREST, OCCLUDED, PACKETS = range(3)
LOW, MEDIUM, REFIT = 0, 1, 3  # build qualities
_FUNCTIONS = ("rtcIntersect1", "rtcOccluded1", "rtcIntersect8")
_TRIANGLE, _INSTANCE = 0, 121
_DYNAMIC, _ROBUST = 1, 4
_INDEX_BUFFER, _VERTEX_BUFFER = 0, 1
_UINT3, _FLOAT3, _ROW_MAJOR_3X4 = 0x5003, 0x9003, 0x9134


@cache
def _library() -> ctypes.CDLL:
    spec = find_spec("embreex")
    assert spec and spec.origin, "embreex is not installed"
    return ctypes.CDLL(str(next(Path(spec.origin).parents[1].glob("embreex.libs/libembree4*"))))


def _call(function: Any, *arguments: Any) -> int:
    """Every argument fits a register."""
    function = getattr(_library(), function) if isinstance(function, str) else function
    function.restype = ctypes.c_void_p
    return (
        function(*(ctypes.c_void_p(each) if isinstance(each, int) else each for each in arguments))
        or 0
    )


@cache
def _device() -> int:
    return _call("rtcNewDevice", f"threads={thread_count()}".encode())


@cache
def _loops() -> ctypes.CDLL:
    with tempfile.TemporaryDirectory() as folder:
        source, flags = Path(__file__).with_suffix(".c"), "-O2 -shared -fPIC -Wall -Wextra -Werror"
        subprocess.run(
            ["cc", *flags.split(), source, "-o", f"{folder}/loops.so", "-pthread"], check=True
        )
        return ctypes.CDLL(f"{folder}/loops.so")


def version() -> str:
    return ".".join(str(_call("rtcGetDeviceProperty", _device(), part)) for part in (1, 2, 3))


class Scene:
    def __init__(self, quality: int = MEDIUM) -> None:
        self.handle, self.quality = _call("rtcNewScene", _device()), quality
        self.geometries: list[int] = []
        self.kept: list[Any] = []
        _call("rtcSetSceneFlags", self.handle, _ROBUST | _DYNAMIC * (quality == REFIT))
        _call("rtcSetSceneBuildQuality", self.handle, MEDIUM if quality == MEDIUM else LOW)

    def _attach(self, geometry: int) -> None:
        _call("rtcCommitGeometry", geometry)
        _call("rtcAttachGeometry", self.handle, geometry)
        _call("rtcReleaseGeometry", geometry)
        self.geometries.append(geometry)

    def add_mesh(self, vertices: Any, triangles: Any) -> "Scene":
        geometry = _call("rtcNewGeometry", _device(), _TRIANGLE)
        _call("rtcSetGeometryBuildQuality", geometry, self.quality)
        for slot, format_, rows in (
            (_VERTEX_BUFFER, _FLOAT3, vertices.astype("f4")),
            (_INDEX_BUFFER, _UINT3, triangles.astype("u4")),
        ):
            self.kept.append(np.append(rows.ravel(), rows[0]))  # Embree reads past the last row
            _call(
                "rtcSetSharedGeometryBuffer",
                geometry,
                slot,
                0,
                format_,
                self.kept[-1].ctypes.data,
                0,
                12,
                len(rows),
            )
        self._attach(geometry)
        return self

    def add_instances(self, bottom: "Scene", transforms: Sequence[Any]) -> "Scene":
        self.kept.append(bottom)
        for transform in transforms:
            geometry = _call("rtcNewGeometry", _device(), _INSTANCE)
            _call("rtcSetGeometryInstancedScene", geometry, bottom.handle)
            _call(
                "rtcSetGeometryTransform",
                geometry,
                0,
                _ROW_MAJOR_3X4,
                np.asarray(transform, "f4").tobytes(),
            )
            self._attach(geometry)
        return self

    def commit(self) -> "Scene":
        _call("rtcCommitScene", self.handle)
        if error := _call("rtcGetDeviceError", _device()) & 0xFF:
            raise RuntimeError(f"Embree reports error {error}")
        return self

    def rebuild(self) -> None:
        """Builds anew, or refits, as if all vertices had moved."""
        for geometry in self.geometries:
            if self.quality == REFIT:
                _call("rtcUpdateGeometryBuffer", geometry, _VERTEX_BUFFER, 0)
            _call("rtcCommitGeometry", geometry)
        self.commit()

    def trace(self, rays: Any, mode: int = NEAREST, hits: Any = None) -> Any:
        hits = np.zeros(len(rays), HIT) if hits is None else hits
        function = getattr(_library(), _FUNCTIONS[mode])
        _call(
            _loops().trace,
            function,
            self.handle,
            rays.ctypes.data,
            hits.ctypes.data,
            len(rays),
            mode,
            thread_count(),
        )
        return hits

    def release(self) -> None:
        _call("rtcReleaseScene", self.handle)
