"""Submission, synchronization, and what is left after a lost device."""

import threading

import numpy as np
import pytest

from pumice.shim import vk
from pumice.shim._bridge import ffi
from pumice.tools.client.api import NULL, VulkanFailure, new, new_array
from pumice.tools.client.programs import Compute
from pumice.tools.client.structures import BOTTOM_LEVEL, Structure
from support.errors import refused
from support.shaders import array_blocks, compute_shader

FOREVER = 2**64 - 1


def timeline(gpu):
    return gpu.create(
        "Semaphore",
        pNext=new("VkSemaphoreTypeCreateInfo", semaphoreType=vk.SEMAPHORE_TYPE_TIMELINE),
    )


def submit(gpu, commands, semaphore, wait, signal, fence=0):
    gpu.api.vkEndCommandBuffer(commands)
    points = [
        [{"semaphore": semaphore, "value": value, "stageMask": vk.PIPELINE_STAGE_ALL_COMMANDS_BIT}]
        for value in (wait, signal)
    ]
    info = new(
        "VkSubmitInfo2",
        pWaitSemaphoreInfos=points[0],
        pCommandBufferInfos=[{"commandBuffer": commands}],
        pSignalSemaphoreInfos=points[1],
    )
    gpu.api.vkQueueSubmit2(gpu.queue, 1, info, fence)


def test_work_waits_for_a_timeline_that_the_host_signals_later(gpu):
    api, semaphore, fence, buffer, commands = (
        gpu.api,
        timeline(gpu),
        gpu.create("Fence"),
        gpu.buffer(8),
        gpu.begin(),
    )
    api.vkCmdFillBuffer(commands, buffer.handle, 0, 8, 7)
    submit(gpu, commands, semaphore, 5, 6, fence)
    assert api.vkWaitForFences(gpu.device, 1, [fence], True, 10**7) == vk.TIMEOUT
    assert not buffer.read("u4").any()
    api.vkSignalSemaphore(gpu.device, new("VkSemaphoreSignalInfo", semaphore=semaphore, value=5))
    assert api.vkWaitForFences(gpu.device, 1, [fence], True, FOREVER) == vk.SUCCESS
    assert buffer.read("u4").tolist() == [7, 7]
    assert api.get("vkGetSemaphoreCounterValue", "uint64_t", gpu.device, semaphore) == 6


def test_secondary_commands_events_timestamps_and_indirect_dispatch(gpu):
    api, counter, counts, event = gpu.api, gpu.buffer(4), gpu.buffer(12), gpu.create("Event")
    program = Compute(gpu, compute_shader("atomicAdd(a[0], 1);", array_blocks("uint")), [counter])
    pool, secondary = (
        gpu.create("QueryPool", queryType=vk.QUERY_TYPE_TIMESTAMP, queryCount=2),
        gpu.begin(vk.COMMAND_BUFFER_LEVEL_SECONDARY),
    )
    program.bind(secondary)
    api.vkCmdDispatchIndirect(secondary, counts.handle, 0)
    api.vkEndCommandBuffer(secondary)
    api.vkResetQueryPool(gpu.device, pool, 0, 2)
    with gpu.commands() as commands:
        api.vkCmdWriteTimestamp(commands, 1, pool, 0)
        api.vkCmdUpdateBuffer(commands, counts.handle, 0, 12, np.array([2, 3, 4], "u4").tobytes())
        gpu.barrier(commands)
        api.vkCmdExecuteCommands(commands, 1, [secondary])
        api.vkCmdSetEvent(commands, event, vk.PIPELINE_STAGE_ALL_COMMANDS_BIT)
        api.vkCmdWriteTimestamp(commands, 1, pool, 1)
    times = ffi.new("uint64_t[2]")
    api.vkGetQueryPoolResults(gpu.device, pool, 0, 2, 16, times, 8, vk.QUERY_RESULT_64_BIT)
    assert counter.read("u4")[0] == 24 * 64
    assert api.vkGetEventStatus(gpu.device, event) == vk.EVENT_SET
    assert 0 < times[0] < times[1]


def test_copies_of_odd_sizes(gpu):
    data = np.random.default_rng(0).integers(0, 256, 3_000_001, "u1")
    source, target = gpu.buffer(data), gpu.buffer(len(data))
    with gpu.commands() as commands:
        gpu.api.vkCmdCopyBuffer(
            commands,
            source.handle,
            target.handle,
            1,
            new_array("VkBufferCopy", [(3, 1, len(data) - 3)]),
        )
    assert bytes(target.bytes) == b"\0" + data[3:].tobytes() + b"\0\0"


def test_every_wait_returns_after_a_lost_device(bare):
    api, device, semaphore, fence = bare.api, bare.device, timeline(bare), bare.create("Fence")
    pool, commands, unbuilt = (
        bare.create("QueryPool", queryCount=1),
        bare.begin(),
        Structure(bare, 1024, BOTTOM_LEVEL),
    )
    api.vkCmdCopyAccelerationStructureToMemoryKHR(
        commands, unbuilt.serialize_info(bare.buffer(1024))
    )
    submit(bare, commands, semaphore, 1, 2, fence)
    waits = [
        ("vkWaitForFences", device, 1, [fence], True, FOREVER),
        (
            "vkWaitSemaphores",
            device,
            new("VkSemaphoreWaitInfo", pSemaphores=[semaphore], pValues=[9]),
            FOREVER,
        ),
        (
            "vkGetQueryPoolResults",
            device,
            pool,
            0,
            1,
            4,
            ffi.new("uint32_t *"),
            4,
            vk.QUERY_RESULT_WAIT_BIT,
        ),
        ("vkQueueWaitIdle", bare.queue),
    ]
    results = []
    threads = [
        threading.Thread(
            target=lambda f, *rest: results.append(f(*rest)), args=(api.unchecked(name), *rest)
        )
        for name, *rest in waits
    ]
    for thread in threads:
        thread.start()
    api.vkSignalSemaphore(device, new("VkSemaphoreSignalInfo", semaphore=semaphore, value=1))
    for thread in threads:
        thread.join()
    assert results == [vk.ERROR_DEVICE_LOST] * 4


def test_an_allocation_that_cannot_be_had(bare):
    with pytest.raises(VulkanFailure) as failure:
        bare.allocate(1 << 50)
    assert failure.value.result == vk.ERROR_OUT_OF_DEVICE_MEMORY


def test_an_exception_in_the_driver_becomes_an_error_code(bare):
    with refused(
        bare, "vkResetDescriptorPool failed on invalid arguments", result=vk.ERROR_UNKNOWN
    ):
        bare.api.vkResetDescriptorPool(bare.device, bare.create("Fence"), 0)


def test_a_null_struct_is_named(bare):
    with refused(bare, "pCreateInfo is null", "vkCreateBuffer-pCreateInfo-parameter"):
        bare.api.get("vkCreateBuffer", "uint64_t", bare.device, NULL, NULL)


def test_a_stale_handle_is_named(bare):
    fence = bare.create("Fence")
    bare.destroy(fence)
    with refused(bare, f"{fence:#x} is not the handle of a live object"):
        bare.api.vkGetFenceStatus(bare.device, fence)
