"""Half floats convert exactly, with no help from libgcc."""

import platform

import pytest

from pumice.kernels.jit.linker import ObjectFile
from support.processes import run_python


@pytest.mark.skipif(platform.machine() != "x86_64", reason="the targets are kinds of x86-64")
@pytest.mark.parametrize("cpu", ["x86-64", "host"])
def test_every_half_and_every_tie_between_two(cpu, tmp_path):
    script = """
        import numpy as np
        from pumice.tools.client.gpu import Gpu
        from support.shaders import evaluate

        halves = np.arange(1 << 16, dtype="u2").view("f2")
        with Gpu() as gpu, np.errstate(all="ignore"):
            for kind, dtype in (("float", "f4"), ("double", "f8")):
                wide = evaluate(gpu, f"b[i] = {kind}(a[i]);", halves, "float16_t", kind, dtype)
                np.testing.assert_array_equal(wide, halves.astype(dtype))
                ties = np.nan_to_num((wide + np.roll(wide, 1)) / 2, nan=65520, posinf=1e30)
                given = np.concatenate([wide, ties, np.nextafter(ties, np.inf), np.nextafter(ties, -np.inf)])
                narrow = evaluate(gpu, "b[i] = float16_t(a[i]);", given, kind, "float16_t", "f2")
                np.testing.assert_array_equal(narrow, given.astype("f2"))
            result = evaluate(gpu, "b[i] = floor(a[i] * a[i]) + a[i];", halves, "float16_t", "float16_t", "f2")
            np.testing.assert_array_equal(result, np.floor(halves * halves) + halves)
    """
    run_python(script, PUMICE_CPU=cpu, PUMICE_CACHE=tmp_path)
    imports = {
        name
        for path in tmp_path.glob("*.code")
        for name in ObjectFile(b"\x7fELF" + path.read_bytes().partition(b"\x7fELF")[2]).imports()
    }
    assert [name for name in imports if name.startswith("__")] == []
