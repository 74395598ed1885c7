"""The loops over a task's workgroups. They are the same for most shaders, and so are built in."""

from ... import libc
from ...interface.root import Dispatch
from ...language import Address, call_pointer, exported, fill_bytes, inline, local, u32
from ...limits import LANES, MAX_INVOCATIONS
from ..emitting.coroutines import take_turns

_MOST_SUBGROUPS = MAX_INVOCATIONS // LANES


@inline
def _run_task(
    dispatch: Dispatch,
    task: u32,
    shader: Address,
    subgroups: u32,
    shared: Address,
    zeroed: u32,
    suspends: bool,
) -> None:
    frames, handles = local(Address, _MOST_SUBGROUPS), local(Address, _MOST_SUBGROUPS)
    if suspends:
        fill_bytes(frames, 0, subgroups * Address.size)
    width, height, depth = [dispatch.counts[axis] for axis in (0, 1, 2)]
    first, report = task * dispatch.share, dispatch.root.report
    x, y, z = u32(first % width), u32(first // width % height), u32(first // width // height)
    for _ in range(dispatch.share):
        if z == depth or report.faulted:
            break
        if zeroed:
            fill_bytes(shared, 0, zeroed)
        group = [at + dispatch.base[axis] for axis, at in enumerate((x, y, z))]
        for subgroup in range(subgroups):
            given = dispatch, *group, subgroup, shared, frames + subgroup, Address(0)
            if suspends:
                handles[subgroup] = call_pointer(shader, Address, *given)
            else:
                call_pointer(shader, None, *given)
        if suspends:
            take_turns(handles, subgroups)
        x += 1
        if x == width:
            x, y = u32(0), y + 1
            if y == height:
                y, z = u32(0), z + 1
    if suspends:
        for subgroup in range(subgroups):
            libc.free(frames[subgroup])


@exported
def run_workgroups(
    dispatch: Dispatch, task: u32, shader: Address, subgroups: u32, shared: Address, zeroed: u32
) -> None:
    """So many bytes of the shared memory are `zeroed` for each workgroup."""
    _run_task(dispatch, task, shader, subgroups, shared, zeroed, False)


@exported
def run_suspending_workgroups(
    dispatch: Dispatch, task: u32, shader: Address, subgroups: u32, shared: Address, zeroed: u32
) -> None:
    _run_task(dispatch, task, shader, subgroups, shared, zeroed, True)
