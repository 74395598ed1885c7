"""A parallel for loop: the caller posts it, and every thread that helps the team joins in.

The helpers are the pool's native workers, or the threads that join a deferred operation.
"""

from .. import libc
from ..language import (
    Address,
    Ptr,
    Struct,
    array,
    atomic_add,
    atomic_load,
    atomic_store,
    call_pointer,
    cold,
    compare_exchange,
    exported,
    has_feature,
    inline,
    minimum,
    pointer,
    select,
    u32,
    u64,
)
from ..language.values import call

_SPINS = 2000  # some tens of microseconds: the gap between two loops of one build
_YIELDS = 2000
_STRIPE_THREADS, _MOST_STRIPES = 8, 16  # so that only a few threads share a counter
MANY_CORES = 64
_DEFAULT_FLOAT_MODE = -1  # FE_DFL_ENV


class _Counter(Struct):
    """Hands out the indices of one stripe, which are all those with one remainder."""

    next: u32
    apart: libc.Opaque


class Meter(Struct):
    """Nanoseconds in parallel loops, for a profile of what is left serial."""

    spent: u64
    projected: u64  # on MANY_CORES, where no loop ends before its longest task


class Team(Struct):
    mutex: libc.Opaque
    wake: libc.Opaque
    task: Address  # called as task(context, index)
    context: Address
    count: u32
    stripes: u32
    members: u32  # beside the caller
    generation: u32  # odd while a loop is open
    busy: u32
    helping: u32
    sleeping: u32
    dismissed: u32
    few_cores: u32  # their number, if threads outnumber them: none spins, and only so many wake
    meter: Ptr[Meter]  # if there is one, the caller does and times all tasks
    apart: libc.Opaque  # keeps the counters out of the cache line that helpers poll
    counters: Ptr[_Counter] = array(_MOST_STRIPES)


@inline
def _pause() -> None:
    if has_feature("sse2"):
        call("@llvm.x86.sse2.pause", None)
    elif has_feature("neon"):
        call("@llvm.aarch64.isb", None, u32(15))  # unlike `yield`, it takes some time


@inline
def _drain(team: Team, member: u32) -> None:
    task, context, count, stripes = team.task, team.context, team.count, team.stripes
    for turn in range(member, member + stripes):
        counter = pointer(team.counters[turn % stripes].next)
        index = atomic_add(counter, stripes)
        while index < count:
            call_pointer(task, None, context, index)
            index = atomic_add(counter, stripes)


@inline
def _announce(team: Team, step: u32) -> None:
    atomic_add(pointer(team.generation), step)
    if atomic_load(pointer(team.sleeping)):
        libc.pthread_mutex_lock(team.mutex)
        libc.pthread_mutex_unlock(team.mutex)
        for _ in range(team.few_cores):
            libc.pthread_cond_signal(team.wake)
        if not team.few_cores:
            libc.pthread_cond_broadcast(team.wake)


@cold
def _run_metered(meter: Meter, task: Address, context: Address, count: u32) -> None:
    started = libc.nanoseconds()
    last, longest = started, u64(0)
    for index in range(count):
        call_pointer(task, None, context, index)
        now = libc.nanoseconds()
        last, longest = now, max(longest, now - last)
    meter.spent += last - started
    meter.projected += max(longest, (last - started) // MANY_CORES)


@exported
def parallel(team: Team, task: Address, context: Address, count: u32) -> None:
    """Calls task(context, index) for each index. Without a free team, the caller does it all."""
    if count < 2 or not team or compare_exchange(pointer(team.busy), 0, 1):
        for index in range(count):
            call_pointer(task, None, context, index)
        return
    if team.meter:
        _run_metered(team.meter, task, context, count)
        atomic_store(pointer(team.busy), 0)
        return
    team.task, team.context, team.count = task, context, count
    team.stripes = min(team.members // _STRIPE_THREADS + 1, _MOST_STRIPES)
    for stripe in range(team.stripes):
        team.counters[stripe].next = stripe
    _announce(team, 1)
    _drain(team, 0)
    atomic_add(pointer(team.generation), 1)
    waited = select(team.few_cores != 0, u32(_SPINS), 0)
    while atomic_load(pointer(team.helping)):
        waited = minimum(waited + 1, _SPINS + _YIELDS)
        if waited < _SPINS:
            _pause()
        elif waited < _SPINS + _YIELDS:
            libc.sched_yield()
        else:
            libc.usleep(100)
    atomic_store(pointer(team.busy), 0)


@inline
def _await_change(team: Team, seen: u32) -> None:
    for _ in range(select(team.few_cores != 0, 0, u32(_SPINS))):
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
    number = atomic_add(pointer(team.members), 1) + 1
    while True:
        generation = atomic_load(pointer(team.generation))
        if atomic_load(pointer(team.dismissed)):
            return Address(0)
        if generation & 1:
            atomic_add(pointer(team.helping), 1)
            if atomic_load(pointer(team.generation)) == generation:
                _drain(team, number)
            atomic_add(pointer(team.helping), -1)
        _await_change(team, generation)


@exported
def dismiss(team: Team) -> None:
    atomic_store(pointer(team.dismissed), 1)
    team.few_cores = 0  # so that all of them wake
    _announce(team, 2)
