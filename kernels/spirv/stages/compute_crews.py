"""Runs the slices of a compute shader that traces rays, several at once."""

from collections.abc import Callable

from ...bvh.tracing.crews import run_as_crew
from ...interface.root import Dispatch
from ...language import Address, inline, kernel, u32, u64

Start = Callable[..., None]  # calls the shader for one slice


@kernel
def _run_member(slices: int, start: Start, dispatch: Dispatch, index: u64, crew: Address) -> None:
    """The slice with this index in the whole dispatch."""
    number, width, height = index // slices, dispatch.counts[0], dispatch.counts[1]
    place = number % width, number // width % height, number // width // height
    group = [u32(at) + dispatch.base[axis] for axis, at in enumerate(place)]
    start(dispatch, *group, u32(index % slices), Address(0), Address(0), crew=crew)


@inline
def run_crew(slices: int, start: Start, dispatch: Dispatch, task: u32) -> None:
    width, height, depth = [dispatch.counts[axis] for axis in (0, 1, 2)]
    first = task * dispatch.share
    end = min(first + dispatch.share, u64(width) * height * depth)
    indices = first * slices, end * slices
    run_as_crew(_run_member.pointer(slices, start), dispatch, *indices, True)
