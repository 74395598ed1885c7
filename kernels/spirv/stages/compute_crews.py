"""Runs the subgroups of a compute shader that traces rays, several at once."""

from collections.abc import Callable

from ...bvh.tracing.crews import run_as_crew
from ...interface.root import Dispatch
from ...language import Address, inline, kernel, u32, u64

Start = Callable[..., None]  # calls the shader for one subgroup


@kernel
def _run_member(
    subgroups: int, start: Start, dispatch: Dispatch, index: u64, crew: Address
) -> None:
    """The subgroup with this index in the whole dispatch."""
    number, width, height = index // subgroups, dispatch.counts[0], dispatch.counts[1]
    place = number % width, number // width % height, number // width // height
    group = [u32(at) + dispatch.base[axis] for axis, at in enumerate(place)]
    subgroup = u32(index % subgroups)
    start(dispatch, *group, subgroup, Address(0), Address(0), crew=crew)


@inline
def run_crew(subgroups: int, start: Start, dispatch: Dispatch, task: u32) -> None:
    width, height, depth = [dispatch.counts[axis] for axis in (0, 1, 2)]
    first = task * dispatch.share
    end = min(first + dispatch.share, u64(width) * height * depth)
    indices = first * subgroups, end * subgroups
    run_as_crew(_run_member.pointer(subgroups, start), dispatch, *indices, True)
