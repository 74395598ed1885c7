"""The function of cpu.c."""

from collections.abc import Callable

from .library import library

cpu_level: Callable[[], int] = library.pumice_cpu_level
