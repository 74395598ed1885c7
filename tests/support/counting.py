"""A parallel loop that counts how often each index runs."""

from pumice.kernels.language import Ptr, atomic_add, exported, kernel, u32
from pumice.kernels.threads.team import Team, parallel


@kernel
def _count(calls: Ptr[u32], index: u32) -> None:
    atomic_add(calls + index, 1)


@exported
def count_calls(team: Team, calls: Ptr[u32], size: u32) -> None:
    parallel(team, _count.pointer(), calls, size)
