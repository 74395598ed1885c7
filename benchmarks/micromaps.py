"""Leaves that a texture cuts out of cards: with an opacity micromap, beside the shader alone."""

from collections.abc import Callable, Iterator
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
from pumice.tools.client.ray_pipelines import RayPipeline
from pumice.tools.client.structures import FAST_TRACE, Triangles, build, top_level

from .scenes import camera_rays, foliage, random_rays
from .timing import Row, best_times, speed_row
from .tracing import HIT, SHADERS, push_constants

_SIDE, _LEVEL = 256, 7  # so a microtriangle is two texels wide
_CARD = np.array([[0, 0], [1, 0], [1, 1], [0, 1]], "f4")
_SOFTNESS = 16  # how steeply alpha falls at the leaf's rim


def _depth(points: Any) -> Any:
    """How far within the leaf."""
    x, y = np.moveaxis(points, -1, 0)
    return 0.25 * np.sin(np.pi * x) - abs(y - 0.5)


def _states(corners: Any) -> States:
    points = corners[0] + microtriangles(_LEVEL) @ (corners[1:] - corners[0])
    depths, doubt = _depth(points), 1 / _SIDE
    known = [depths.min(1) > doubt, depths.max(1) < -doubt]
    return States(np.select(known, [OPAQUE, TRANSPARENT], UNKNOWN_OPAQUE))


def _texture(gpu: Gpu) -> Bound:
    steps = (np.arange(_SIDE) + 0.5) / _SIDE
    alpha = np.clip(0.5 + _SOFTNESS * _depth(np.stack(np.meshgrid(steps, steps), -1)), 0, 1)
    texels, extent = gpu.buffer(np.round(255 * alpha).astype("u1")), (_SIDE, _SIDE, 1)
    shape = {"format": vk.FORMAT_R8_UNORM, "imageType": vk.IMAGE_TYPE_2D, "extent": extent}
    usage = vk.IMAGE_USAGE_SAMPLED_BIT | vk.IMAGE_USAGE_TRANSFER_DST_BIT
    image = gpu.create("Image", mipLevels=1, arrayLayers=1, samples=1, usage=usage, **shape)
    needs = gpu.api.get("vkGetImageMemoryRequirements", "VkMemoryRequirements", gpu.device, image)
    gpu.api.vkBindImageMemory(gpu.device, image, gpu.allocate(needs.size), 0)
    general, whole = vk.IMAGE_LAYOUT_GENERAL, (vk.IMAGE_ASPECT_COLOR_BIT, 0, 1, 0, 1)
    barrier = new("VkImageMemoryBarrier", newLayout=general, image=image, subresourceRange=whole)
    region = new("VkBufferImageCopy", imageSubresource=(whole[0], 0, 0, 1), imageExtent=extent)
    with gpu.commands() as commands:
        every = vk.PIPELINE_STAGE_ALL_COMMANDS_BIT
        gpu.api.vkCmdPipelineBarrier(commands, every, every, 0, 0, NULL, 0, NULL, 1, barrier)
        gpu.api.vkCmdCopyBufferToImage(commands, texels.handle, image, general, 1, region)
    view = gpu.create(
        "ImageView",
        image=image,
        viewType=vk.IMAGE_VIEW_TYPE_2D,
        format=shape["format"],
        subresourceRange=whole,
    )
    edge = dict.fromkeys(("addressModeU", "addressModeV"), vk.SAMPLER_ADDRESS_MODE_CLAMP_TO_EDGE)
    sampler = gpu.create("Sampler", magFilter=vk.FILTER_LINEAR, minFilter=vk.FILTER_LINEAR, **edge)
    return Bound(
        vk.DESCRIPTOR_TYPE_COMBINED_IMAGE_SAMPLER, {"pImageInfo": [(sampler, view, general)]}
    )


class _MappedPipeline(RayPipeline):
    def describe(self, groups: Any, **members: Any) -> Any:
        flags = vk.PIPELINE_CREATE_RAY_TRACING_OPACITY_MICROMAP_BIT_EXT
        return super().describe(groups, flags=flags, **members)


def _launch(
    gpu: Gpu, top: object, rays: Any, tables: list[object]
) -> tuple[Callable[[], None], Buffer]:
    generation, miss, closest, any_hit = (
        compile_file(SHADERS / name)
        for name in ("trace.rgen", "trace.rmiss", "trace.rchit", "alpha.rahit")
    )
    hits = gpu.buffer(len(rays) * HIT.itemsize)
    resources = [top, gpu.buffer(rays), hits, gpu.buffer(16), *tables]
    pipeline = _MappedPipeline(
        gpu, resources, generation, [miss], [{"rchit": closest, "rahit": any_hit}]
    )
    commands = gpu.begin()
    pipeline.record(commands, len(rays), push=push_constants(len(rays)))
    return gpu.submission(commands), hits


def measure_micromaps() -> Iterator[Row]:
    vertices, triangles, _, sparseness, *_ = foliage()
    kinds = {"camera": camera_rays(3 * sparseness), "random": random_rays(3 * sparseness)}
    with Gpu(also=KHR_MICROMAPS) as gpu:
        micromap = build_micromap(gpu, [_states(_CARD[each]) for each in triangles[:2]])
        mapped = Opacity(micromap, np.arange(len(triangles), dtype="u4") % 2)
        tops = [
            top_level(
                gpu, build(gpu, [Triangles(vertices, triangles, False, opacity=each)], FAST_TRACE)
            )
            for each in (mapped, None)
        ]
        coordinates = np.tile(_CARD, (len(vertices) // len(_CARD), 1))
        tables: list[object] = [gpu.buffer(triangles), gpu.buffer(coordinates), _texture(gpu)]
        for kind, rays in kinds.items():
            (ours, hits), (plain, expected) = (_launch(gpu, top, rays, tables) for top in tops)
            times = best_times(ours, plain)
            if hits.read(HIT).tobytes() != expected.read(HIT).tobytes():
                raise AssertionError("the micromap changes what the rays hit")
            yield speed_row(f"Micromap, {kind} rays, to the any-hit shader", "foliage", *times)
