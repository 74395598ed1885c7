"""Pairs of commands, with and without what orders them."""

from pumice.shim import vk
from pumice.tools.client.api import NULL, new

from .images import GENERAL


def _bits(prefix, names):
    endings = ("", "_BIT", "_BIT_KHR", "_BIT_EXT")
    return sum(
        next(getattr(vk, full) for end in endings if hasattr(vk, full := prefix + name + end))
        for name in names.split()
    )


def stages(names):
    return _bits("PIPELINE_STAGE_2_", names)


def accesses(names):
    return _bits("ACCESS_2_", names)


def masks(source, target):
    """Each side is its stages, and after a colon its accesses."""
    (first, before), (second, after) = (each.partition(":")[::2] for each in (source, target))
    return {
        "srcStageMask": stages(first),
        "srcAccessMask": accesses(before),
        "dstStageMask": stages(second),
        "dstAccessMask": accesses(after),
    }


def barrier(gpu, source, target, buffer=None, picture=None, **members):
    """Gives a step. With a picture, it changes the layout."""
    given = masks(source, target) | members
    if buffer:
        listed = {
            "pBufferMemoryBarriers": [{"buffer": buffer.handle, "size": vk.WHOLE_SIZE} | given]
        }
    elif picture:
        whole = {"image": picture.handle, "subresourceRange": picture.whole, "newLayout": GENERAL}
        listed = {"pImageMemoryBarriers": [whole | given]}
    else:
        listed = {"pMemoryBarriers": [given]}
    info = new("VkDependencyInfo", **listed)
    return lambda commands: gpu.api.vkCmdPipelineBarrier2(commands, info)


def fill(buffer, offset=0, size=vk.WHOLE_SIZE):
    return lambda commands: buffer.gpu.api.vkCmdFillBuffer(commands, buffer.handle, offset, size, 0)


def copy(source, target, size=4, offset=0):
    region = new("VkBufferCopy", srcOffset=offset, size=size)
    return lambda commands: source.gpu.api.vkCmdCopyBuffer(
        commands, source.handle, target.handle, 1, region
    )


def launch(program, *size, push=b""):
    return lambda commands: program.record(commands, *(size or [1]), push=push)


def recorded(gpu, *steps):
    commands = gpu.begin()
    for step in steps:
        step(commands)
    gpu.api.vkEndCommandBuffer(commands)
    return commands


def submit(gpu, *steps, queue=None, waits=(), signals=(), fence=0):
    """A wait or a signal is a semaphore and its stages."""
    ends = [
        [{"semaphore": each, "stageMask": stages(at)} for each, at in listed] or NULL
        for listed in (waits, signals)
    ]
    info = new(
        "VkSubmitInfo2",
        pWaitSemaphoreInfos=ends[0],
        pCommandBufferInfos=[{"commandBuffer": recorded(gpu, *steps)}],
        pSignalSemaphoreInfos=ends[1],
    )
    gpu.api.vkQueueSubmit2(queue or gpu.queue, 1, info, fence)


def told(gpu):
    """What the driver has said since the last time, once the device is idle."""
    gpu.api.vkDeviceWaitIdle(gpu.device)
    texts = [each.text for each in gpu.messages]
    gpu.messages.clear()
    return texts


def races(gpu, *steps):
    submit(gpu, *steps)
    return told(gpu)


def assert_mended(gpu, first, source, target, second):
    """The pair races alone, and not across that barrier, which the message spells out."""
    assert races(gpu, first, barrier(gpu, source, target), second) == []
    found = races(gpu, first, second)
    assert found and all(each.startswith("race: ") for each in found)
    for name in f"{source}:{target}".replace(":", " ").split():
        assert f"_2_{name}_BIT" in " ".join(found)
    return found[0]
