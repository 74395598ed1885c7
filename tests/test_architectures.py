"""Blobs cross between x86-64 and AArch64. tests/on-arm names the Python of the other side."""

import os
import sys

import pytest

from support.processes import ROOT, run

OTHER = os.environ.get("TEST_HOST_PYTHON")
SCRIPT = """
import os, platform
from pathlib import Path
from pumice.manifest.files import driver_environment
from pumice.tools.client.gpu import Gpu
from pumice.tools.client.structures import *
from support.scenes import *
from support.tracing import *

os.environ.update(driver_environment())
meshes, loaded = (terrain(30), sticks(100)), 0
with Gpu() as gpu:
    for path in Path().glob("*.blob"):
        assert_holds(deserialize(gpu, path.read_bytes()), *meshes)
        loaded += 1
    for flags in (FAST_TRACE, LOW_MEMORY):
        bottom = built(gpu, *meshes, flags=flags | ALLOW_COMPACTION)
        Path(f"{flags}.blob").write_bytes(bottom.serialize())
        Path(f"{flags}-compacted.blob").write_bytes(bottom.copy(COMPACT).serialize())
print(platform.machine(), loaded)
"""


@pytest.mark.skipif(not OTHER, reason="it needs two architectures: make test-arm")
def test_each_loads_what_the_other_wrote(tmp_path):
    outputs = [
        run(python, "-c", SCRIPT, cwd=tmp_path, PYTHONPATH=f"{ROOT}:{ROOT}/tests").stdout
        for python in (OTHER, sys.executable, OTHER)
    ]
    assert outputs == ["x86_64 0\n", "aarch64 4\n", "x86_64 4\n"]
