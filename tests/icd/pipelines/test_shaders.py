"""Pipeline caches."""

from support.processes import run_python

SCRIPT = """
    import sys
    from pathlib import Path
    import numpy as np
    from pumice.shim._bridge import ffi
    from pumice.tools.client.gpu import Gpu
    from support.shaders import *

    with Gpu(validate=True) as gpu:
        data, flags = Path("data").read_bytes(), int(sys.argv[1])
        cache = gpu.create("PipelineCache", initialDataSize=len(data), pInitialData=data)
        code = compute_shader("a[0] = 42;", array_blocks("uint"))
        print(run_shader(gpu, code, np.zeros(1, "u4"), cache=cache, flags=flags)[0][0])
        size, room = ffi.new("size_t *", 1 << 20), ffi.new("char[]", 1 << 20)
        gpu.api.vkGetPipelineCacheData(gpu.device, cache, size, room)
        Path("data").write_bytes(ffi.buffer(room, size[0]))
"""
MUST_NOT_COMPILE = 0x100


def test_a_pipeline_cache_spares_the_compiler_and_survives_damage(tmp_path):
    data = tmp_path / "data"
    data.write_bytes(b"")

    def outcome(flags):
        return run_python(SCRIPT, flags, cwd=tmp_path, PUMICE_CACHE="/proc/self/none").stdout

    assert [outcome(0), outcome(MUST_NOT_COMPILE)] == ["42\n"] * 2
    data.write_bytes(data.read_bytes()[:-40] + b"\xcc" * 40)
    assert outcome(0) == "42\n"
