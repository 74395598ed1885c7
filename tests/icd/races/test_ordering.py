"""What orders two accesses, and what does not."""

import pytest

from pumice.shim import vk
from pumice.tools.client import gpu as client
from pumice.tools.client.api import NULL, new, new_array
from pumice.tools.client.programs import Compute
from support.images import Picture
from support.racing import (
    assert_mended,
    barrier,
    copy,
    fill,
    launch,
    races,
    recorded,
    stages,
    submit,
    told,
)
from support.shaders import array_blocks, compute_shader
from support.watched import name

WRITTEN, READ = "CLEAR:TRANSFER_WRITE", "COPY:TRANSFER_READ"


@pytest.fixture
def pair(bare):
    """A fill, and a copy that reads what it wrote."""
    bare.shared = bare.buffer(256)
    return fill(bare.shared), copy(bare.shared, bare.buffer(4), offset=64)


def test_the_message_names_commands_labels_place_and_mend(bare, pair):
    name(bare, bare.shared.handle, "BUFFER", "counts")
    label = new("VkDebugUtilsLabelEXT", pLabelName="reset")
    steps = (
        lambda commands: bare.api.vkCmdBeginDebugUtilsLabelEXT(commands, label),
        pair[0],
        bare.api.vkCmdEndDebugUtilsLabelEXT,
        pair[1],
    )
    assert races(bare, *steps) == [
        'race: vkCmdCopyBuffer reads VkBuffer "counts" at offset 64, with no order after '
        'vkCmdFillBuffer (label "reset"), which writes it. Between them, put a barrier with '
        "srcStageMask VK_PIPELINE_STAGE_2_CLEAR_BIT, dstStageMask VK_PIPELINE_STAGE_2_COPY_BIT, "
        "srcAccessMask VK_ACCESS_2_TRANSFER_WRITE_BIT, dstAccessMask VK_ACCESS_2_TRANSFER_READ_BIT."
    ]
    assert races(bare, *steps) == []


@pytest.mark.parametrize(
    ("chain", "is_enough"),
    [
        ([("TRANSFER:MEMORY_WRITE", "TRANSFER:MEMORY_READ")], True),
        ([("ALL_COMMANDS:TRANSFER_WRITE", "ALL_COMMANDS:TRANSFER_READ")], True),
        ([(WRITTEN, "COMPUTE_SHADER"), ("COMPUTE_SHADER", READ)], True),
        ([(WRITTEN, "VERTEX_SHADER"), ("FRAGMENT_SHADER", READ)], True),
        ([(WRITTEN, "BOTTOM_OF_PIPE"), ("BOTTOM_OF_PIPE", READ)], True),
        ([(WRITTEN, "FRAGMENT_SHADER"), ("VERTEX_SHADER", READ)], False),
        ([(WRITTEN, "COMPUTE_SHADER"), ("TOP_OF_PIPE", READ)], False),
        ([("CLEAR", "COPY")], False),
        ([(WRITTEN, "COPY:TRANSFER_WRITE")], False),
        ([("CLEAR:TRANSFER_READ", READ)], False),
        ([("COPY:TRANSFER_WRITE", READ)], False),
        ([(WRITTEN, "BLIT:TRANSFER_READ")], False),
        ([("BOTTOM_OF_PIPE:MEMORY_WRITE", "TOP_OF_PIPE:MEMORY_READ")], False),
    ],
)
def test_barriers_count_by_their_stages_and_accesses(bare, pair, chain, is_enough):
    found = races(bare, pair[0], *(barrier(bare, *each) for each in chain), pair[1])
    assert len(found) == (not is_enough)


def test_a_read_needs_only_an_execution_dependency(bare, pair):
    assert_mended(bare, pair[1], "COPY", "CLEAR", pair[0])


def test_two_writes_need_the_first_to_be_available(bare, pair):
    assert races(bare, pair[0], barrier(bare, WRITTEN, WRITTEN), pair[0]) == []
    assert len(races(bare, pair[0], barrier(bare, "CLEAR", "CLEAR"), pair[0])) == 1


@pytest.mark.parametrize(("offset", "size", "count"), [(64, 4, 0), (0, 66, 1), (68, 100, 1)])
def test_a_buffer_barrier_covers_its_range(bare, pair, offset, size, count):
    between = barrier(bare, WRITTEN, READ, bare.shared, offset=offset, size=size)
    assert len(races(bare, pair[0], between, pair[1])) == count


def test_neighbours_do_not_race_but_aliases_do(bare, pair):
    assert races(bare, fill(bare.shared, 0, 64), fill(bare.shared, 68, 8), pair[1]) == []
    alias = bare.buffer(4)
    alias.handle = bare.create("Buffer", size=256, usage=3)
    bare.api.vkBindBufferMemory(bare.device, alias.handle, bare.shared.memory, 0)
    assert len(races(bare, fill(alias), pair[1])) == 1


def test_a_secondary_command_buffer_takes_part(bare, pair):
    inner = bare.begin(vk.COMMAND_BUFFER_LEVEL_SECONDARY)
    pair[0](inner)
    bare.api.vkEndCommandBuffer(inner)
    assert_mended(
        bare,
        lambda commands: bare.api.vkCmdExecuteCommands(commands, 1, [inner]),
        WRITTEN,
        READ,
        pair[1],
    )


@pytest.mark.parametrize("sets_first", [False, True])
def test_an_event_orders_what_came_before_it_was_set(bare, pair, sets_first):
    api, event, transfer = bare.api, bare.create("Event"), stages("TRANSFER")
    both = new(
        "VkMemoryBarrier",
        srcAccessMask=vk.ACCESS_TRANSFER_WRITE_BIT,
        dstAccessMask=vk.ACCESS_TRANSFER_READ_BIT,
    )
    steps = [pair[0], lambda commands: api.vkCmdSetEvent(commands, event, transfer)]

    def wait(commands):
        api.vkCmdWaitEvents(commands, 1, [event], transfer, transfer, 1, both, 0, NULL, 0, NULL)

    assert len(races(bare, *steps[:: -1 if sets_first else 1], wait, pair[1])) == sets_first


def test_submissions_are_ordered_by_a_fence_only_if_it_is_waited_for(bare, pair):
    fence = bare.create("Fence")
    submit(bare, pair[0], fence=fence)
    bare.api.vkWaitForFences(bare.device, 1, [fence], True, 2**63)
    assert races(bare, pair[1]) == []
    submit(bare, pair[0], fence=bare.create("Fence"))
    assert len(races(bare, pair[1])) == 1


@pytest.fixture
def second_queue(monkeypatch):
    def with_two(name, /, **members):
        if name == "VkDeviceCreateInfo":
            members["pQueueCreateInfos"] = [{"pQueuePriorities": [1.0, 1.0]}]
        return new(name, **members)

    monkeypatch.setattr(client, "new", with_two)
    return lambda gpu: gpu.api.get("vkGetDeviceQueue", "uint64_t", gpu.device, 0, 1)


@pytest.mark.parametrize(
    ("signalled", "waited", "count"),
    [
        ("CLEAR", "COPY", 0),
        ("ALL_COMMANDS", "TOP_OF_PIPE", 0),
        ("COPY", "COPY", 1),
        ("CLEAR", "BLIT", 1),
    ],
)
def test_queues_are_ordered_by_a_semaphore_at_its_stages(
    second_queue, bare, pair, signalled, waited, count
):
    semaphore = bare.create("Semaphore")
    submit(bare, pair[0], signals=[(semaphore, signalled)])
    submit(bare, pair[1], queue=second_queue(bare), waits=[(semaphore, waited)])
    assert ["different queues" in each for each in told(bare)] == [True] * count


def test_a_barrier_orders_nothing_on_another_queue(second_queue, bare, pair):
    submit(bare, pair[0], bare.barrier)
    submit(bare, bare.barrier, pair[1], queue=second_queue(bare))
    assert len(told(bare)) == 1


def test_the_host_passes_an_order_on_through_timeline_semaphores(second_queue, bare, pair):
    timeline = new("VkSemaphoreTypeCreateInfo", semaphoreType=vk.SEMAPHORE_TYPE_TIMELINE)
    done, go = (bare.create("Semaphore", pNext=timeline) for _ in range(2))
    for queue, step, member, semaphore in (
        (second_queue(bare), pair[1], "pWaitSemaphoreInfos", go),
        (bare.queue, pair[0], "pSignalSemaphoreInfos", done),
    ):
        point = {
            member: [{"semaphore": semaphore, "value": 3, "stageMask": stages("ALL_COMMANDS")}]
        }
        info = new(
            "VkSubmitInfo2", pCommandBufferInfos=[{"commandBuffer": recorded(bare, step)}], **point
        )
        bare.api.vkQueueSubmit2(queue, 1, info, 0)
    info = new("VkSemaphoreWaitInfo", pSemaphores=[done], pValues=new_array("uint64_t", [2]))
    bare.api.vkWaitSemaphores(bare.device, info, 2**63)
    bare.api.vkSignalSemaphore(bare.device, new("VkSemaphoreSignalInfo", semaphore=go, value=3))
    assert told(bare) == []


@pytest.mark.parametrize(
    ("source", "target", "culprit"),
    [
        ("COMPUTE_SHADER:SHADER_WRITE", "COMPUTE_SHADER:SHADER_READ", None),
        (
            "TOP_OF_PIPE",
            "COMPUTE_SHADER:SHADER_READ",
            "race: vkCmdPipelineBarrier2 changes the layout",
        ),
        (
            "COMPUTE_SHADER:SHADER_WRITE",
            "BOTTOM_OF_PIPE",
            "after vkCmdPipelineBarrier2, which changes",
        ),
    ],
)
def test_a_layout_transition_is_a_write_within_its_barrier(bare, source, target, culprit):
    picture = Picture(bare, "R32_UINT", (64, 1), 8)
    image = "layout(binding = 1, r32ui) uniform uimage2D image;" + array_blocks("uint")
    bodies = "imageStore(image, ivec2(i, 0), uvec4(i));", "a[i] = imageLoad(image, ivec2(i, 0)).x;"
    bound = [bare.buffer(256), picture.stored()]
    first, second = (launch(Compute(bare, compute_shader(each, image), bound)) for each in bodies)
    found = races(bare, first, barrier(bare, source, target, picture=picture), second)
    assert [culprit in each for each in found] == [True] * bool(culprit)


@pytest.mark.parametrize(
    ("source", "presents_after", "culprit"),
    [
        ("CLEAR", True, None),
        ("TOP_OF_PIPE", True, "vkAcquireNextImageKHR"),
        ("CLEAR", False, "vkQueuePresentKHR"),
    ],
)
def test_frames_wait_for_their_images_and_are_waited_for(bare, source, presents_after, culprit):
    api, info = bare.api, new("VkHeadlessSurfaceCreateInfoEXT")
    surface = api.get("vkCreateHeadlessSurfaceEXT", "uint64_t", bare.instance, info, NULL)
    shape = {"imageFormat": vk.FORMAT_B8G8R8A8_UNORM, "imageExtent": (8, 8), "imageArrayLayers": 1}
    swapchain = bare.create("SwapchainKHR", surface=surface, minImageCount=2, imageUsage=2, **shape)
    images, index = (
        api.enumerate("vkGetSwapchainImagesKHR", "uint64_t", bare.device, swapchain),
        new_array("uint32_t", [0]),
    )
    picture = Picture(bare, "B8G8R8A8_UNORM", (8, 8))
    for _ in range(5):
        acquired, drawn = bare.create("Semaphore"), bare.create("Semaphore")
        api.vkAcquireNextImageKHR(bare.device, swapchain, 2**63, acquired, 0, index)
        picture.handle = images[index[0]]
        step = barrier(bare, source, "NONE", picture=picture)
        submit(bare, step, waits=[(acquired, "CLEAR")], signals=[(drawn, "ALL_COMMANDS")])
        waits = [drawn] if presents_after else NULL
        api.vkQueuePresentKHR(
            bare.queue,
            new(
                "VkPresentInfoKHR",
                pWaitSemaphores=waits,
                pSwapchains=[swapchain],
                pImageIndices=index,
            ),
        )
    assert [culprit in each for each in told(bare)] == [True] * bool(culprit)
    bare.destroy(swapchain)
    api.vkDestroySurfaceKHR(bare.instance, surface, NULL)
