"""The memory that a queue draws in: a Workspace, and then its arena."""

import ctypes
import mmap

from ..language import address_of, round_up
from ..process.threads import thread_count
from .batches import Workspace
from .chunks import ARENA_BYTES, SLACK
from .primitives.vertices import CHUNK_PRIMITIVES
from .routines import routine_lists

_FEWEST_CHUNKS, _CHUNKS_PER_THREAD = 48, 16  # in a batch, which should stay in the caches


def workspace_in(memory: mmap.mmap) -> Workspace:
    return Workspace.view(ctypes.addressof(ctypes.c_char.from_buffer(memory)))


def new_memory() -> mmap.mmap:
    head = round_up(Workspace.SIZE, mmap.PAGESIZE)
    memory = mmap.mmap(-1, head + ARENA_BYTES + SLACK, flags=mmap.MAP_PRIVATE)
    work = workspace_in(memory)
    work.capacity = CHUNK_PRIMITIVES * max(_FEWEST_CHUNKS, _CHUNKS_PER_THREAD * thread_count())
    work.shared.arena = address_of(work) + head
    work.shared.depth_routines, work.shared.colour_routines = routine_lists()
    return memory
