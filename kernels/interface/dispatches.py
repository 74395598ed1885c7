"""Runs dispatches one after another, each on all cores."""

from .. import libc
from ..language import Address, Ptr, Struct, copy_bytes, exported, i64, inline, local, u32, u64
from ..threads.team import Team, parallel
from .root import Dispatch

_MONOTONIC = 1
_TURN = 20_000_000  # nanoseconds after which the queue gets to see whether it should go on


class Step(Struct):
    dispatch: Dispatch  # all but its `share`
    indirect: Ptr[u32]  # where its counts lie, or null
    shader: u32  # which of the workgroups it runs


class Workgroup(Struct):
    entry: Address
    invocations: u64


class Progress(Struct):
    steps: u64
    invocations: u64


@inline
def _nanoseconds() -> i64:
    time = local(libc.Timespec)
    libc.clock_gettime(_MONOTONIC, time)
    return time.seconds * 1_000_000_000 + time.nanoseconds


@exported
def run_dispatches(
    team: Team, steps: Ptr[Step], workgroups: Ptr[Workgroup], done: Progress, count: u64, tasks: u64
) -> None:
    """Goes on until a fault or the end of a turn. Each dispatch is cut into `tasks` at most."""
    dispatch, deadline = local(Dispatch), _nanoseconds() + _TURN
    while done.steps < count:
        step = steps[done.steps]
        done.steps += 1
        copy_bytes(dispatch, step.dispatch, Dispatch.SIZE)
        if step.indirect:
            copy_bytes(dispatch.counts, step.indirect, 3 * u32.size)
        groups = u64(dispatch.counts[0]) * dispatch.counts[1] * dispatch.counts[2]
        workgroup = workgroups[step.shader]
        done.invocations += groups * workgroup.invocations
        dispatch.share = max((groups + tasks - 1) // tasks, 1)
        needed = u32((groups + dispatch.share - 1) // dispatch.share)
        parallel(team, workgroup.entry, dispatch, needed)
        if dispatch.root.report.faulted or _nanoseconds() > deadline:
            return
