"""Copies of one texel each, and descriptors, by the hundred thousand and beside lavapipe."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from pumice.shim import vk
from pumice.shim._bridge import ffi
from pumice.tools.client.api import NULL, new
from pumice.tools.client.gpu import Gpu

from .c_loops import call_loop
from .drawing import GENERAL, Image
from .timing import Row, best_times

_SIDE = 512
_COPIES, _DESCRIPTORS = _SIDE * _SIDE, 50_000
_WITH_DESCRIPTORS = {"VK_EXT_descriptor_buffer": "DescriptorBufferFeaturesEXT"}

Action = Callable[[], None]


def _regions(*words: object) -> object:
    """From the 32-bit words of a struct, each a number or one for each region."""
    rows = np.stack([np.broadcast_to(np.asarray(each), _COPIES) for each in words], axis=1)
    return ffi.from_buffer(rows.astype("u4"))


def _copies(gpu: Gpu, each: int) -> tuple[dict[str, Action], Callable[[], bool]]:
    """Steps from one buffer to another, of which one transposes, and a check of their result."""
    index = np.arange(_COPIES, dtype="u4")
    (y, x), layer, texel = divmod(index, _SIDE), (vk.IMAGE_ASPECT_COLOR_BIT, 0, 0, 1), (1, 1, 1)
    packed = _regions(4 * index, 0, 0, 0, *layer, x, y, 0, *texel)
    between = _regions(*layer, x, y, 0, *layer, y, x, 0, *texel)
    source, target = gpu.buffer(index), gpu.buffer(4 * _COPIES)
    first, second = (Image(gpu, "R32_UINT", (_SIDE, _SIDE), 0) for _ in range(2))

    def run(loop: str, command: str, ends: tuple[int, int], regions: object) -> None:
        with gpu.commands() as commands:
            copy = gpu.api.unchecked(f"vkCmdCopy{command}")
            call_loop(__file__, f"record_{loop}", copy, commands, *ends, regions, _COPIES, each)

    steps = {
        "buffer to image": ("uploads", "BufferToImage", (source.handle, first.handle), packed),
        "image to image": ("image_copies", "Image", (first.handle, second.handle), between),
        "image to buffer": ("downloads", "ImageToBuffer", (second.handle, target.handle), packed),
    }
    actions: dict[str, Action] = {name: partial(run, *step) for name, step in steps.items()}
    return actions, lambda: bool((target.read("u4") == x * _SIDE + y).all())


def measure_tiny_copies() -> Iterator[Row]:
    for form, each in (("commands", 1), ("regions", _COPIES)):
        with Gpu() as ours, Gpu("llvmpipe") as peer:
            (actions, is_right), (theirs, _) = _copies(ours, each), _copies(peer, each)
            for name, action in actions.items():
                own, other = best_times(action, theirs[name], rounds=1)
                work = f"Copy a texel in each of {_COPIES:,} {form}, {name}, time over lavapipe's"
                yield Row(work, "", own / other, f"{own:.3f} s, lavapipe {other:.3f} s")
            if not is_right():
                raise RuntimeError(f"tiny copies in many {form} give a wrong result")


def _descriptors(gpu: Gpu) -> dict[str, Action]:
    sizes = new("VkPhysicalDeviceDescriptorBufferPropertiesEXT")
    gpu.api.vkGetPhysicalDeviceProperties2(
        gpu.physical, new("VkPhysicalDeviceProperties2", pNext=sizes)
    )
    start = gpu.buffer(16 * _DESCRIPTORS + 64).address
    range_ = new("VkDescriptorAddressInfoEXT", address=start, range=64, format=vk.FORMAT_R32_UINT)
    view = Image(gpu, "R8G8B8A8_UNORM", (4, 4), vk.IMAGE_USAGE_SAMPLED_BIT).view
    image = new(
        "VkDescriptorImageInfo", sampler=gpu.create("Sampler"), imageView=view, imageLayout=GENERAL
    )

    def action(type_: int, source: object, size: int) -> Action:
        info = new("VkDescriptorGetInfoEXT", type=type_, data={"pSampler": source})
        get, moving = gpu.api.unchecked("vkGetDescriptorEXT"), range_ if source is range_ else NULL
        return partial(
            call_loop,
            __file__,
            "get_descriptors",
            get,
            gpu.device,
            info,
            moving,
            size,
            _DESCRIPTORS,
        )

    return {
        "a storage buffer": action(
            vk.DESCRIPTOR_TYPE_STORAGE_BUFFER, range_, sizes.storageBufferDescriptorSize
        ),
        "a texel buffer": action(
            vk.DESCRIPTOR_TYPE_STORAGE_TEXEL_BUFFER, range_, sizes.storageTexelBufferDescriptorSize
        ),
        "an image with a sampler": action(
            vk.DESCRIPTOR_TYPE_COMBINED_IMAGE_SAMPLER,
            image,
            sizes.combinedImageSamplerDescriptorSize,
        ),
    }


def measure_descriptors() -> Iterator[Row]:
    with Gpu(also=_WITH_DESCRIPTORS) as ours, Gpu("llvmpipe", also=_WITH_DESCRIPTORS) as peer:
        theirs = _descriptors(peer)
        for name, action in _descriptors(ours).items():
            times = best_times(action, theirs[name], rounds=2)
            own, other = (1e9 * each / _DESCRIPTORS for each in times)
            yield Row(f"Get the descriptor of {name}", "", own, f"lavapipe {other:.0f} ns", " ns")
