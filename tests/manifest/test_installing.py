"""Installing the package and its manifest."""

import os
import platform
import sys
import zipfile

import pytest

from support.processes import PUMICE, ROOT, run

UNSET = dict.fromkeys(("VK_DRIVER_FILES", "VK_ICD_FILENAMES"))


def test_install_twice_and_uninstall(tmp_path):
    (tmp_path / "vulkan/icd.d").mkdir(parents=True)
    (tmp_path / "vulkan/icd.d/other.txt").write_text("not ours")
    before, home = sorted(tmp_path.rglob("*")), {"XDG_DATA_HOME": tmp_path, **UNSET}
    for _ in range(2):
        assert "icd.d/pumice.json" in run(PUMICE, "install", **home).stdout
    assert "Pumice" in run("vulkaninfo", "--summary", **home).stdout
    assert str(tmp_path) in run(PUMICE, "doctor", **home).stdout
    assert run(PUMICE, "uninstall", **home).stdout.count("Removed") == 4
    assert sorted(tmp_path.rglob("*")) == before
    assert "Nothing to remove" in run(PUMICE, "uninstall", **home).stdout


def test_install_under_a_prefix(tmp_path):
    prefix = tmp_path / "a folder é"
    run(PUMICE, "install", "--prefix", prefix)
    assert (
        "Pumice" in run("vulkaninfo", "--summary", XDG_DATA_DIRS=prefix / "share", **UNSET).stdout
    )


def test_an_unwritable_prefix_gets_one_line():
    assert run(PUMICE, "install", "--prefix", "/proc/self/none", code=2).stderr.count("\n") == 1


@pytest.mark.timeout(900)
def test_the_wheel_from_the_sdist_works_in_a_clean_environment(tmp_path):
    run(sys.executable, "-m", "build", "--outdir", tmp_path, ROOT, timeout=600)
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        for name in archive.namelist():
            content = archive.read(name)
            assert [
                path
                for path in (ROOT, sys.base_prefix + "/include", "/tmp/build")
                if os.fsencode(path) in content
            ] == [], name
        archive.extractall(tmp_path / "unpacked")
    for library in (tmp_path / "unpacked").rglob("*.so"):
        assert "libpython" not in run("readelf", "--dynamic", library).stdout
    run("/usr/bin/python3", "-m", "venv", tmp_path / "elsewhere")
    run(tmp_path / "elsewhere/bin/pip", "install", wheel, CC="false", timeout=280)
    pumice, clean = (
        tmp_path / "elsewhere/bin/pumice",
        {"cwd": tmp_path, "PUMICE_CACHE": tmp_path / "cache", **UNSET},
    )
    assert "Pumice" in run(pumice, "run", "--", "vulkaninfo", "--summary", **clean).stdout
    for level in ("host", "x86-64-v2") if platform.machine() == "x86_64" else ("host",):
        report = tmp_path / "report.json"
        run(pumice, "run", "--report", report, "--", pumice, "demo", PUMICE_CPU=level, **clean)
        assert "GLCompute" in report.read_text() and "built-in kernel" not in report.read_text()
    assert "Both processes saw the same hits" in run(pumice, "demo", **clean).stdout
    assert "FAULT" not in run(pumice, "doctor", XDG_DATA_HOME=tmp_path, **clean).stdout
