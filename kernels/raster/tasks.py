"""Cuts a mesh draw into chunks. Its task shader runs first, for many workgroups at once."""

from ..interface.counters import TASK_INVOCATIONS
from ..interface.faults import record_fault, text
from ..language import (
    Address,
    Ptr,
    Struct,
    call_pointer,
    clamp,
    exported,
    inline,
    kernel,
    local,
    round_up,
    u8,
    u32,
    u64,
    unrolled,
)
from ..limits import MAX_MESH_GROUPS, MAX_TASK_PAYLOAD
from ..threads.team import Team, parallel
from .batches import Workspace, close_chunk, open_chunk, run_batch
from .chunks import Meshes
from .frames import Meshing
from .primitives.meshes import open_meshing
from .primitives.vertices import CHUNK_PRIMITIVES
from .state import Call, Draw

_ROUND_BYTES = 1 << 20  # for the tasks that run at once
_CHUNK_MESHES = 32  # at most
_TOO_MANY = f"a mesh draw or a task asks for over {MAX_MESH_GROUPS} workgroups"


class _Round(Struct):
    draw: Ptr[Draw]
    call: Ptr[Call]
    tasks: Meshes
    results: Address  # for each task a Meshes, and then its payload
    stride: u64


@inline
def _total(draw: Draw, counts: Ptr[u32]) -> u32:
    """Too many workgroups are a fault, and count as none."""
    total = min(u64(counts[0]) * counts[1], 1 << 32) * counts[2]
    if total <= MAX_MESH_GROUPS:
        return u32(total)
    message = text(_TOO_MANY)
    record_fault(draw.root.report, message, counts[0], counts[1], counts[2], 0, 0)
    return 0


@inline
def _add_chunks(team: Team, work: Workspace, draw: Draw, call: Call, meshes: Meshes) -> None:
    each, total = max(draw.program.mesh.traits.primitives, 1), _total(draw, meshes.counts)
    most, first = clamp(CHUNK_PRIMITIVES // each, 1, _CHUNK_MESHES), u32(0)
    while first < total and not draw.root.report.faulted:
        chunk, count = open_chunk(work, draw, call), min(total - first, most)
        chunk.meshes = meshes
        chunk.meshes.first, chunk.count, first = first, count, first + count
        close_chunk(team, work, count * each)


@kernel
def _run_task(round_: _Round, index: u32) -> None:
    result, frame = Meshes.at(round_.results + index * round_.stride), local(Meshing)
    open_meshing(frame, round_.draw, round_.call, round_.tasks)
    frame.payload = result.payload = Address(result) + Meshes.SIZE
    frame.made[0], frame.made[1], frame.made[2] = 0, 0, 0
    call_pointer(round_.draw.program.task.entry, None, frame, round_.tasks.first + index)
    for axis in unrolled(3):
        result.counts[axis] = frame.made[axis]


@exported
def add_meshes(team: Team, work: Workspace, draw: Draw, call: Call) -> None:
    round_, task = local(_Round), draw.program.task
    groups = round_.tasks
    groups.counts[0], groups.counts[1], groups.counts[2] = (
        call.count,
        call.instance_count,
        call.first,
    )
    groups.first, groups.payload = 0, Address(work)  # a mesh with no task may read anything
    if not task.entry:
        _add_chunks(team, work, draw, call, groups)
        return
    round_.draw, round_.call, round_.results = (
        draw,
        call,
        local(u8, _ROUND_BYTES + MAX_TASK_PAYLOAD),
    )
    round_.stride = round_up(Meshes.SIZE + task.traits.payload_bytes, 64)
    total = _total(draw, groups.counts)
    work.shared.counters[TASK_INVOCATIONS] += u64(total) * task.traits.invocations
    while groups.first < total and not draw.root.report.faulted:
        count = min(total - groups.first, u32(_ROUND_BYTES // round_.stride))
        parallel(team, _run_task.pointer(), round_, count)
        for index in range(count):
            _add_chunks(team, work, draw, call, Meshes.at(round_.results + index * round_.stride))
        run_batch(team, work)  # while the payloads last
        groups.first += count
