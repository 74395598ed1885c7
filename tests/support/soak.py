"""python -m support.soak FIRST COUNT: runs that many seeds of soak.c, the odd ones on an empty cache."""

import os
import signal
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from pumice.manifest.files import driver_environment
from support.c_programs import build_with_client
from support.processes import PATIENCE

_HANG = 120 * PATIENCE  # seconds


def build_soak(folder):
    program, variables = build_with_client(Path(__file__).with_name("soak.c"), folder)
    return program, os.environ | driver_environment() | variables


def fault_of(program, environment, seed):
    """What went wrong with a seed, if anything."""
    with tempfile.TemporaryDirectory() as empty:
        variables = {"PUMICE_THREADS": str(1 + seed // 2 % 4), "PUMICE_LOG": "error"}
        variables |= {"PUMICE_EXPLAIN": str(seed // 8 % 2)}
        variables |= {"PUMICE_CACHE": empty} if seed % 2 else {}
        with subprocess.Popen(
            [program, str(seed)],
            env=environment | variables,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        ) as process:
            try:
                said = process.communicate(timeout=_HANG)[1]
            except subprocess.TimeoutExpired:
                os.killpg(process.pid, signal.SIGKILL)
                return f"seed {seed} hangs"
    if process.returncode != 10 + seed % 50 or said:
        return f"seed {seed} ends with {process.returncode}: {said}"
    return None


def main(first, count):
    failed = 0
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(os.cpu_count()) as pool:
        run = partial(fault_of, *build_soak(folder))
        for fault in filter(None, pool.map(run, range(first, first + count))):
            print(fault, flush=True)
            failed += 1
    print(f"{count - failed} passed, {failed} failed")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
