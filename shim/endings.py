"""The functions of endings.c, which speak up as a process crashes or exits."""

import ctypes
from collections.abc import Callable

from .library import library


class Fault(ctypes.Structure):
    _fields_ = [
        (name, ctypes.c_uint64) for name in ("signal", "address", "instruction", "stack", "thread")
    ]


_Explainer = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.POINTER(Fault))
_explainers: list[object] = []

count_commands: Callable[[int], object] = library.pumice_count_commands
await_at_exit: Callable[[int], object] = library.pumice_await_at_exit


def explain_faults(explain: Callable[[Fault], bool]) -> None:
    """`explain` runs on a thread of its own, and tells whether the fault is the driver's."""
    _explainers.append(_Explainer(lambda fault: explain(fault.contents)))
    library.pumice_explain_faults(_explainers[-1])


def set_last_words(line: str) -> None:
    library.pumice_set_last_words(line.encode(errors="replace"))
