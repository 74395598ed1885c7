"""How much of the machine this job may still take. Where nothing limits it, that is infinite."""

import errno
import math
import os
import resource

from .cgroups import Cgroups, number_after, words_of
from .lifetime import after_fork
from .memos import cache

_EXHAUSTED = (errno.ENOMEM, errno.EAGAIN, errno.EMFILE, errno.ENFILE, errno.ENOSPC)
# The dynamic linker gives words, and no number.
_CANNOT_LOAD = ("failed to map segment", "cannot map zero-fill", "Cannot allocate", "Too many open")

_cgroups = cache(Cgroups)
after_fork(_cgroups.cache_clear)  # a worker may be moved to a group of its own


def _left_under(limit: int, usage: str, unit: int) -> float:
    most = resource.getrlimit(limit)[0]
    if most == resource.RLIM_INFINITY:
        return math.inf
    return max(most - unit * number_after(usage, words_of("/proc/self/status")), 0)


def cpus() -> int:
    return math.ceil(min(len(os.sched_getaffinity(0)), _cgroups().cpus()))


def addresses_left() -> float:
    """Bytes that can be mapped, whether or not they are ever touched."""
    return min(
        _left_under(resource.RLIMIT_AS, "VmSize:", 1024),
        _left_under(resource.RLIMIT_DATA, "VmData:", 1024),
    )


def threads_left() -> float:
    """The user's other processes may leave fewer."""
    return min(_left_under(resource.RLIMIT_NPROC, "Threads:", 1), _cgroups().threads_left())


def memory_left() -> float:
    """Bytes that can be touched before Linux kills the job."""
    return _cgroups().memory_left()


def memory_available() -> float:
    """The same on the whole machine, where it would swap first."""
    return 1024 * number_after("MemAvailable:", words_of("/proc/meminfo")) or math.inf


def allows_file(size: int) -> bool:
    """Writing a larger file would end the process with a signal."""
    most = resource.getrlimit(resource.RLIMIT_FSIZE)[0]
    return most == resource.RLIM_INFINITY or size <= most


def exhaustion(error: BaseException | None) -> BaseException | None:
    """This error or a cause of it, if that means only that something has run out."""
    while error:
        if (
            isinstance(error, MemoryError)
            or (isinstance(error, OSError) and error.errno in _EXHAUSTED)
            or (
                isinstance(error, ImportError | OSError)
                and any(words in str(error) for words in _CANNOT_LOAD)
            )
        ):
            return error
        error = error.__cause__
    return None
