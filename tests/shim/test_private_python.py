"""The driver shares nothing with a Python in its host."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from pumice.manifest import interpreter
from pumice.manifest.files import Installation
from support.processes import LAVAPIPE, PUMICE, compile_c, run, run_python

PYENV = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
# Debian's Python is a static one, and has neither cffi nor llvmlite.
PYTHONS = [
    sys.executable,
    "/usr/bin/python3",
    *map(str, sorted(PYENV.glob("versions/3.1*/bin/python"))),
]
FILL = "import ctypes, sys; print(ctypes.PyDLL(sys.argv[1]).%s(), 'pumice' in sys.modules)"


@pytest.mark.parametrize("python", PYTHONS)
def test_any_python_may_hold_its_lock_while_another_thread_uses_vulkan(python, extension):
    done = run(python, "-c", FILL % "fill_and_join", extension, timeout=60)
    assert (done.stdout, done.stderr) == ("7 False\n", "")


def test_commands_work_after_the_hosts_python_has_shut_down(extension):
    script = "import ctypes, sys; ctypes.CDLL(sys.argv[1]).use_a_semaphore_at_exit()"
    assert run_python(script, extension).stdout == "0 12\n"


@pytest.mark.parametrize("steps", ["pv", "vp", "pvpv"])
def test_a_c_program_starts_and_restarts_a_python_of_its_own(host, steps):
    done = run(host, interpreter.libpython(), "steps" + steps)
    assert done.stdout.splitlines() == [{"p": "8 False", "v": "7"}[step] for step in steps]


@pytest.mark.parametrize(
    ("action", "code"), [("sys.exit(3)", 3), ("signal.default_int_handler(2, None)", -2)]
)
def test_the_hosts_signal_handler_acts_once_a_wait_returns(action, code):
    script = f"""
        import signal, sys
        from pumice.tools.client.gpu import Gpu

        gpu = Gpu()
        fence, wait = gpu.create("Fence"), gpu.api.unchecked("vkWaitForFences")
        signal.signal(signal.SIGALRM, lambda *_: {action})
        signal.setitimer(signal.ITIMER_REAL, 0.1)
        wait(gpu.device, 1, [fence], True, 10**9 // 2)
        print("went on")
    """
    assert run_python(script, code=code).stdout == ""


def test_the_child_of_a_fork_can_make_a_device_of_its_own(extension):
    script = """
        import ctypes, os, sys
        fill = ctypes.CDLL(sys.argv[1]).fill_and_wait
        fill()
        if not os.fork():
            os._exit(fill())
        print(os.waitstatus_to_exitcode(os.wait()[1]), fill())
    """
    assert run_python(script, extension, timeout=60).stdout == "7 7\n"


def test_under_address_sanitizer(tmp_path):
    program = compile_c(Path(__file__).with_name("host.c"), tmp_path, "-fsanitize=address")
    done = run(program, "fill", VK_LOADER_LAYERS_DISABLE="*")
    assert (done.stdout, done.stderr) == ("7\ndestroyed\n", "")


def test_with_another_malloc(host):
    done = run(host, "fill", LD_PRELOAD="libjemalloc.so.2")
    assert (done.stdout, done.stderr) == ("7\ndestroyed\n", "")


def test_a_host_that_compiles_with_llvmlite_meanwhile(tmp_path):
    script = """
        import threading
        import numpy as np
        from pumice.kernels.bvh.copying.validate import find_fault
        from pumice.tools.client.gpu import Gpu
        from support.shaders import evaluate

        compiling = threading.Thread(target=find_fault.load)
        compiling.start()
        with Gpu() as gpu:
            print(evaluate(gpu, "b[i] = 3 * a[i];", np.arange(64, dtype="u4"), "uint", "uint", "u4")[5])
        compiling.join()
    """
    assert run_python(script, PUMICE_CACHE=tmp_path).stdout == "15\n"


@pytest.fixture
def installation(tmp_path):
    made = Installation.under(tmp_path)
    assert made.write() is None
    return made


@pytest.mark.parametrize("name", ["libpython.so", "_bridge.abi3.so", "stamps"])
def test_a_damaged_copy_is_not_used_and_is_made_anew(installation, extension, name):
    path, driver = installation.python / name, {"VK_DRIVER_FILES": installation.manifest}
    path.write_bytes(bytes(path.stat().st_size))
    assert "has changed" in installation.fault()
    assert run_python(FILL % "fill_and_wait", extension, **driver).stdout == "7 True\n"
    installation.write()
    assert run_python(FILL % "fill_and_wait", extension, **driver).stdout == "7 False\n"


def test_processes_prepare_it_at_once(tmp_path, host):
    environment = os.environ | {"PUMICE_CACHE": str(tmp_path)}
    command = [PUMICE, "run", "--", host, "maps"]
    started = [subprocess.Popen(command, env=environment, stdout=subprocess.PIPE) for _ in range(4)]
    assert [b"python/libpython.so" in each.communicate()[0] for each in started] == [True] * 4


def test_without_it_another_python_declines_in_one_line(installation, extension):
    shutil.rmtree(installation.python)
    script = """
        import ctypes, sys
        sys.hexversion = 0x030A0000
        ctypes.CDLL(sys.argv[1]).main(1, ctypes.byref(ctypes.c_char_p(b"list")))
    """
    done = run_python(script, extension, VK_DRIVER_FILES=f"{installation.manifest}:{LAVAPIPE}")
    assert (done.stdout, done.stderr.count("\n")) == ("llvmpipe\n", 1)
    assert done.stderr.startswith("pumice: not available in this program's Python")


def test_doctor_says_what_a_python_without_a_shared_library_costs(tmp_path):
    script = """
        import sys
        from pumice.manifest import interpreter
        from pumice.tools.cli import main

        interpreter.libpython = lambda: "libpython-none.so"
        sys.exit(main(["doctor"]))
    """
    said = run_python(script, code=1, PUMICE_CACHE=tmp_path, XDG_DATA_HOME=tmp_path).stdout
    assert "no Python of its own: this Python has no shared library. It then shares" in said
