"""Building and refitting beside Embree, and copying beside memcpy."""

import ctypes
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from pumice.shim import vk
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
from .scenes import Scene, camera_rays, chosen_scenes, large, random_rays, small
from .timing import Row, best_times, speed_row
from .tracing import Tracer

_BUILDS = {
    "Build, FAST_TRACE, to Embree's default": (FAST_TRACE, embree.MEDIUM),
    "Build, FAST_TRACE, to Embree's high quality": (FAST_TRACE, embree.HIGH),
    "Build, FAST_BUILD, to Embree's low quality": (FAST_BUILD, embree.LOW),
    "Refit, to Embree's": (FAST_TRACE | ALLOW_UPDATE, embree.REFIT),
}
_TINY_BUILDS = 10_000
_DENSE = FAST_TRACE | ALLOW_COMPACTION | vk.BUILD_ACCELERATION_STRUCTURE_LOW_MEMORY_BIT_KHR
_ROUNDS = 3


def _submission(gpu: Gpu, command: str, *arguments: Any) -> Callable[[], None]:
    commands = gpu.begin()
    getattr(gpu.api, f"vkCmd{command}KHR")(commands, *arguments)
    return gpu.submission(commands)


def _building(gpu: Gpu, inputs: Build, updates: bool = False) -> Callable[[], None]:
    target = inputs.run()
    inputs.aim(target, target if updates else None)
    return _submission(gpu, "BuildAccelerationStructures", 1, inputs.info, inputs.range_pointer)


def _tracing_times(scene: Scene, bottoms: list[Structure], rays: Any) -> list[float]:
    gpu = bottoms[0].gpu
    tops = [
        build(gpu, [Instances([Instance(bottom, each) for each in scene.transforms])])
        for bottom in bottoms
    ]
    return best_times(*(Tracer(gpu, top, rays).run for top in tops), rounds=_ROUNDS)


def _quality_rows(gpu: Gpu, name: str, scene: Scene) -> Iterator[Row]:
    """What the flags that save time or memory cost in tracing."""
    mesh, count = Triangles(scene.vertices, scene.triangles), len(scene.triangles)
    bottom = build(gpu, [mesh], FAST_TRACE | ALLOW_COMPACTION)
    frugal = build(gpu, [mesh], _DENSE)
    bottoms = [bottom, build(gpu, [mesh], FAST_BUILD), frugal.copy(COMPACT), frugal]
    for form, size in (
        ("as built", bottom.query(SIZE)),
        ("compacted", bottom.query(COMPACTED_SIZE)),
        ("LOW_MEMORY, compacted", bottoms[2].query(SIZE)),
    ):
        yield Row(f"Bytes per triangle, {form}", name, size / count, unit="")
    for kind, make in (("camera", partial(camera_rays, eye=scene.eye)), ("random", random_rays)):
        best, quick, dense, before = _tracing_times(scene, bottoms, make(3 * scene.sparseness))
        yield Row(f"FAST_BUILD, {kind} rays, to our FAST_TRACE", name, best / quick)
        yield Row(f"LOW_MEMORY, compacted, {kind} rays, to itself as built", name, before / dense)
        yield Row(f"LOW_MEMORY, compacted, {kind} rays, to our FAST_TRACE", name, best / dense)


def _build_rows(gpu: Gpu, name: str, scene: Scene) -> Iterator[Row]:
    """Of the instanced scene, it is the top level that is timed."""
    geometry: Triangles | Instances = Triangles(scene.vertices, scene.triangles)
    if len(scene.transforms) > 1:
        bottom = build(gpu, [geometry])
        geometry = Instances([Instance(bottom, each) for each in scene.transforms])
    for work, (flags, quality) in _BUILDS.items():
        peer = embree.Scene(quality)
        if isinstance(geometry, Instances):
            peer.add_instances(embree.Scene().add_mesh(*scene[:2]).commit(), scene.transforms)
        else:
            peer.add_mesh(*scene[:2])
        ours = _building(gpu, Build(gpu, [geometry], flags), quality == embree.REFIT)
        yield speed_row(work, name, *best_times(ours, peer.commit().rebuild, rounds=_ROUNDS))
        peer.release()


def _outlier_row(gpu: Gpu) -> Row:
    scene = small()
    ground = Triangles(np.array([[-9, -1.1, -9], [2e4, -1.1, -9], [-9, -1.1, 2e4]], "f4"))
    meshes = [Triangles(*scene[:2]), ground]
    bottoms = [build(gpu, meshes, flags) for flags in (FAST_TRACE, FAST_BUILD)]
    best, quick = _tracing_times(scene, bottoms, random_rays(4))
    return Row("FAST_BUILD on a far ground, random rays, to our FAST_TRACE", "small", best / quick)


def _narrow_rows(gpu: Gpu) -> Iterator[Row]:
    vertices, triangles, *_ = small()
    wide = np.pad(vertices, ((0, 0), (0, 1)))
    for kind, stored, format_ in (
        ("half floats", wide.astype("f2"), vk.FORMAT_R16G16B16A16_SFLOAT),
        ("16-bit fractions", (wide * 32767).astype("i2"), vk.FORMAT_R16G16B16A16_SNORM),
    ):
        size = build(gpu, [Triangles(stored, triangles, format=format_)], _DENSE).query(
            COMPACTED_SIZE
        )
        yield Row(
            f"Bytes per triangle, LOW_MEMORY, {kind}", "small", size / len(triangles), unit=""
        )


def measure_builds() -> Iterator[Row]:
    for name, make in chosen_scenes().items():
        scene = make()
        with Gpu() as gpu:
            yield from _quality_rows(gpu, name, scene)
            yield from _build_rows(gpu, name, scene)
    with Gpu() as gpu:
        yield _outlier_row(gpu)
        yield from _narrow_rows(gpu)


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
    part, whole = (
        Build(gpu, [Triangles(scene.vertices, each)]) for each in (tenth, scene.triangles)
    )
    times = best_times(_building(gpu, part), _building(gpu, whole), rounds=_ROUNDS)
    sizes = [
        each.sizes.accelerationStructureSize + each.sizes.buildScratchSize for each in (part, whole)
    ]
    yield Row("Ten times the triangles, build time", "large", times[1] / times[0])
    yield Row("Ten times the triangles, build memory", "large", sizes[1] / sizes[0])


def measure_copies() -> Iterator[Row]:
    scene = large()
    with Gpu() as gpu:
        built = build(gpu, [Triangles(*scene[:2])], FAST_TRACE | ALLOW_COMPACTION)
        yield from _copy_rows(gpu, built, "as built")
        yield from _copy_rows(gpu, built.copy(COMPACT), "compacted")
        dense = build(gpu, [Triangles(*scene[:2])], _DENSE).copy(COMPACT)
        yield from _copy_rows(gpu, dense, "LOW_MEMORY")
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
