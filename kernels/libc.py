"""The functions of the C library that kernels call."""

from .language import Address, Ptr, Struct, Value, array, external, i32, i64, local, u32, u64


class Opaque(Struct):
    """Room for a mutex, a condition variable or thread attributes. Zeroed, the first two work."""

    words: Ptr[u64] = array(8)


class Timespec(Struct):
    seconds: i64
    nanoseconds: i64


@external
def pthread_mutex_lock(mutex: Opaque) -> i32: ...
@external
def pthread_mutex_unlock(mutex: Opaque) -> i32: ...
@external
def pthread_cond_wait(condition: Opaque, mutex: Opaque) -> i32: ...
@external
def pthread_cond_broadcast(condition: Opaque) -> i32: ...
@external
def pthread_cond_signal(condition: Opaque) -> i32: ...
@external
def sched_yield() -> i32: ...
@external
def usleep(microseconds: u32) -> i32: ...
@external
def fesetenv(environment: Address) -> i32: ...
@external
def clock_gettime(clock: i32, time: Timespec) -> i32: ...
@external
def aligned_alloc(alignment: u64, size: u64) -> Address: ...
@external
def free(memory: Address) -> None: ...


_MONOTONIC_CLOCK = 1


def nanoseconds() -> Value:
    time = local(Timespec)
    clock_gettime(_MONOTONIC_CLOCK, time)
    return u64(time.seconds * 10**9 + time.nanoseconds)
