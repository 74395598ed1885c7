"""Of the processes that need a piece of code at once, one compiles it."""

import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from pumice.kernels.process.claims import Claimed, claim

HOLDER = """
import sys
from pumice.kernels.process.claims import claim
with claim(sys.argv[1]):
    print(flush=True)
    input()
"""


def test_processes_that_start_together_compile_a_shader_once(guest, tmp_path):
    def compiles(_):
        done = guest("compute_once", PUMICE_CACHE=tmp_path, PUMICE_LOG="info")
        return done.stderr.count("compiled the GLCompute")

    with ThreadPoolExecutor(4) as pool:
        assert sum(pool.map(compiles, range(4))) == 1


@pytest.mark.parametrize("fate", [signal.SIGKILL, signal.SIGSTOP])
def test_a_process_that_dies_or_is_stopped_holds_nobody_up(tmp_path, fate):
    path, pipes = str(tmp_path / "claim"), {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLDER, path], **pipes) as holder:
        holder.stdout.readline()
        with pytest.raises(Claimed), claim(path, waits=False):
            pass
        holder.send_signal(fate)
        os.waitid(os.P_PID, holder.pid, os.WEXITED | os.WSTOPPED | os.WNOWAIT)
        with claim(path, waits=False), pytest.raises(Claimed), claim(path, waits=False):
            pass
        holder.kill()
