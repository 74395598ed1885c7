"""Calls a loop that is written in C, in the file beside a module of the benchmarks."""

import ctypes
import subprocess
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

from pumice.shim._bridge import ffi


@cache
def _library(module: str) -> ctypes.CDLL:
    with tempfile.TemporaryDirectory() as folder:
        source, library = Path(module).with_suffix(".c"), f"{folder}/loops.so"
        subprocess.run(["cc", "-O2", "-shared", "-fPIC", source, "-o", library], check=True)
        return ctypes.CDLL(library)


def call_loop(module: str, loop: str, *arguments: Any) -> None:
    """`module` is a `__file__`. The arguments are numbers and pointers."""
    words = (ctypes.c_uint64(int(ffi.cast("uintptr_t", each))) for each in arguments)
    getattr(_library(module), loop)(*words)
