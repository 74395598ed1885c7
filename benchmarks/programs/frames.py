"""Times a program's frames, and prints the result for benchmarks/real_programs.py."""

import json
import sys
import time
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

_SECONDS, _FEWEST = 2.0, 5


def time_frames(start: Callable[[], Callable[[], ArrayLike]]) -> None:
    """`start` makes the device and the scene, and gives what draws a frame and reads it back."""
    started = time.perf_counter()
    frame = start()
    np.save(sys.argv[1], np.asarray(frame(), "f4"))
    first, times = time.perf_counter() - started, list[float]()
    while len(times) < _FEWEST or sum(times) < _SECONDS:
        started = time.perf_counter()
        frame()
        times.append(time.perf_counter() - started)
    print(json.dumps({"first": first, "frame": sorted(times)[len(times) // 4]}), flush=True)
