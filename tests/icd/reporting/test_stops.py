"""A crash says where, and a command that runs too long loses the device."""

import re
import signal

import pytest

from support import watched
from support.processes import PUMICE, run
from support.watched import watch


@pytest.mark.parametrize(
    ("where", "place"),
    [
        ("dispatch", 'vkCmdDispatch: GLCompute shader "scribble" (main): SIGSEGV at address 0x40'),
        ("launch", 'vkCmdTraceRaysKHR: ClosestHit shader "surface" (main): SIGSEGV'),
        ("draw", "vkCmdDraw: Fragment shader"),
        ("build", "vkCmdBuildAccelerationStructuresKHR: SIGSEGV"),
        ("host build", "vkBuildAccelerationStructuresKHR: SIGSEGV"),
    ],
)
def test_a_crash_says_where(where, place):
    said = watch(watched.stray, arguments=[where], code=-signal.SIGSEGV, PUMICE_THREADS=3).stderr
    (line,) = (each for each in said.splitlines() if "compiling" not in each)
    assert line.startswith(f"pumice: error: crash in {place}")
    assert "--check" in line


@pytest.mark.parametrize("installed", ["between commands", "during a command"])
def test_the_hosts_handler_runs_afterwards(installed):
    said = watch(
        watched.stray, arguments=["dispatch", installed], code=-signal.SIGSEGV, PUMICE_THREADS=4
    ).stderr
    assert re.search("crash in vkCmdDispatch.*\nFatal Python error: Segmentation fault", said)
    assert (said.count("crash in"), said.count("Fatal")) == (1, 1)


def test_a_timeout_stops_a_draw():
    said = watch(watched.endless_draw, "--timeout", 0.3, timeout=60).stderr
    assert re.search(
        r"device lost in vkCmdDraw: timeout .* Fragment shader .* invocation \(9, 7, ", said
    )


def test_the_programs_own_crash_is_not_ours():
    assert "crash" not in watch(watched.stray, arguments=["program"], code=-signal.SIGSEGV).stderr


@pytest.mark.parametrize(
    ("where", "line"),
    [
        ("dispatch", r'vkCmdDispatch: timeout of 0.3 s: .*shader "spin".*invocation \(70, 0, 0\)'),
        (
            "launch",
            r'vkCmdTraceRaysKHR: .*shader "surface".*invocation \([2-5], [2-5], 0\).*"shadows"',
        ),
        ("event", "vkCmdWaitEvents: timeout of 0.3 s"),
    ],
)
def test_a_timeout_loses_the_device_and_ends_every_wait(where, line):
    done = watch(watched.endless, "--timeout", 0.3, arguments=[where], timeout=60)
    assert re.search(f"device lost in {line}", done.stderr)
    assert done.stdout == "submitted\n-4 -4 -4\n"


def test_waiting_for_a_semaphore_and_being_idle_do_not_count():
    assert "lost" not in watch(watched.patient, PUMICE_TIMEOUT=0.5).stderr


@pytest.mark.parametrize("value", ["0", "nan"])
def test_a_bad_timeout_is_named(value):
    said = run(PUMICE, "run", f"--timeout={value}", "--", "true", code=2).stderr
    assert f"'{value}' is not a number of seconds above 0" in said
