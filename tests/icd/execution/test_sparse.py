"""Sparse buffers and images."""

import os
import threading
from pathlib import Path

import pytest

from pumice.shim import vk
from pumice.tools.client.api import new
from pumice.tools.client.programs import Compute
from pumice.tools.client.structures import BOTTOM_LEVEL, CLONE, Structure, build, execute
from support.errors import refused
from support.memory import BLOCK, USAGE, SparseBuffer, allocate, bind_sparse
from support.scenes import terrain
from support.shaders import array_blocks, compute_shader
from support.tracing import assert_holds

WORDS = BLOCK // 4


def firsts(buffer):
    return buffer.read("u4")[::WORDS].tolist()


def test_blocks_alias_the_mapping_and_an_ordinary_buffer(gpu):
    sparse = SparseBuffer(gpu, 3 * BLOCK - 4)
    assert (sparse.needs.size, sparse.needs.alignment) == (3 * BLOCK, BLOCK)
    assert sparse.address % BLOCK == 0
    memory = sparse.allocate(3)
    memory.words[::WORDS] = 10, 20, 30
    sparse.bind(memory, {0: 2, 1: 0, 2: 1})
    assert firsts(sparse) == [30, 10, 20]
    Compute(gpu, compute_shader(f"a[i * {WORDS}] += i;", array_blocks("uint"), 3), [sparse]).run(1)
    assert memory.words[::WORDS].tolist() == [11, 22, 30]
    ordinary = gpu.create("Buffer", size=BLOCK, usage=USAGE)
    gpu.api.vkBindBufferMemory(gpu.device, ordinary, memory.handle, BLOCK)
    with gpu.commands() as commands:
        gpu.api.vkCmdFillBuffer(commands, ordinary, 0, 4, 7)
    assert firsts(sparse) == [30, 11, 7]


def test_unbound_blocks_are_safe_and_reach_no_memory(bare):
    sparse = SparseBuffer(bare, 3 * BLOCK)
    memory = sparse.allocate(2)
    sparse.bind(memory, {0: 0, 1: 1})
    sparse.bind(None, {1: 0})
    with bare.commands() as commands:
        bare.api.vkCmdFillBuffer(commands, sparse.handle, 0, vk.WHOLE_SIZE, 5)
    assert memory.words[::WORDS].tolist() == [5, 0]


def test_a_bind_takes_its_turn_between_semaphores(bare):
    sparse = SparseBuffer(bare, BLOCK)
    memory = sparse.allocate(2)
    memory.words[::WORDS] = 1, 2
    sparse.bind(memory, {0: 0})
    timeline = bare.create("Semaphore", pNext=new("VkSemaphoreTypeCreateInfo", semaphoreType=1))
    values = {"pWaitSemaphoreValues": [1], "pSignalSemaphoreValues": [2]}
    fence = bare.create("Fence")
    bind_sparse(
        bare,
        fence,
        pNext=new("VkTimelineSemaphoreSubmitInfo", **values),
        pWaitSemaphores=[timeline],
        pBufferBinds=sparse.binds(memory, {0: 1}),
        pSignalSemaphores=[timeline],
    )
    assert bare.api.vkWaitForFences(bare.device, 1, [fence], True, 10**7) == vk.TIMEOUT
    bare.api.vkSignalSemaphore(
        bare.device, new("VkSemaphoreSignalInfo", semaphore=timeline, value=1)
    )
    assert firsts(sparse) == [2]
    assert bare.api.get("vkGetSemaphoreCounterValue", "uint64_t", bare.device, timeline) == 2


def test_a_structure_lives_in_scattered_blocks(bare):
    mesh = terrain(64)
    source = build(bare, [mesh])
    blocks = -(-source.size // BLOCK)
    assert blocks > 2
    sparse = SparseBuffer(bare, source.size)
    target = Structure(bare, source.size, BOTTOM_LEVEL, sparse)
    sparse.bind(sparse.allocate(blocks), {at: blocks - 1 - at for at in range(blocks)})
    execute(bare, "CopyAccelerationStructure", False, source.copy_info(target, CLONE))
    assert target.serialize() == source.serialize()
    assert_holds(target, mesh)


def test_a_captured_address_is_replayed(bare):
    flag = vk.BUFFER_CREATE_DEVICE_ADDRESS_CAPTURE_REPLAY_BIT
    first = SparseBuffer(bare, BLOCK, flag)
    info = new("VkBufferDeviceAddressInfo", buffer=first.handle)
    captured = new(
        "VkBufferOpaqueCaptureAddressCreateInfo",
        opaqueCaptureAddress=bare.api.vkGetBufferOpaqueCaptureAddress(bare.device, info),
    )
    with refused(bare, "is taken", result=vk.ERROR_INVALID_OPAQUE_CAPTURE_ADDRESS):
        SparseBuffer(bare, BLOCK, flag, captured)
    first.destroy()
    assert SparseBuffer(bare, BLOCK, flag, captured).address == first.address


def test_memory_of_the_wrong_type_is_bound_with_a_warning(bare, capfd):
    sparse, memory = SparseBuffer(bare, BLOCK), allocate(bare, BLOCK)
    memory.words[0] = 8
    sparse.bind(memory, {0: 0})
    memory.words[1] = 9
    assert sparse.read("u4")[:2].tolist() == [8, 9]
    assert "is not of a type that the sparse VkBuffer" in capfd.readouterr().err


@pytest.mark.parametrize(
    ("place", "pattern"),
    [
        ((BLOCK, 2 * BLOCK, 0), "131072 bytes to bind, not 65536 . 131072"),
        ((0, 2 * BLOCK, BLOCK), "VkDeviceMemory .* has 131072 bytes, not"),
        ((100, BLOCK, 0), "not whole sparse blocks"),
    ],
)
def test_a_bad_bind_is_named(bare, place, pattern):
    sparse, (offset, size, memory_offset) = SparseBuffer(bare, 2 * BLOCK), place
    bind = (offset, size, sparse.allocate(2).handle, memory_offset, 0)
    with refused(bare, pattern):
        bind_sparse(bare, pBufferBinds=[{"buffer": sparse.handle, "pBinds": [bind]}])


def shared_kilobytes():
    status = Path("/proc/self/status").read_text()
    return int(status.split("RssShmem:")[1].split()[0])


def test_binding_takes_no_file_and_freeing_gives_the_pages_back(bare):
    sparse, files = SparseBuffer(bare, 256 * BLOCK), len(os.listdir("/proc/self/fd"))
    before, memories = shared_kilobytes(), [sparse.allocate(1) for _ in range(256)]
    for at, memory in enumerate(memories):
        memory.words[0] = at
        sparse.bind(memory, {at: 0})
    assert firsts(sparse) == list(range(256))
    assert len(os.listdir("/proc/self/fd")) == files
    bare.destroy(*(memory.handle for memory in memories))
    assert shared_kilobytes() < before + 1024


def test_a_forked_child_that_frees_memory_leaves_the_parents_alone():
    from pumice.icd.resources.pages import new_pages
    from pumice.icd.runtime.structs import memory_at

    pages = new_pages(BLOCK, is_shared=True)
    memory_at(pages.address, 1)[0] = 3
    if not (child := os.fork()):
        pages.release()
        os._exit(0)
    os.waitpid(child, 0)
    assert memory_at(pages.address, 1)[0] == 3
    pages.release()


def test_memory_of_the_wrong_type_is_moved_only_when_the_bind_has_its_turn(bare):
    sparse, memory = SparseBuffer(bare, BLOCK), allocate(bare, 512 * BLOCK)
    timeline = bare.create("Semaphore", pNext=new("VkSemaphoreTypeCreateInfo", semaphoreType=1))
    fence, waits = (
        bare.create("Fence"),
        new("VkTimelineSemaphoreSubmitInfo", pWaitSemaphoreValues=[1]),
    )
    writer = threading.Thread(
        target=lambda: [memory.words[::1024].__iadd__(1) for _ in range(2000)]
    )
    writer.start()
    bind_sparse(
        bare,
        fence,
        pNext=waits,
        pWaitSemaphores=[timeline],
        pBufferBinds=sparse.binds(memory, {0: 0}),
    )
    writer.join()
    bare.api.vkSignalSemaphore(
        bare.device, new("VkSemaphoreSignalInfo", semaphore=timeline, value=1)
    )
    assert firsts(sparse) == [2000]
    assert set(memory.words[::1024].tolist()) == {2000}
