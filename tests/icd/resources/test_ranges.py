"""The commands that take ranges of device addresses do what those that take buffers do."""

import numpy as np
import pytest

from pumice.shim import vk
from pumice.tools.client.api import new
from pumice.tools.client.glsl import compile_source
from pumice.tools.client.gpu import Gpu
from pumice.tools.client.programs import Compute
from support.drawing import draw, vertices
from support.errors import refused
from support.images import GENERAL, Picture

COUNTING = """#version 460
layout(binding = 0) buffer Total { uint total; };
void main() { atomicAdd(total, 1); }
"""


@pytest.fixture
def gpu():
    with Gpu(also={"VK_KHR_device_address_commands": "DeviceAddressCommandsFeaturesKHR"}) as device:
        yield device


def span(buffer, offset=0, size=None, **more):
    size = buffer.size - offset if size is None else size
    return {"address": buffer.address + offset, "size": size, **more}


def test_fill_update_and_copy(gpu):
    buffer, api = gpu.buffer(bytes(32)), gpu.api
    regions = [{"srcRange": span(buffer, 8, 6), "dstRange": span(buffer, 20)}]
    with gpu.commands() as commands:
        api.vkCmdFillMemoryKHR(
            commands, new("VkDeviceAddressRangeKHR", **span(buffer, 4, 8)), 0, 0x61616161
        )
        api.vkCmdUpdateMemoryKHR(
            commands, new("VkDeviceAddressRangeKHR", **span(buffer, 12)), 0, 4, b"bcde"
        )
        api.vkCmdCopyMemoryKHR(commands, new("VkCopyDeviceMemoryInfoKHR", pRegions=regions))
    assert bytes(buffer.bytes) == bytes(4) + b"aaaaaaaabcde" + bytes(4) + b"aaaabc" + bytes(6)


def test_copies_to_and_from_an_image(gpu):
    picture, texels = Picture(gpu, "R32_UINT", (4, 3)), np.arange(16, dtype="u4")
    source, target = gpu.buffer(texels), gpu.buffer(bytes(16))

    def info(place, **members):
        layers = vk.IMAGE_ASPECT_COLOR_BIT, 0, 0, 1
        region = {"addressRange": place, "imageSubresource": layers, "imageLayout": GENERAL}
        return new(
            "VkCopyDeviceMemoryImageInfoKHR", image=picture.handle, pRegions=[region | members]
        )

    with gpu.commands() as commands:
        whole = info(span(source, 4), addressRowLength=5, imageExtent=(4, 3, 1))
        gpu.api.vkCmdCopyMemoryToImageKHR(commands, whole)
        part = info(span(target), imageOffset=(2, 1, 0), imageExtent=(2, 2, 1))
        gpu.api.vkCmdCopyImageToMemoryKHR(commands, part)
    assert target.read("u4").tolist() == [8, 9, 13, 14]


def test_an_indirect_dispatch_and_query_results(gpu):
    total, counts = gpu.buffer(bytes(4)), gpu.buffer(np.array([9, 2, 3, 4], "u4"))
    program = Compute(gpu, compile_source(COUNTING, "comp"), [total])
    pool = gpu.create("QueryPool", queryType=vk.QUERY_TYPE_TIMESTAMP, queryCount=2)
    times, api = gpu.buffer(bytes(32)), gpu.api
    with gpu.commands() as commands:
        api.vkCmdWriteTimestamp(commands, 1, pool, 0)
        program.bind(commands)
        api.vkCmdDispatchIndirect2KHR(
            commands, new("VkDispatchIndirect2InfoKHR", addressRange=span(counts, 4))
        )
        api.vkCmdWriteTimestamp(commands, 1, pool, 1)
        place = new("VkStridedDeviceAddressRangeKHR", **span(times, stride=16))
        api.vkCmdCopyQueryPoolResultsToMemoryKHR(
            commands, pool, 0, 2, place, 0, vk.QUERY_RESULT_64_BIT
        )
    before, gap, after, end = times.read("u8")
    assert total.read("u4") == 24 and 0 < before < after and gap == end == 0


@pytest.mark.parametrize("counted", [False, True])
@pytest.mark.parametrize("indexed", [False, True])
def test_draws(gpu, indexed, counted):
    rows, api = vertices([(-1, -1), (1, -1), (-1, 1), (1, 1), (0, 1), (1, 0)]), gpu.api
    indices = np.array([0, 1, 2, 5, 4, 3], "u2") if indexed else None
    expected, passed = draw(gpu, rows, indices=indices)
    numbers = gpu.buffer(np.array([[3, 1, first, 0, 0, 0] for first in (0, 3, 0)], "u4"))
    members = {"addressRange": span(numbers, stride=24), "drawCount": 2}
    if counted:
        counter = span(gpu.buffer(np.array([2], "u4")))
        members = {
            "addressRange": members["addressRange"],
            "countAddressRange": counter,
            "maxDrawCount": 3,
        }
    count = "Count" * counted
    command = getattr(api, f"vkCmdDraw{'Indexed' * indexed}Indirect{count}2KHR")

    def draw_by_address(commands, *_):
        padded = gpu.buffer(np.pad(rows, ((0, 0), (0, 4))))
        binding = new(
            "VkBindVertexBuffer3InfoKHR", setStride=True, addressRange=span(padded, stride=48)
        )
        api.vkCmdBindVertexBuffers3KHR(commands, 0, 1, binding)
        if indexed:
            place = span(gpu.buffer(indices.astype("u4")))
            api.vkCmdBindIndexBuffer3KHR(
                commands, new("VkBindIndexBuffer3InfoKHR", addressRange=place, indexType=1)
            )
        command(commands, new(f"VkDrawIndirect{count}2InfoKHR", **members))

    api.vkCmdDraw = api.vkCmdDrawIndexed = draw_by_address
    picture, samples = draw(gpu, 0 * rows, indices=None if indices is None else 0 * indices)
    assert samples == passed > 0
    np.testing.assert_array_equal(picture, expected)


def test_a_range_must_lie_in_a_buffer(gpu):
    place = new("VkDeviceAddressRangeKHR", **span(gpu.buffer(32), 4, 32))
    with (
        refused(gpu, "32 bytes at .* does not lie in a live buffer", "11365"),
        gpu.commands() as commands,
    ):
        gpu.api.vkCmdFillMemoryKHR(commands, place, 0, 0)
