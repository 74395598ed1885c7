"""Exits, forks, and what is left of a device."""

import pytest

from support.processes import run_python


def test_an_exit_handler_may_compile(guest, tmp_path):
    done = guest("compile_at_exit", PUMICE_CACHE=tmp_path)
    assert (done.stdout, done.stderr) == ("stopped\n", "")


def test_an_exit_waits_for_no_compile_that_nobody_needs(guest, tmp_path):
    guest("exit_during_compile", 100_000, PUMICE_CACHE=tmp_path, PUMICE_THREADS=2)
    unfinished = [path.name.split(".")[0] for path in tmp_path.glob("*.claim.code")]
    assert len(unfinished) == 1 and not (tmp_path / f"{unfinished[0]}.code").exists()


def test_no_thread_outlives_the_last_device(guest, tmp_path):
    assert guest("end_by_pthread_exit", PUMICE_CACHE=tmp_path, PUMICE_THREADS=4).stderr == ""


def test_an_exit_while_the_host_has_loaded_llvmlite_too(tmp_path):
    script = """
        import time
        import llvmlite.binding
        from pumice.tools.client.gpu import Gpu
        from pumice.tools.client.programs import Compute
        from support.shaders import *

        gpu, body = Gpu(), "float x = a[i];" + "if (x > 0) x = sin(x) + a[i + 1];" * 400 + "a[i] = x;"
        Compute(gpu, compute_shader(body, array_blocks("float")), [gpu.buffer(512)]).record(gpu.begin(), 1)
        time.sleep(0.5)
        raise SystemExit(42)
    """
    assert run_python(script, code=42, PUMICE_CACHE=tmp_path, PUMICE_THREADS=2).stderr == ""


@pytest.mark.parametrize("microseconds", [20_000, 700_000])
def test_a_child_compiles_though_a_thread_of_its_parent_was_at_it(guest, tmp_path, microseconds):
    done = guest("fork_during_compile", microseconds, PUMICE_CACHE=tmp_path, PUMICE_THREADS=2)
    assert (done.stdout, done.stderr) == ("computed\n", "")


@pytest.mark.parametrize("microseconds", [500, 2000, 5000, 12000, 30000])
def test_a_child_works_though_a_thread_of_its_parent_was_loading(guest, microseconds):
    assert guest("fork_during_first_work", microseconds).stderr == ""


def test_a_child_takes_over_an_import_and_a_lock_that_another_thread_held(tmp_path):
    (tmp_path / "slow.py").write_text("import __main__; __main__.pause(); value = 42")
    script = """
        import os, sys, threading
        from pumice.kernels.process.locks import new_lock

        sys.path.append(sys.argv[1])
        parent, lock, meeting = os.getpid(), new_lock(), threading.Barrier(2)

        def pause():
            with lock:
                if os.getpid() == parent:
                    meeting.wait(), meeting.wait()

        threading.Thread(target=__import__, args=["slow"]).start()
        meeting.wait()
        if not os.fork():
            os._exit(__import__("slow").value)
        print(os.waitstatus_to_exitcode(os.wait()[1]))
        meeting.wait()
    """
    assert run_python(script, tmp_path, timeout=60).stdout == "42\n"


@pytest.mark.parametrize("task", ["inherit_idle_device", "inherit_busy_device"])
def test_a_child_can_tear_down_its_parents_device(guest, task):
    assert guest(task, PUMICE_THREADS=3).stderr == ""


@pytest.mark.parametrize("explain", [0, 1])
def test_devices_leave_nothing_behind(guest, explain):
    lines = guest("devices", 100, PUMICE_EXPLAIN=explain).stdout.splitlines()
    before, after = ([int(word) for word in line.split()] for line in lines)
    resident, addresses, threads, mappings, descriptors = (
        b - a for a, b in zip(before, after, strict=True)
    )
    assert resident < 6 and addresses < 16 and mappings < 8
    assert (threads, descriptors) == (0, 0)
