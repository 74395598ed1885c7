"""A bad cache only makes the driver slower."""

import os
import stat
import subprocess
import sys

import pytest

from pumice.kernels.jit import cache, compiler
from pumice.kernels.language.library import compile_module
from pumice.kernels.process.folders import CacheFolders
from pumice.kernels.threads.team import parallel
from support.processes import PUMICE, ROOT, run, run_python

SCRIPT = """
import numpy as np
from pumice.tools.client.gpu import Gpu
from support.shaders import evaluate
with Gpu() as gpu:
    print(evaluate(gpu, "b[i] = 2 * a[i];", np.arange(64, dtype="u4"), "uint", "uint", "u4").sum())
print("libllvmlite" in open("/proc/self/maps").read())
"""


def compiles(folder, before=""):
    total, used_llvm = run_python(before + SCRIPT, PUMICE_CACHE=folder).stdout.split()
    assert total == "4032"
    return used_llvm == "True"


def test_a_warm_cache_is_private_and_needs_no_llvm(tmp_path):
    folder = tmp_path / "cache"
    assert [compiles(folder), compiles(folder)] == [True, False]
    assert {stat.S_IMODE(each.stat().st_mode) for each in (folder, *folder.iterdir())} == {
        0o700,
        0o600,
    }


@pytest.mark.parametrize(
    "damage",
    [lambda data: b"", lambda data: data[:-9], lambda data: data[:99] + b"\xcc" * (len(data) - 99)],
)
def test_damaged_files_are_replaced(tmp_path, damage):
    compiles(tmp_path)
    for path in tmp_path.glob("*.code"):
        path.write_bytes(damage(path.read_bytes()))
    assert [compiles(tmp_path), compiles(tmp_path)] == [True, False]


def test_an_unchanged_kernel_survives_a_change_elsewhere(monkeypatch):
    def emit(module):
        parallel.define(module, "test:main", (), "")

    code = compile_module("test", emit, 2)
    monkeypatch.setattr(cache, "sources_digest", lambda: b"another")
    monkeypatch.delattr(compiler, "compile_ir")
    assert compile_module("test", emit, 2) == code


def test_a_cache_that_others_can_write_is_not_read(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    compiles(tmp_path / "cache")
    (tmp_path / "cache").chmod(0o777)
    assert [compiles(tmp_path / "cache"), compiles(tmp_path / "cache")] == [True, False]


def test_a_full_disk_leaves_no_part_of_a_file(tmp_path):
    """The limit starts once the shader's own file has been written."""
    limit = """
import resource, support.shaders as shaders
inner = shaders.run_shader
def limited(*arguments, **options):
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (10, usual[1]))
    result = inner(*arguments, **options)
    resource.setrlimit(resource.RLIMIT_FSIZE, usual)  # an emulator's /proc/self/maps is a file
    return result
shaders.run_shader = limited
"""
    assert compiles(tmp_path, limit)
    assert list(tmp_path.iterdir()) == []


def test_two_processes_fill_it_at_once(tmp_path):
    environment = os.environ | {"PUMICE_CACHE": str(tmp_path), "PYTHONPATH": f"{ROOT}:{ROOT}/tests"}
    both = [
        subprocess.Popen([sys.executable, "-c", SCRIPT], env=environment, stdout=subprocess.PIPE)
        for _ in range(2)
    ]
    assert [each.communicate()[0].split()[0] for each in both] == [b"4032"] * 2
    assert not compiles(tmp_path)


def test_size_is_bounded_and_the_oldest_go(tmp_path, monkeypatch):
    monkeypatch.setattr(
        cache, "cache_folders", lambda: CacheFolders(str(tmp_path), (str(tmp_path),), "")
    )
    monkeypatch.setattr(cache, "folder_to_write", lambda: str(tmp_path))
    monkeypatch.setattr(cache, "MAX_BYTES", 10_000)
    keys = [bytes([number]) * 16 for number in range(1, 30)]
    for age, key in enumerate(keys):
        cache.write(key, bytes(984))
        os.utime(tmp_path / f"{key.hex()}.code", (age, age))
    assert [key for key in keys if cache.read(key)] == keys[-10:]


def test_the_command_shows_and_clears_only_its_files(tmp_path):
    compiles(tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    assert ": 0 files" not in run(PUMICE, "cache", PUMICE_CACHE=tmp_path).stdout
    assert ": 0 files" in run(PUMICE, "cache", "--clear", PUMICE_CACHE=tmp_path).stdout
    assert [each.name for each in tmp_path.iterdir()] == ["notes.txt"]
