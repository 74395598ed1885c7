"""`pumice run --races`, as a CI job uses it."""

import json
import sys

import pytest

from support.processes import PUMICE, ROOT, complaints, run

SCRIPT = """
from pumice.tools.client.gpu import Gpu
from support.racing import copy, fill, submit

with Gpu() as gpu:
    buffer = gpu.buffer(4)
    submit(gpu, fill(buffer), copy(buffer, gpu.buffer(4)))
print("went on")
"""


def racing(*flags, code):
    return run(
        PUMICE, "run", *flags, sys.executable, "-c", SCRIPT, code=code, PYTHONPATH=ROOT / "tests"
    )


def test_a_race_fails_the_run_but_not_the_program(tmp_path):
    done = racing("--races", "--report", tmp_path / "report.json", code=1)
    assert "race: vkCmdCopyBuffer reads" in complaints(done)[0]
    assert done.stdout == "went on\n"
    assert "search for races" not in json.dumps(json.loads((tmp_path / "report.json").read_text()))


def test_checked_mode_alone_looks_for_none():
    assert complaints(racing("--check", code=0)) == []


@pytest.mark.parametrize(("pattern", "code"), [("CopyBuffer*after vkCmdFill", 0), ("vkCmdDraw", 1)])
def test_a_known_race_can_be_suppressed(tmp_path, pattern, code):
    (known := tmp_path / "known.txt").write_text(f"# vkCmdCopyBuffer\r\n\r\n{pattern}\r\n")
    assert bool(complaints(racing("--races", "--suppress", known, code=code))) == code


def test_a_missing_list_of_known_races_is_refused(tmp_path):
    done = racing("--races", "--suppress", tmp_path / "none", code=None)
    assert done.returncode
    assert f"{tmp_path}/none" in done.stderr and not done.stdout
