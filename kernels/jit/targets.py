"""The instruction set to compile for.

It is a level, and not a model, so that one copy of the code serves many CPUs, and can come with the
package. The level is asked of the CPU itself: valgrind and emulators hide features from a program
that /proc/cpuinfo still lists.
"""

import os
from typing import NamedTuple

from ...shim.cpu import cpu_level
from ..process.memos import cache
from ..settings import SettingError, settings


class Target(NamedTuple):
    name: str
    cpu: str  # LLVM's name for it
    flags: str  # what LLVM is told beside that
    features: frozenset[str]  # those that kernels may ask about


_V1 = frozenset({"sse2"})
_V2 = _V1 | {"ssse3", "sse4.1", "sse4.2", "popcnt"}
_V3 = _V2 | {"avx", "avx2", "fma", "f16c", "bmi", "bmi2", "lzcnt"}
_V4 = _V3 | {"avx512f", "avx512bw", "avx512cd", "avx512dq", "avx512vl"}
_GATHERS = "+fast-gather"  # without this, LLVM spells a masked gather out as eight branches

# By machine, in the order in which shim/cpu.c counts them.
_LEVELS = {
    "x86_64": (
        Target("x86-64", "x86-64", "", _V1),
        Target("x86-64-v2", "x86-64-v2", "", _V2),
        Target("x86-64-v3", "x86-64-v3", _GATHERS, _V3),
        Target("x86-64-v4", "x86-64-v4", _GATHERS, _V4),
    ),
    "aarch64": (
        Target("armv8-a", "generic", "+neon", frozenset({"neon"})),
        Target("armv8.2-a", "generic", "+neon,+crc,+lse,+rdm,+fullfp16", frozenset({"neon"})),
    ),
}


def levels() -> tuple[Target, ...]:
    return _LEVELS.get(os.uname().machine, (Target("generic", "", "", frozenset()),))


class _Chosen:
    target: Target | None = None


def compile_for(level: Target) -> None:
    """For a process that only compiles, and runs none of the code. Call it first."""
    _Chosen.target = level


def _native(level: Target) -> Target:
    from .llvm import host_cpu

    cpu, flags = host_cpu()
    flags = ",".join(filter(None, (flags, level.flags)))
    return Target(f"{cpu} {flags}", cpu, flags, level.features)


@cache
def target() -> Target:
    if _Chosen.target:
        return _Chosen.target
    wanted, offered = settings().cpu, levels()[: cpu_level() + 1]
    if wanted in ("host", "native"):
        return offered[-1] if wanted == "host" else _native(offered[-1])
    for level in offered:
        if level.name == wanted:
            return level
    raise SettingError(f"PUMICE_CPU is {wanted}, but this CPU reaches only {offered[-1].name}")
