"""Fences and semaphores as file descriptors."""

import os
import subprocess
import sys

import pytest

from pumice.shim import vk
from pumice.tools.client.api import new
from pumice.tools.client.gpu import Gpu
from support.errors import refused
from support.racing import submit

EXTENSIONS = {"VK_KHR_external_fence_fd": "", "VK_KHR_external_semaphore_fd": ""}
OPAQUE, FOREVER = 1, 60 * 10**9
# Waits for the timeline to reach 1, and then signals 2 and the fence from its queue.
OTHER = f"""
import sys
from pumice.tools.client.api import new
from pumice.tools.client.gpu import Gpu
with Gpu(also={EXTENSIONS}) as gpu:
    line = gpu.create("Semaphore", pNext=new("VkSemaphoreTypeCreateInfo", semaphoreType=1))
    fence, (first, second) = gpu.create("Fence"), map(int, sys.argv[1:])
    gpu.api.vkImportSemaphoreFdKHR(
        gpu.device, new("VkImportSemaphoreFdInfoKHR", semaphore=line, handleType=1, fd=first))
    gpu.api.vkImportFenceFdKHR(
        gpu.device, new("VkImportFenceFdInfoKHR", fence=fence, handleType=1, fd=second))
    info = new("VkSubmitInfo2", pWaitSemaphoreInfos=[dict(semaphore=line, value=1)],
        pSignalSemaphoreInfos=[dict(semaphore=line, value=2)])
    gpu.api.vkQueueSubmit2(gpu.queue, 1, info, fence)
    print(flush=True)
    gpu.api.vkQueueWaitIdle(gpu.queue)
"""


@pytest.fixture
def gpu():
    with Gpu(also=EXTENSIONS) as device:
        yield device


def exported(gpu, kind, **members):
    export = new(f"VkExport{kind}CreateInfo", handleTypes=OPAQUE, **members)
    handle = gpu.create(kind, pNext=export)
    info = new(f"Vk{kind}GetFdInfoKHR", handleType=OPAQUE, **{kind.lower(): handle})
    return handle, gpu.api.get(f"vkGet{kind}FdKHR", "int", gpu.device, info)


def import_into(gpu, kind, handle, file, flags=0):
    info = new(
        f"VkImport{kind}FdInfoKHR",
        handleType=OPAQUE,
        fd=file,
        flags=flags,
        **{kind.lower(): handle},
    )
    getattr(gpu.api, f"vkImport{kind}FdKHR")(gpu.device, info)


def test_two_processes_wait_for_one_another(gpu):
    line, first = exported(
        gpu, "Semaphore", pNext=new("VkSemaphoreTypeCreateInfo", semaphoreType=1)
    )
    fence, second = exported(gpu, "Fence")
    command = [sys.executable, "-c", OTHER, str(first), str(second)]
    with subprocess.Popen(command, pass_fds=(first, second), stdout=subprocess.PIPE) as other:
        other.stdout.readline()
        assert gpu.api.vkGetFenceStatus(gpu.device, fence) == vk.NOT_READY
        gpu.api.vkSignalSemaphore(gpu.device, new("VkSemaphoreSignalInfo", semaphore=line, value=1))
        assert gpu.api.vkWaitForFences(gpu.device, 1, [fence], True, FOREVER) == vk.SUCCESS
        assert gpu.api.get("vkGetSemaphoreCounterValue", "uint64_t", gpu.device, line) == 2
    assert other.returncode == 0
    os.close(first)
    os.close(second)


def test_a_temporary_import_ends_with_a_reset_and_leaves_no_file(gpu):
    files = len(os.listdir("/proc/self/fd"))
    (shared, file), fence = exported(gpu, "Fence"), gpu.create("Fence")
    submit(gpu, fence=shared)
    import_into(gpu, "Fence", fence, file, vk.FENCE_IMPORT_TEMPORARY_BIT)
    assert gpu.api.vkWaitForFences(gpu.device, 1, [fence], True, FOREVER) == vk.SUCCESS
    gpu.api.vkResetFences(gpu.device, 1, [fence])
    assert [gpu.api.vkGetFenceStatus(gpu.device, each) for each in (shared, fence)] == [
        0,
        vk.NOT_READY,
    ]
    gpu.destroy(shared)
    assert len(os.listdir("/proc/self/fd")) <= files + 1  # the queue may still hold its last batch


def test_a_file_of_another_kind_is_refused_and_left_open(gpu):
    _, file = exported(gpu, "Fence")
    with refused(gpu, "not that of a binary semaphore", result=vk.ERROR_INVALID_EXTERNAL_HANDLE):
        import_into(gpu, "Semaphore", gpu.create("Semaphore"), file)
    os.close(file)
