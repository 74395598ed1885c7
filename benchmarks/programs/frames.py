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
    started, used = time.perf_counter(), time.process_time()
    frame = start()
    np.save(sys.argv[1], np.asarray(frame(), "f4"))
    found = {"first": time.perf_counter() - started, "first, CPU": time.process_time() - used}
    times, cpu_times = list[float](), list[float]()
    while len(times) < _FEWEST or sum(times) < _SECONDS:
        started, used = time.perf_counter(), time.process_time()
        frame()
        times.append(time.perf_counter() - started)
        cpu_times.append(time.process_time() - used)
    for key, each in (("frame", times), ("frame, CPU", cpu_times)):
        found[key] = sorted(each)[len(each) // 4]
    print(json.dumps(found), flush=True)
