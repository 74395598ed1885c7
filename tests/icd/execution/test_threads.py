"""Many threads and many objects: memory, threads and descriptors stay flat."""

import json

from support.processes import run_python

PRELUDE = """
    import gc, json, os, threading
    from concurrent.futures import ThreadPoolExecutor
    import numpy as np
    from pumice.tools.client.gpu import Gpu
    from pumice.tools.client.programs import Compute
    from pumice.tools.client.structures import *
    from support.scenes import *
    from support.shaders import *
    from support.tracing import *

    def usage():
        gc.collect()
        resident = int(open("/proc/self/statm").read().split()[1]) * os.sysconf("SC_PAGE_SIZE")
        return [resident >> 20, len(os.listdir("/proc/self/task")), len(os.listdir("/proc/self/fd"))]
"""


def growth(script, **variables):
    before, after = json.loads(run_python(PRELUDE + script, MALLOC_ARENA_MAX=2, **variables).stdout)
    return [end - start for start, end in zip(before, after, strict=True)]


def test_soak():
    script = """
    mesh, rays = terrain(40), mixed_rays(64)

    def once(_):
        with Gpu() as gpu:
            bottom = built(gpu, mesh, flags=ALLOW_COMPACTION).copy(COMPACT)
            return trace(deserialize(gpu, bottom.serialize()), rays).tobytes()

    with ThreadPoolExecutor(4) as pool:
        expected = set(pool.map(once, range(40)))
        before = usage()
        assert set(pool.map(once, range(200))) == expected and len(expected) == 1
        print(json.dumps([before, usage()]))
    """
    megabytes, threads, descriptors = growth(script)
    assert megabytes < 12
    assert (threads, descriptors) == (0, 0)


def test_2000_pipelines_from_8_threads_during_a_dispatch(tmp_path):
    script = """
    code = compute_shader("a[i] = N;", array_blocks("uint") + "layout(constant_id = 0) const uint N = 0;")
    spin = compute_shader("while (atomicAdd(a[0], 0) == 0) {}", array_blocks("uint"), size=1)
    with Gpu() as gpu, ThreadPoolExecutor(8) as pool:
        flag, result = gpu.buffer(4), gpu.buffer(256)
        dispatch = threading.Thread(target=Compute(gpu, spin, [flag]).run, args=(1,))
        dispatch.start()

        def create(number):
            Compute(gpu, code, [result], {0: number}).destroy()

        list(pool.map(create, range(300)))
        flag.bytes[0] = 1
        dispatch.join()
        before = usage()
        list(pool.map(create, range(300, 2000)))
        Compute(gpu, code, [result], {0: 1234}).run(1)
        assert set(result.read("u4")) == {1234}
        print(json.dumps([before, usage()]))
    """
    assert growth(script, PUMICE_CACHE=tmp_path)[0] < 16


def test_no_thread_of_an_idle_device_runs():
    script = """
    import time

    def turns():
        tasks = set(os.listdir("/proc/self/task")) - before
        return {task: [line for line in open(f"/proc/self/task/{task}/status") if "ctxt" in line or "(running)" in line] for task in tasks}

    before = set(os.listdir("/proc/self/task"))
    with Gpu() as gpu:
        trace(built(gpu, terrain(100)), mixed_rays())
        for _ in range(50):  # however long a busy machine takes to let them fall asleep
            earlier = turns()
            time.sleep(0.3)
            if asleep := turns() == earlier and "running" not in str(earlier):
                break
        print(len(earlier), asleep)
    """
    threads, asleep = run_python(PRELUDE + script).stdout.split()
    assert int(threads) > 0 and asleep == "True"
