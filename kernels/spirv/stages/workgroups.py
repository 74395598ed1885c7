"""The loops over a task's workgroups. They are the same for most shaders, and so are built in."""

from ... import libc
from ...interface.root import Dispatch
from ...language import Address, Value, call_pointer, exported, fill_bytes, inline, local, u32
from ...limits import LANES, MAX_INVOCATIONS
from ..emitting.coroutines import take_turns
from ..emitting.meetings import Seat, hold_meetings

_MOST_SLICES = MAX_INVOCATIONS // LANES


@inline
def _run_task(
    dispatch: Dispatch,
    task: u32,
    shader: Address,
    slices: u32,
    shared: Address,
    zeroed: u32,
    suspends: bool,
    meeting: Value | None = None,
) -> None:
    frames, handles = local(Address, _MOST_SLICES), local(Address, _MOST_SLICES)
    seats = local(Seat, 1 if meeting is None else _MOST_SLICES)
    if suspends:
        fill_bytes(frames, 0, slices * Address.size)
    width, height, depth = [dispatch.counts[axis] for axis in (0, 1, 2)]
    first, report = task * dispatch.share, dispatch.root.report
    x, y, z = u32(first % width), u32(first // width % height), u32(first // width // height)
    for _ in range(dispatch.share):
        if z == depth or report.faulted:
            break
        if zeroed:
            fill_bytes(shared, 0, zeroed)
        group = [at + dispatch.base[axis] for axis, at in enumerate((x, y, z))]
        for index in range(slices):
            seat = Address(0) if meeting is None else Address(seats + index)
            given = dispatch, *group, index, shared, frames + index, seat
            if suspends:
                handles[index] = call_pointer(shader, Address, *given)
            else:
                call_pointer(shader, None, *given)
        if meeting is not None:
            hold_meetings(handles, seats, slices, meeting)
        elif suspends:
            take_turns(handles, slices)
        x += 1
        if x == width:
            x, y = u32(0), y + 1
            if y == height:
                y, z = u32(0), z + 1
    if suspends:
        for index in range(slices):
            libc.free(frames[index])


@exported
def run_workgroups(
    dispatch: Dispatch, task: u32, shader: Address, slices: u32, shared: Address, zeroed: u32
) -> None:
    """So many bytes of the shared memory are `zeroed` for each workgroup."""
    _run_task(dispatch, task, shader, slices, shared, zeroed, False)


@exported
def run_suspending_workgroups(
    dispatch: Dispatch, task: u32, shader: Address, slices: u32, shared: Address, zeroed: u32
) -> None:
    _run_task(dispatch, task, shader, slices, shared, zeroed, True)


@exported
def run_meeting_workgroups(
    dispatch: Dispatch,
    task: u32,
    shader: Address,
    slices: u32,
    shared: Address,
    zeroed: u32,
    meeting: u32,
) -> None:
    """So many slices make a subgroup as are `meeting`."""
    _run_task(dispatch, task, shader, slices, shared, zeroed, True, meeting)
