"""The driver is a good guest in any process."""

import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from pumice.manifest.files import Installation
from support.processes import LAVAPIPE, compile_c, run, run_python

BOTH = f"{os.environ['VK_DRIVER_FILES']}:{LAVAPIPE}"


def test_memory_stays_flat_over_50_instances(host):
    pages = [int(line.split()[1]) for line in run(host, "rounds").stdout.splitlines()]
    assert len(pages) == 50
    assert pages[-1] - pages[9] < 128


def test_listing_devices_loads_no_numpy_llvm_or_x(host):
    maps = run(host, "maps", VK_LOADER_LAYERS_DISABLE="*").stdout
    assert maps.startswith("Pumice\n")
    assert [name for name in ("numpy", "llvmlite", "libxcb", "libX11") if name in maps] == []


def test_an_environment_without_llvmlite_declines(host, tmp_path):
    run(sys.executable, "-m", "venv", "--without-pip", tmp_path / "empty")
    installation = Installation.under(tmp_path)
    installation.write()
    shutil.rmtree(installation.python)
    libpython, _, folder, *_ = installation.settings.read_text().splitlines()
    (tmp_path / "some").mkdir()
    shutil.copy(next(Path(folder).glob("_cffi_backend.*")), tmp_path / "some")
    installation.settings.write_text(f"{libpython}\n{tmp_path}/empty/bin/python\n{tmp_path}/some\n")
    done = run(host, "list", VK_DRIVER_FILES=f"{installation.manifest}:{LAVAPIPE}")
    assert (done.stdout, done.stderr) == (
        "llvmpipe\n",
        "pumice: not available: No module named 'llvmlite'\n",
    )


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("", "cannot read"),
        (f"libnone.so\n{sys.executable}\n", "cannot load libpython"),
        ("x\n/gone\n", "its Python is gone"),
    ],
)
def test_a_broken_installation_declines(host, tmp_path, text, reason):
    installation = Installation.under(tmp_path)
    installation.write()
    shutil.rmtree(installation.python)
    installation.settings.write_text(text)
    done = run(host, "list", VK_DRIVER_FILES=f"{installation.manifest}:{LAVAPIPE}")
    assert done.stdout == "llvmpipe\n"
    assert (reason in done.stderr, done.stderr.count("\n")) == (True, 1)


def test_a_bad_setting_declines_with_its_name(host):
    done = run(host, "list", VK_DRIVER_FILES=BOTH, PUMICE_THREADS="many")
    assert done.stdout == "llvmpipe\n"
    assert "PUMICE_THREADS is 'many'; it must be a number" in done.stderr


@pytest.mark.parametrize("task", ["exit", "atexit", "fork"])
@pytest.mark.parametrize("language", ["C", "Python"])
def test_the_exit_code_is_the_programs_own(host, extension, task, language):
    script = "import ctypes, sys; sys.exit(ctypes.CDLL(sys.argv[1]).main(1, ctypes.byref(ctypes.c_char_p(sys.argv[2].encode()))))"
    done = (
        run(host, task, code=42)
        if language == "C"
        else run_python(script, extension, task, code=42)
    )
    assert (done.stdout, done.stderr) == ("destroyed\n" * (task == "atexit"), "")


def test_the_hosts_environment_has_no_effect_and_stays_as_it_was(host, tmp_path):
    for name in ("numpy", "os", "ctypes", "sitecustomize"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the wrong module')")
    bare = {name: os.environ[name] for name in ("VK_DRIVER_FILES", "PUMICE_CACHE")}
    for more in (
        {},
        {"PYTHONHOME": "/nonexistent", "PYTHONPATH": str(tmp_path), "LC_ALL": "C.UTF-8"},
    ):
        done = subprocess.run(
            [host, "state"],
            env=bare | more | {"NODEVICE_SELECT": "1"},
            cwd=tmp_path,
            capture_output=True,
            text=True,
            timeout=60,
        )
        before, result, after = done.stdout.splitlines()
        assert (result, after, done.stderr) == ("7", before, "")


@pytest.mark.skipif(platform.machine() != "x86_64", reason="it sets x86's control register")
@pytest.mark.parametrize(
    "mode", [0x9FC0, 0x5F80, 0x1900], ids=["flush to zero", "round up", "traps"]
)
def test_the_hosts_floating_point_mode_changes_nothing(tmp_path, mode):
    (tmp_path / "mode.c").write_text(
        "unsigned swap(unsigned mode) { unsigned old = __builtin_ia32_stmxcsr(); __builtin_ia32_ldmxcsr(mode); return old & ~63; }"
    )
    script = """
        import ctypes, hashlib, sys
        from pumice.tools.client.gpu import Gpu
        from pumice.tools.client.structures import *
        from support.scenes import *
        from support.shaders import evaluate
        from support.tracing import *

        swap, mode = ctypes.CDLL(sys.argv[1]).swap, int(sys.argv[2])
        meshes, rays, numbers = [terrain(50), soup(20, size=1e-25)], mixed_rays(), np.arange(64, dtype="u4")
        swap(mode)
        with Gpu() as gpu:
            bottom = built(gpu, *meshes, flags=ALLOW_COMPACTION, on_host=True).copy(COMPACT, True)
            body = "b[i] = i == 0 ? 1 / a[0] : a[i] / 3.0;"
            tiny = evaluate(gpu, body, numbers, "float", "float", "u4")
            results = bottom.serialize(True) + trace(bottom, rays).tobytes() + tiny.tobytes()
        assert swap(0x1F80) == mode
        print(hashlib.sha256(results).hexdigest())
    """
    library = compile_c(tmp_path / "mode.c", tmp_path, "-shared", "-fPIC")
    assert run_python(script, library, mode).stdout == run_python(script, library, 0x1F80).stdout


@pytest.mark.parametrize("order", [("Pumice", "llvmpipe"), ("llvmpipe", "Pumice")])
def test_lavapipe_works_in_the_same_process(order, tmp_path):
    script = """
        import os, sys
        import numpy as np
        from pumice.tools.client.gpu import Gpu
        from support.shaders import evaluate

        gpus = []
        for name, manifest in zip(sys.argv[1::2], sys.argv[2::2]):
            os.environ["VK_DRIVER_FILES"] = manifest
            gpus.append(Gpu(name))
            for number, gpu in enumerate(gpus, 10 * len(gpus)):
                print(evaluate(gpu, f"b[i] = a[i] + {number};", np.zeros(64, "u4"), "uint", "uint", "u4")[9])
    """
    manifests = {"Pumice": os.environ["VK_DRIVER_FILES"], "llvmpipe": LAVAPIPE}
    arguments = [part for name in order for part in (name, manifests[name])]
    assert run_python(script, *arguments, PUMICE_CACHE=tmp_path).stdout.split() == [
        "10",
        "20",
        "21",
    ]


def test_the_hosts_handler_sees_a_crash_in_a_shader():
    script = """
        import faulthandler
        from pumice.tools.client.gpu import Gpu
        from pumice.tools.client.programs import Compute
        from support.shaders import compute_shader

        faulthandler.enable()
        code = compute_shader("R r = R(16ul); r.x = 1;", "layout(buffer_reference) buffer R { uint x; };")
        Compute(Gpu(), code, []).run(1)
    """
    done = run_python(script, code=-11)
    assert "Segmentation fault" in done.stderr
