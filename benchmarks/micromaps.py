"""Cut-out foliage with an opacity micromap, beside the same with its any-hit shader alone."""

import struct
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from pumice.shim import vk
from pumice.tools.client.api import NULL, new
from pumice.tools.client.glsl import compile_file
from pumice.tools.client.gpu import Buffer, Gpu
from pumice.tools.client.micromaps import (
    KHR_MICROMAPS,
    OPAQUE,
    TRANSPARENT,
    UNKNOWN_OPAQUE,
    Opacity,
    States,
    build_micromap,
    microtriangles,
)
from pumice.tools.client.programs import Bound
from pumice.tools.client.ray_pipelines import Group, RayPipeline
from pumice.tools.client.structures import Triangles, build, top_level

from .scenes import Scene, camera_rays, foliage, random_rays
from .timing import Row, best_times, speed_row
from .tracing import HIT, MISS, SHADERS

_SIDE = 256  # of the texture
_LEVEL = 7  # a microtriangle is two texels wide
_CARD = np.array([[[0, 0], [1, 0], [1, 1]], [[1, 1], [0, 1], [0, 0]]], "f4")  # its two triangles


def _leaf() -> Any:
    """The alpha of a pointed leaf with a toothed edge."""
    y, x = (np.indices((_SIDE, _SIDE)) + 0.5) / _SIDE
    width = 0.3 * np.sin(np.pi * y) * (1 + 0.2 * np.sin(40 * y))
    return (abs(x - 0.5) < width).astype("f4")


def _baked(alpha: Any, coordinates: Any) -> States:
    """A microtriangle is unknown unless all the texels that a filter may read there agree."""
    u, v = microtriangles(_LEVEL).transpose(2, 0, 1)
    texels = np.stack([1 - u - v, u, v], -1) @ coordinates * _SIDE - 0.5
    lows, highs = (
        np.floor(texels.min(1)).clip(0).astype(int),
        np.floor(texels.max(1)).astype(int) + 2,
    )
    means = np.array(
        [alpha[y:up, x:right].mean() for (x, y), (right, up) in zip(lows, highs, strict=True)]
    )
    return States(np.select([means == 0, means == 1], [TRANSPARENT, OPAQUE], UNKNOWN_OPAQUE))


def _texture(gpu: Gpu, alpha: Any) -> Bound:
    api, general, extent = gpu.api, vk.IMAGE_LAYOUT_GENERAL, (_SIDE, _SIDE, 1)
    shape = {"format": vk.FORMAT_R8G8B8A8_UNORM, "extent": extent, "mipLevels": 1, "arrayLayers": 1}
    usage = vk.IMAGE_USAGE_SAMPLED_BIT | vk.IMAGE_USAGE_TRANSFER_DST_BIT
    image = gpu.create("Image", imageType=vk.IMAGE_TYPE_2D, samples=1, usage=usage, **shape)
    needs = api.get("vkGetImageMemoryRequirements", "VkMemoryRequirements", gpu.device, image)
    api.vkBindImageMemory(gpu.device, image, gpu.allocate(needs.size), 0)
    whole, stages = (vk.IMAGE_ASPECT_COLOR_BIT, 0, 1, 0, 1), vk.PIPELINE_STAGE_ALL_COMMANDS_BIT
    barrier = new("VkImageMemoryBarrier", newLayout=general, image=image, subresourceRange=whole)
    region = new("VkBufferImageCopy", imageSubresource=(whole[0], 0, 0, 1), imageExtent=extent)
    texels = gpu.buffer(np.repeat(255 * alpha.astype("u1"), 4))
    with gpu.commands() as commands:
        api.vkCmdPipelineBarrier(commands, stages, stages, 0, 0, NULL, 0, NULL, 1, barrier)
        api.vkCmdCopyBufferToImage(commands, texels.handle, image, general, 1, region)
    flat, linear = vk.IMAGE_VIEW_TYPE_2D, vk.FILTER_LINEAR
    view = gpu.create(
        "ImageView", image=image, viewType=flat, format=shape["format"], subresourceRange=whole
    )
    sampler = gpu.create("Sampler", magFilter=linear, minFilter=linear)
    info = {"sampler": sampler, "imageView": view, "imageLayout": general}
    return Bound(vk.DESCRIPTOR_TYPE_COMBINED_IMAGE_SAMPLER, {"pImageInfo": [info]})


class _Pipeline(RayPipeline):
    def create(self, groups: Sequence[Group], **members: Any) -> int:
        return super().create(groups, flags=vk.PIPELINE_CREATE_RAY_TRACING_OPACITY_MICROMAP_BIT_KHR)


def tracers(gpu: Gpu, scene: Scene, rays: Any) -> list[Callable[[], None]]:
    """With the micromap and without. Their hits are checked against each other."""
    alpha, count = _leaf(), len(scene.triangles)
    micromap = build_micromap(gpu, [_baked(alpha, each) for each in _CARD])
    coordinates = np.zeros((len(scene.vertices), 2), "f4")
    coordinates[scene.triangles] = np.tile(_CARD, (count // 2, 1, 1))
    material = gpu.buffer(scene.triangles), gpu.buffer(coordinates), _texture(gpu, alpha)
    generation, miss, closest = (
        compile_file(SHADERS / f"trace.{each}") for each in ("rgen", "rmiss", "rchit")
    )
    group = {"rchit": closest, "rahit": compile_file(SHADERS / "leaf.rahit")}
    actions, results = [], list[Buffer]()
    for opacity in (Opacity(micromap, np.arange(count, dtype="u2") % 2), None):
        mesh = Triangles(scene.vertices, scene.triangles, opaque=False, opacity=opacity)
        results.append(gpu.buffer(len(rays) * HIT.itemsize))
        resources = [top_level(gpu, build(gpu, [mesh])), gpu.buffer(rays), results[-1], *material]
        commands, program = gpu.begin(), _Pipeline(gpu, resources, generation, [miss], [group])
        program.record(commands, len(rays), push=struct.pack("=I", len(rays)))
        actions.append(gpu.submission(commands))
        actions[-1]()
    mapped, shaded = (each.read(HIT)["primitive"] for each in results)
    if (mapped != shaded).mean() > 1e-4 or (mapped == MISS).all():
        raise AssertionError("the micromap and the shader cut out different shapes")
    return actions


def measure_micromaps() -> Iterator[Row]:
    scene = foliage()
    with Gpu(also=KHR_MICROMAPS) as gpu:
        for kind, rays in (
            ("camera", camera_rays(scene.sparseness)),
            ("random", random_rays(scene.sparseness)),
        ):
            work = f"Foliage with a micromap, {kind} rays, to its any-hit shader"
            yield speed_row(work, "", *best_times(*tracers(gpu, scene, rays), rounds=3))
