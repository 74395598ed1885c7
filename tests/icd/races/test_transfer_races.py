"""Each command that moves data is followed, with its stage and its very bytes."""

import struct

import pytest

from pumice.shim import vk
from pumice.tools.client.api import NULL, ffi, new, new_array
from pumice.tools.client.gpu import Gpu
from support.images import COLOUR, DEPTH, GENERAL, Picture
from support.racing import assert_mended, copy, fill, masks, races

LAYER, TEXEL = (1, 0, 0, 1), (1, 1, 1)
READ = "COPY:TRANSFER_READ"


@pytest.fixture
def bare():
    with Gpu(also={"VK_KHR_device_address_commands": "DeviceAddressCommandsFeaturesKHR"}) as device:
        yield device


def step(gpu, name, *arguments):
    return lambda commands: getattr(gpu.api, name)(commands, *arguments)


def picture(gpu, samples=1):
    return Picture(gpu, "R8G8B8A8_UNORM", (4, 4), COLOUR, samples=samples)


def download(image, x):
    layer = (image.aspects, 0, 0, 1)
    region = new(
        "VkBufferImageCopy", imageSubresource=layer, imageOffset=(x, 0, 0), imageExtent=TEXEL
    )
    target = image.gpu.buffer(4).handle
    return step(image.gpu, "vkCmdCopyImageToBuffer", image.handle, GENERAL, target, 1, region)


def writing_a_word(gpu, name, target):
    """Those at offset 8."""
    place, source = {"address": target.address + 8, "size": 4}, gpu.buffer(4)
    if "Query" in name:
        pool = gpu.create("QueryPool", queryType=vk.QUERY_TYPE_TIMESTAMP, queryCount=1)
        if name.endswith("Results"):
            return step(gpu, name, pool, 0, 1, target.handle, 8, 4, 0)
        return step(gpu, name, pool, 0, 1, new("VkStridedDeviceAddressRangeKHR", **place), 0, 0)
    texel = {"imageSubresource": LAYER, "imageExtent": TEXEL}
    arguments = {
        "vkCmdUpdateBuffer": lambda: (target.handle, 8, 4, b"abcd"),
        "vkCmdFillMemoryKHR": lambda: (new("VkDeviceAddressRangeKHR", **place), 0, 7),
        "vkCmdUpdateMemoryKHR": lambda: (new("VkDeviceAddressRangeKHR", **place), 0, 4, b"abcd"),
        "vkCmdCopyBuffer2": lambda: [
            new(
                "VkCopyBufferInfo2",
                srcBuffer=source.handle,
                dstBuffer=target.handle,
                pRegions=[{"dstOffset": 8, "size": 4}],
            )
        ],
        "vkCmdCopyMemoryKHR": lambda: [
            new(
                "VkCopyDeviceMemoryInfoKHR",
                pRegions=[{"srcRange": (source.address, 4), "dstRange": place}],
            )
        ],
        "vkCmdCopyImageToBuffer2": lambda: [
            new(
                "VkCopyImageToBufferInfo2",
                srcImage=picture(gpu).handle,
                dstBuffer=target.handle,
                pRegions=[texel | {"bufferOffset": 8}],
            )
        ],
        "vkCmdCopyImageToMemoryKHR": lambda: [
            new(
                "VkCopyDeviceMemoryImageInfoKHR",
                image=picture(gpu).handle,
                pRegions=[texel | {"addressRange": place}],
            )
        ],
    }
    return step(gpu, name, *arguments[name]())


@pytest.mark.parametrize(
    ("name", "stage"),
    [
        ("vkCmdUpdateBuffer", "CLEAR"),
        ("vkCmdFillMemoryKHR", "CLEAR"),
        ("vkCmdUpdateMemoryKHR", "CLEAR"),
        ("vkCmdCopyBuffer2", "COPY"),
        ("vkCmdCopyMemoryKHR", "COPY"),
        ("vkCmdCopyImageToBuffer2", "COPY"),
        ("vkCmdCopyImageToMemoryKHR", "COPY"),
        ("vkCmdCopyQueryPoolResults", "COPY"),
        ("vkCmdCopyQueryPoolResultsToMemoryKHR", "COPY"),
    ],
)
def test_writes_to_buffers(bare, name, stage):
    target = bare.buffer(16)
    write, reads = (
        writing_a_word(bare, name, target),
        [copy(target, bare.buffer(4), offset=offset) for offset in (4, 8, 12)],
    )
    assert races(bare, write, reads[0], reads[2]) == []
    assert "offset 8" in assert_mended(bare, write, f"{stage}:TRANSFER_WRITE", READ, reads[1])


@pytest.mark.parametrize("form", ["", "2"])
@pytest.mark.parametrize("kind", ["Copy", "Blit", "Resolve"])
def test_writes_to_images(bare, kind, form):
    source, target = picture(bare, 4 if kind == "Resolve" else 1), picture(bare)
    region = {"srcSubresource": LAYER, "dstSubresource": LAYER}
    if kind == "Blit":
        region |= {"srcOffsets": [(0, 0, 0), TEXEL], "dstOffsets": [(2, 0, 0), (1, 1, 1)]}
    else:
        region |= {"dstOffset": (1, 0, 0), "extent": TEXEL}
    if form:
        images = {"srcImage": source.handle, "dstImage": target.handle}
        arguments = [new(f"Vk{kind}ImageInfo2", **images, pRegions=[region])]
    else:
        arguments = [source.handle, GENERAL, target.handle, GENERAL, 1]
        arguments += [new(f"VkImage{kind}", **region), *[0] * (kind == "Blit")]
    write = step(bare, f"vkCmd{kind}Image{form}", *arguments)
    assert races(bare, write, download(target, 0), download(target, 2)) == []
    assert_mended(bare, write, f"{kind.upper()}:TRANSFER_WRITE", READ, download(target, 1))


@pytest.mark.parametrize("kind", ["Color", "DepthStencil"])
def test_clears_of_images(bare, kind):
    target = picture(bare) if kind == "Color" else Picture(bare, "D32_SFLOAT", (4, 4), DEPTH)
    value, whole = new(f"VkClear{kind}Value"), new_array("VkImageSubresourceRange", [target.whole])
    clear = step(bare, f"vkCmdClear{kind}Image", target.handle, GENERAL, value, 1, whole)
    assert_mended(bare, clear, "CLEAR:TRANSFER_WRITE", READ, download(target, 3))


@pytest.mark.parametrize(("target", "count"), [(READ, 0), ("COMPUTE_SHADER:SHADER_READ", 1)])
def test_events_in_their_second_form(bare, target, count):
    shared, event = bare.buffer(4), bare.create("Event")
    info = new("VkDependencyInfo", pMemoryBarriers=[masks("CLEAR:TRANSFER_WRITE", target)])
    setting = step(bare, "vkCmdSetEvent2", event, info)
    waiting = step(bare, "vkCmdWaitEvents2", 1, new_array("uint64_t", [event]), info)
    assert len(races(bare, fill(shared), setting, waiting, copy(shared, bare.buffer(4)))) == count


@pytest.mark.parametrize(("stage", "count"), [("ALL_COMMANDS", 0), ("COMPUTE_SHADER", 1)])
def test_a_barrier_before_all_commands_is_before_a_later_transition(bare, stage, count):
    target = picture(bare)
    first = new("VkDependencyInfo", pMemoryBarriers=[masks("COPY", stage)])
    change = {"image": target.handle, "subresourceRange": target.whole, "newLayout": GENERAL}
    second = new("VkDependencyInfo", pNext=NULL, pImageMemoryBarriers=[change])
    barriers = [step(bare, "vkCmdPipelineBarrier2", each) for each in (first, second)]
    assert len(races(bare, download(target, 0), *barriers)) == count


def test_indirect_copies():
    with Gpu(also={"VK_KHR_copy_memory_indirect": "CopyMemoryIndirectFeaturesKHR"}) as gpu:
        source, target = gpu.buffer(4), gpu.buffer(4)
        listed = gpu.buffer(struct.pack("=3Q", source.address, target.address, 4))
        info = new(
            "VkCopyMemoryIndirectInfoKHR", copyCount=1, copyAddressRange=(listed.address, 24, 24)
        )
        copying = step(gpu, "vkCmdCopyMemoryIndirectKHR", info)
        assert_mended(gpu, fill(source), "CLEAR:TRANSFER_WRITE", READ, copying)
        rewrite = copy(gpu.buffer(bytes(listed.bytes)), listed, 24)
        assert_mended(
            gpu, rewrite, "COPY:TRANSFER_WRITE", "COPY_INDIRECT:INDIRECT_COMMAND_READ", copying
        )


def test_memory_that_asks_for_zeros_holds_no_poison(bare):
    memory = bare.allocate(4096, vk.MEMORY_ALLOCATE_ZERO_INITIALIZE_BIT_EXT)
    start = bare.api.get("vkMapMemory", "void *", bare.device, memory, 0, vk.WHOLE_SIZE, 0)
    assert bytes(ffi.buffer(start, 4096)) == bytes(4096)
