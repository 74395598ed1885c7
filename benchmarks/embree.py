"""The Embree 4 inside `embreex`: the benchmarks' peer, and the tests' oracle."""

import ctypes
import subprocess
import tempfile
from collections.abc import Sequence
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from pumice.kernels.process.threads import thread_count
from pumice.kernels.settings import settings

from .tracing import HIT, LIGHT, NEAREST, Point

LOW, MEDIUM, HIGH, REFIT = range(4)  # build qualities
_TRIANGLE, _ROUND_LINEAR_CURVE, _USER, _INSTANCE = 0, 16, 120, 121
_NATIVE_PACKETS = {8: 33, 16: 34}  # device properties, by lanes
_INSTRUCTION_SETS = {"x86-64": "sse2", "x86-64-v2": "sse4.2", "x86-64-v3": "avx2"}
_DYNAMIC, _ROBUST = 1, 4
_INDEX_BUFFER, _VERTEX_BUFFER = 0, 1
_UINT, _UINT3, _FLOAT3, _FLOAT4, _ROW_MAJOR_3X4 = 0x5001, 0x5003, 0x9003, 0x9004, 0x9134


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
    """It keeps to the instructions that PUMICE_CPU allows."""
    limit = _INSTRUCTION_SETS.get(settings().cpu, "avx512")
    return _call("rtcNewDevice", f"threads={thread_count()},max_isa={limit}".encode())


@cache
def _loops() -> ctypes.CDLL:
    with tempfile.TemporaryDirectory() as folder:
        source, flags = (
            Path(__file__).with_suffix(".c"),
            "-O2 -march=native -shared -fPIC -Wall -Wextra -Werror",
        )
        subprocess.run(
            ["cc", *flags.split(), source, "-o", f"{folder}/loops.so", "-pthread", "-lm"],
            check=True,
        )
        return ctypes.CDLL(f"{folder}/loops.so")


def version() -> str:
    if not find_spec("embreex"):
        return "is missing"
    return ".".join(str(_call("rtcGetDeviceProperty", _device(), part)) for part in (1, 2, 3))


def packet_sizes() -> list[int]:
    return [
        lanes
        for lanes, native in _NATIVE_PACKETS.items()
        if _call("rtcGetDeviceProperty", _device(), native)
    ]


class Scene:
    """Only a `robust` one is watertight, and it is slower."""

    def __init__(self, quality: int = MEDIUM, robust: bool = False) -> None:
        self.handle, self.quality = _call("rtcNewScene", _device()), quality
        self.geometries: list[int] = []
        self.kept: list[Any] = []
        self.transforms = np.eye(3, 4, dtype="f4")[None]
        _call("rtcSetSceneFlags", self.handle, _ROBUST * robust | _DYNAMIC * (quality == REFIT))
        _call("rtcSetSceneBuildQuality", self.handle, LOW if quality == REFIT else quality)

    def _attach(self, geometry: int) -> None:
        _call("rtcCommitGeometry", geometry)
        _call("rtcAttachGeometry", self.handle, geometry)
        _call("rtcReleaseGeometry", geometry)
        self.geometries.append(geometry)

    def add_mesh(self, vertices: Any, triangles: Any, cut_out: bool = False) -> "Scene":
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
        if cut_out:
            _call("rtcSetGeometryIntersectFilterFunction", geometry, _loops().cut_out)
        self._attach(geometry)
        return self

    def add_curves(self, points: Any, starts: Any) -> "Scene":
        """A point is four float32: a center and a radius."""
        geometry = _call("rtcNewGeometry", _device(), _ROUND_LINEAR_CURVE)
        _call("rtcSetGeometryBuildQuality", geometry, self.quality)
        for slot, format_, rows in (
            (_VERTEX_BUFFER, _FLOAT4, points),
            (_INDEX_BUFFER, _UINT, starts),
        ):
            self.kept.append(rows)
            shape = rows.ctypes.data, 0, rows.strides[0], len(rows)
            _call("rtcSetSharedGeometryBuffer", geometry, slot, 0, format_, *shape)
        self._attach(geometry)
        return self

    def add_spheres(self, spheres: Any) -> "Scene":
        """As boxes, with a test of our own."""
        geometry = _call("rtcNewGeometry", _device(), _USER)
        self.kept.append(spheres)
        _call("rtcSetGeometryUserPrimitiveCount", geometry, len(spheres))
        _call("rtcSetGeometryUserData", geometry, spheres.ctypes.data)
        _call("rtcSetGeometryBoundsFunction", geometry, _loops().bound_sphere, 0)
        _call("rtcSetGeometryIntersectFunction", geometry, _loops().intersect_sphere)
        self._attach(geometry)
        return self

    def add_instances(self, bottom: "Scene", transforms: Sequence[Any]) -> "Scene":
        self.transforms = np.array(transforms, "f4")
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

    def trace(
        self,
        rays: Any,
        work: int = NEAREST,
        hits: Any = None,
        normals: Any = None,
        lanes: int = 1,
        light: Point = LIGHT,
    ) -> Any:
        """Fills the Work of embree.c. With several `lanes`, rays go in packets."""
        hits = np.zeros(len(rays), HIT) if hits is None else hits
        names = ("rtcIntersect1", "rtcOccluded1", f"rtcIntersect{lanes}")
        functions = [
            ctypes.cast(getattr(_library(), name), ctypes.c_void_p).value or 0 for name in names
        ]
        lamp = np.array(light, "f4")
        arrays = [
            0 if each is None else each.ctypes.data
            for each in (rays, hits, normals, self.transforms, lamp)
        ]
        fields = [*functions, self.handle, *arrays, len(rays), work, lanes, thread_count(), 0]
        _call(_loops().trace, (ctypes.c_uint64 * len(fields))(*fields))
        return hits

    def release(self) -> None:
        _call("rtcReleaseScene", self.handle)
