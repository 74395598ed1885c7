"""The parallel loop."""

import pytest

from support.processes import run_python

SCRIPT = """
    import time
    import numpy as np
    from pumice.kernels.threads.pool import workers
    from support.counting import count_calls

    for size in (1, 2, 7, 1000, 100_000):
        calls = np.zeros(size, "u4")
        count_calls(workers(), calls.ctypes.data, size)
        assert (calls == 1).all()
    time.sleep(0.5)
    used = time.process_time()
    time.sleep(0.5)
    print(time.process_time() - used < 0.02)
"""


@pytest.mark.parametrize("threads", [2, 40])
def test_each_index_runs_once_and_then_the_threads_sleep(threads):
    assert run_python(SCRIPT, PUMICE_THREADS=threads, OPENBLAS_NUM_THREADS=1).stdout == "True\n"
