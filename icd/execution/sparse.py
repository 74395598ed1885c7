"""Binding memory to sparse resources, which maps its pages a second time."""

import mmap
from collections.abc import Iterable, Iterator
from typing import NamedTuple, cast

from ...shim.structs import VkBindSparseInfo, VkSparseImageMemoryBind, VkSparseMemoryBind
from ..resources.holes import Holes
from ..resources.images import Image
from ..resources.memory import DeviceMemory, Resource
from ..resources.pages import OwnPages
from ..resources.residency import Span, opaque_spans, region_spans
from ..runtime.dispatch import entry
from ..runtime.errors import Misuse
from ..runtime.objects import optional, required
from ..runtime.structs import items
from .commands import Command, Execution
from .queues import Batch, Queue, between_semaphores
from .sync import Fence


class SparseBind(NamedTuple):
    resource: Resource
    offset: int
    size: int
    memory: DeviceMemory | None  # or else the range is unbound
    memory_offset: int

    def run(self) -> None:
        resource, memory = self.resource, self.memory
        if not (resource.sparse and resource.is_backed()) or (memory and memory.freed):
            raise Misuse("", f"{resource} or its memory was destroyed before the bind", resource)
        if memory and isinstance(memory.pages, OwnPages) and not memory.pages.is_shared:
            memory.pages.share()  # only now, when the work that the bind waits for has written
        source = memory.address + self.memory_offset if memory else None
        start = resource.address + self.offset
        if resource.has_holes and memory:  # first, so that no other queue empties what is bound
            Holes.mark(start, self.size, False)
        resource.sparse.bind(self.offset, self.size, source)
        if resource.has_holes and not memory:
            Holes.mark(start, self.size, True)


def _warn_of_type(memory: DeviceMemory, resource: Resource) -> None:
    vuid = "VkSparseMemoryBind-memory-01096"
    message = f"{memory} is not of a type that the sparse {resource} accepts"
    if not isinstance(memory.pages, OwnPages):
        raise Misuse(vuid, message, memory, resource)
    memory.device.warn(vuid, f"{message}, so its content is moved", memory, resource)


def _checked(bind: SparseBind) -> SparseBind:
    resource, offset, size, memory, memory_offset = bind
    rule = "VkSparseMemoryBind-"
    if not (resource.sparse and resource.memory):
        raise Misuse("", f"{resource} was not created for sparse binding", resource)
    if not size or offset + size > resource.memory.size:
        message = f"{resource} has {resource.memory.size} bytes to bind, not {offset} + {size}"
        raise Misuse(rule + ("size-01100" if size else "size-01098"), message, resource)
    if offset % mmap.PAGESIZE or (memory and memory_offset % mmap.PAGESIZE):
        message = f"the offsets {offset} into {resource} and {memory_offset} into its memory"
        raise Misuse(rule + "memory-01096", f"{message} are not whole sparse blocks", resource)
    if memory and memory_offset + size > memory.size:
        message = f"{memory} has {memory.size} bytes, not {memory_offset} + {size}"
        raise Misuse(rule + "size-01102", message, memory)
    if memory and not memory.pages.is_shared:
        _warn_of_type(memory, resource)
    return SparseBind(resource, offset, size + -size % mmap.PAGESIZE, memory, memory_offset)


def _run(_: Execution, binds: list[SparseBind]) -> None:
    for bind in binds:
        bind.run()


def _spread(
    resource: Resource, spans: Iterable[Span], given: VkSparseMemoryBind | VkSparseImageMemoryBind
) -> Iterator[SparseBind]:
    """The spans take the memory in turn."""
    memory, taken = optional(DeviceMemory, given.memory), given.memoryOffset
    for offset, size in spans:
        yield _checked(SparseBind(resource, offset, size, memory, taken))
        taken += size


def _opaque(resource: Resource, given: VkSparseMemoryBind) -> Iterator[SparseBind]:
    whole = given.resourceOffset, given.size
    is_tiled = isinstance(resource, Image) and resource.has_holes and sum(whole) <= resource.size
    return _spread(
        resource, opaque_spans(cast(Image, resource), *whole) if is_tiled else [whole], given
    )


def _batch(info: VkBindSparseInfo) -> Batch:
    buffers = items(info.pBufferBinds, info.bufferBindCount)
    images = items(info.pImageOpaqueBinds, info.imageOpaqueBindCount)
    lists = [(each.buffer, items(each.pBinds, each.bindCount)) for each in buffers]
    lists += [(each.image, items(each.pBinds, each.bindCount)) for each in images]
    binds = [
        bind
        for handle, listed in lists
        for each in listed
        for bind in _opaque(required(Resource, handle), each)
    ]
    for regions in items(info.pImageBinds, info.imageBindCount):
        image = required(Image, regions.image)
        for region in items(regions.pBinds, regions.bindCount):
            binds += _spread(image, region_spans(image, region), region)
    return between_semaphores(info, [Command("vkQueueBindSparse", _run, (binds,))])


@entry
def vkQueueBindSparse(queue: Queue, infos: list[VkBindSparseInfo], fence: Fence | None) -> None:
    queue.submit(map(_batch, infos), fence)
