"""Building and refitting beside Embree, and copying beside memcpy."""

import ctypes
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pumice.tools.client.api import new_array
from pumice.tools.client.gpu import Gpu
from pumice.tools.client.structures import (
    ALLOW_COMPACTION,
    ALLOW_UPDATE,
    CLONE,
    COMPACT,
    COMPACTED_SIZE,
    FAST_BUILD,
    FAST_TRACE,
    SERIALIZATION_SIZE,
    SIZE,
    Build,
    Instance,
    Instances,
    Structure,
    Triangles,
    build,
)

from . import embree
from .scenes import SCENES, Scene, large
from .timing import Row, best_times, speed_row

_BUILDS = {
    "Build, FAST_TRACE, to Embree's default": (FAST_TRACE, embree.MEDIUM),
    "Build, FAST_BUILD, to Embree's low quality": (FAST_BUILD, embree.LOW),
    "Refit, to Embree's": (FAST_TRACE | ALLOW_UPDATE, embree.REFIT),
}
_TINY_BUILDS = 10_000


def _submission(gpu: Gpu, command: str, *arguments: Any) -> Callable[[], None]:
    commands = gpu.begin()
    getattr(gpu.api, f"vkCmd{command}KHR")(commands, *arguments)
    return gpu.submission(commands)


def _building(gpu: Gpu, inputs: Build, updates: bool = False) -> Callable[[], None]:
    target = inputs.run()
    inputs.aim(target, target if updates else None)
    return _submission(gpu, "BuildAccelerationStructures", 1, inputs.info, inputs.range_pointer)


def _build_rows(gpu: Gpu, name: str, scene: Scene) -> Iterator[Row]:
    """Of the instanced scene, it is the top level that is timed."""
    mesh = Triangles(scene.vertices, scene.triangles)
    bottom = build(gpu, [mesh], FAST_TRACE | ALLOW_COMPACTION)
    yield Row(
        "Bytes per triangle, as built", name, bottom.query(SIZE) / len(scene.triangles), unit=""
    )
    yield Row(
        "Bytes per triangle, compacted",
        name,
        bottom.query(COMPACTED_SIZE) / len(scene.triangles),
        unit="",
    )
    for work, (flags, quality) in _BUILDS.items():
        if len(scene.transforms) > 1:
            inputs = Build(
                gpu, [Instances([Instance(bottom, each) for each in scene.transforms])], flags
            )
            peer = embree.Scene(quality).add_instances(
                embree.Scene().add_mesh(*scene[:2]).commit(), scene.transforms
            )
        else:
            inputs, peer = Build(gpu, [mesh], flags), embree.Scene(quality).add_mesh(*scene[:2])
        peer.commit()
        ours = _building(gpu, inputs, quality == embree.REFIT)
        yield speed_row(work, name, *best_times(ours, peer.rebuild))
        peer.release()


def measure_builds() -> Iterator[Row]:
    for name, make in SCENES.items():
        with Gpu() as gpu:
            yield from _build_rows(gpu, name, make())


def _copy_rows(gpu: Gpu, source: Structure, form: str) -> Iterator[Row]:
    size = source.query(SIZE)
    blob, target = gpu.buffer(source.query(SERIALIZATION_SIZE)), Structure(gpu, size, source.type)
    copies = {
        "Clone": ("CopyAccelerationStructure", source.copy_info(target, CLONE)),
        "Serialize": ("CopyAccelerationStructureToMemory", source.serialize_info(blob)),
        "Deserialize": ("CopyMemoryToAccelerationStructure", target.deserialize_info(blob)),
    }
    if form == "as built":
        copies["Compact"] = ("CopyAccelerationStructure", source.copy_info(target, COMPACT))
    spare = gpu.buffer(size)
    for work, arguments in copies.items():
        times = best_times(
            _submission(gpu, *arguments),
            lambda: ctypes.memmove(spare.host_address, source.buffer.host_address, size),
        )
        yield speed_row(f"{work}, {form}, to memcpy", "large", *times)


def _growth_rows(gpu: Gpu, scene: Scene) -> Iterator[Row]:
    by_height = scene.triangles[np.argsort(scene.vertices[scene.triangles[:, 0], 1], kind="stable")]
    tenth = scene.triangles[
        scene.vertices[scene.triangles[:, 0], 1]
        < scene.vertices[by_height[len(by_height) // 10, 0], 1]
    ]
    small, whole = (
        Build(gpu, [Triangles(scene.vertices, each)]) for each in (tenth, scene.triangles)
    )
    times = best_times(_building(gpu, small), _building(gpu, whole))
    sizes = [
        each.sizes.accelerationStructureSize + each.sizes.buildScratchSize
        for each in (small, whole)
    ]
    yield Row("Ten times the triangles, build time", "large", times[1] / times[0])
    yield Row("Ten times the triangles, build memory", "large", sizes[1] / sizes[0])


def measure_copies() -> Iterator[Row]:
    scene = large()
    with Gpu() as gpu:
        built = build(gpu, [Triangles(*scene[:2])], FAST_TRACE | ALLOW_COMPACTION)
        yield from _copy_rows(gpu, built, "as built")
        yield from _copy_rows(gpu, built.copy(COMPACT), "compacted")
        yield from _growth_rows(gpu, scene)


def measure_tiny_builds() -> Iterator[Row]:
    with Gpu() as gpu:
        inputs = Build(gpu, [Triangles(np.random.default_rng(4).random((36, 3), "f4"))])
        sizes = (inputs.sizes.accelerationStructureSize, inputs.sizes.buildScratchSize)
        size, scratch = (each + -each % 256 for each in sizes)
        storage, scratches = gpu.buffer(size * _TINY_BUILDS), gpu.buffer(scratch * _TINY_BUILDS)
        infos = new_array(
            "VkAccelerationStructureBuildGeometryInfoKHR", [inputs.info] * _TINY_BUILDS
        )
        for index, info in enumerate(infos):
            place = {
                "buffer": storage.handle,
                "offset": index * size,
                "size": size,
                "type": inputs.type,
            }
            info.dstAccelerationStructure = gpu.create("AccelerationStructureKHR", **place)
            info.scratchData.deviceAddress = scratches.address + index * scratch
        ranges = new_array(
            "VkAccelerationStructureBuildRangeInfoKHR *", [inputs.ranges] * _TINY_BUILDS
        )
        (seconds,) = best_times(
            lambda: _submission(gpu, "BuildAccelerationStructures", _TINY_BUILDS, infos, ranges)(),
            rounds=3,
        )
    yield Row(
        "10,000 builds of 12 triangles in one call, recorded and run",
        "",
        1000 * seconds,
        unit=" ms",
    )
