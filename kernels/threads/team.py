"""A parallel for loop: the caller posts it, and every thread that helps the team joins in.

The helpers are the pool's native workers, or the threads that join a deferred operation.
"""

from .. import libc
from ..language import (
    Address,
    Struct,
    atomic_add,
    atomic_load,
    atomic_store,
    call_pointer,
    compare_exchange,
    exported,
    has_feature,
    inline,
    pointer,
    u32,
)
from ..language.values import call

_SPINS = 2000  # some tens of microseconds: the gap between two loops of one build
_YIELDS = 2000
_DEFAULT_FLOAT_MODE = -1  # FE_DFL_ENV


class Team(Struct):
    mutex: libc.Opaque
    wake: libc.Opaque
    task: Address  # called as task(context, index)
    context: Address
    count: u32
    generation: u32  # odd while a loop is open
    busy: u32
    helping: u32
    sleeping: u32
    dismissed: u32
    apart: libc.Opaque  # keeps `next` out of the cache line that helpers poll
    next: u32


@inline
def _pause() -> None:
    if has_feature("sse2"):
        call("@llvm.x86.sse2.pause", None)


@inline
def _drain(team: Team) -> None:
    task, context, count = team.task, team.context, team.count
    while True:
        index = atomic_add(pointer(team.next), 1)
        if index >= count:
            return
        call_pointer(task, None, context, index)


@inline
def _announce(team: Team, step: u32) -> None:
    atomic_add(pointer(team.generation), step)
    if atomic_load(pointer(team.sleeping)):
        libc.pthread_mutex_lock(team.mutex)
        libc.pthread_mutex_unlock(team.mutex)
        libc.pthread_cond_broadcast(team.wake)


@exported
def parallel(team: Team, task: Address, context: Address, count: u32) -> None:
    """Calls task(context, index) for each index. Without a free team, the caller does it all."""
    if count < 2 or not team or compare_exchange(pointer(team.busy), 0, 1):
        for index in range(count):
            call_pointer(task, None, context, index)
        return
    team.task, team.context, team.count, team.next = task, context, count, 0
    _announce(team, 1)
    _drain(team)
    atomic_add(pointer(team.generation), 1)
    waited = u32(0)
    while atomic_load(pointer(team.helping)):
        waited = min(waited + 1, _SPINS + _YIELDS)
        if waited < _SPINS:
            _pause()
        elif waited < _SPINS + _YIELDS:
            libc.sched_yield()
        else:
            libc.usleep(100)
    atomic_store(pointer(team.busy), 0)


@inline
def _await_change(team: Team, seen: u32) -> None:
    for _ in range(_SPINS):
        if atomic_load(pointer(team.generation)) != seen:
            return
        _pause()
    libc.pthread_mutex_lock(team.mutex)
    atomic_add(pointer(team.sleeping), 1)
    while atomic_load(pointer(team.generation)) == seen:
        libc.pthread_cond_wait(team.wake, team.mutex)
    atomic_add(pointer(team.sleeping), -1)
    libc.pthread_mutex_unlock(team.mutex)


@exported
def help_team(team: Team) -> Address:
    """Takes part in the team's loops until it is dismissed. Also a worker thread's routine."""
    libc.fesetenv(Address(_DEFAULT_FLOAT_MODE))
    while True:
        generation = atomic_load(pointer(team.generation))
        if atomic_load(pointer(team.dismissed)):
            return Address(0)
        if generation & 1:
            atomic_add(pointer(team.helping), 1)
            if atomic_load(pointer(team.generation)) == generation:
                _drain(team)
            atomic_add(pointer(team.helping), -1)
        _await_change(team, generation)


@exported
def dismiss(team: Team) -> None:
    atomic_store(pointer(team.dismissed), 1)
    _announce(team, 2)
