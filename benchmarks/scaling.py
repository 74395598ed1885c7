"""More threads, fewer cores, and many cores on paper, each in processes of its own."""

import json
import os
import random
import struct
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from pumice.kernels.threads.team import MANY_CORES
from pumice.tools.client.glsl import compile_file, compile_source
from pumice.tools.client.gpu import Gpu
from pumice.tools.client.ray_pipelines import RayPipeline
from pumice.tools.client.structures import FAST_TRACE, Build, Triangles, build, top_level

from .scenes import camera_rays, large
from .small_draws import many_small_draws
from .timing import Row
from .tracing import SHADERS, Tracer

_HIT_SHADERS = 300
_SPEC_CONSTANT = 50  # the opcode
_SECONDS = 3.0  # that crowded jobs run for
_JOBS = 4
_EMPTY_GENERATION = "#version 460\n#extension GL_EXT_ray_tracing : require\nvoid main() {}"


def _compile_hit_shaders() -> float:
    """Seconds from making the pipeline to the end of its first launch."""
    code = compile_file(SHADERS / "material.rchit")
    words = memoryview(code).cast("I").tolist()
    at = 4 * (words.index(4 << 16 | _SPEC_CONSTANT) + 3)
    hits = [
        {"rchit": code[:at] + random.randbytes(4) + code[at + 4 :]} for _ in range(_HIT_SHADERS + 1)
    ]
    generation = compile_source(_EMPTY_GENERATION, "rgen")
    with Gpu() as gpu:
        buffers = [gpu.buffer(64), gpu.buffer(64)]
        RayPipeline(gpu, buffers, generation, hits=hits[:1]).run(1)
        started = time.perf_counter()
        RayPipeline(gpu, buffers, generation, hits=hits[1:]).run(1)
        return time.perf_counter() - started


def _work(gpu: Gpu, name: str) -> Callable[[], None]:
    if name == "draws":
        return many_small_draws(gpu)
    scene = large(1 if name == "small build" else 2)
    mesh = Triangles(scene.vertices, scene.triangles)
    if name == "launch":
        top = top_level(gpu, build(gpu, [mesh]))
        return Tracer(gpu, top, camera_rays(), pipeline=True).run
    inputs, commands = Build(gpu, [mesh], FAST_TRACE), gpu.begin()
    inputs.aim(inputs.run(), None)
    gpu.api.vkCmdBuildAccelerationStructuresKHR(commands, 1, inputs.info, inputs.range_pointer)
    return gpu.submission(commands)


def _rate(name: str) -> float:
    """Runs a second, counted from when a line comes on standard input."""
    with Gpu() as gpu:
        action = _work(gpu, name)
        action()
        print(flush=True)
        input()
        started, runs = time.perf_counter(), 0
        while time.perf_counter() - started < _SECONDS:
            action()
            runs += 1
        return runs / (time.perf_counter() - started)


def _serial_shares() -> dict[str, tuple[float, float]]:
    """Of each work: the share outside parallel loops, and the time left on many cores."""
    loops, found = Path(os.environ["PUMICE_DUMP"], "loops"), {}
    with Gpu() as gpu:
        for name in ("build", "launch", "draws"):
            action, shares = _work(gpu, name), []
            for _ in range(4):
                before, started = struct.unpack("=2Q", loops.read_bytes()), time.monotonic_ns()
                action()
                total, after = (
                    time.monotonic_ns() - started,
                    struct.unpack("=2Q", loops.read_bytes()),
                )
                serial = total - (after[0] - before[0])
                shares.append((serial / total, (serial + after[1] - before[1]) / total))
            found[name] = min(shares, key=lambda each: each[1])
    return found


def _start(*arguments: str, **variables: str) -> "subprocess.Popen[str]":
    command, pipe = [sys.executable, "-m", __name__, *arguments], subprocess.PIPE
    return subprocess.Popen(command, env=os.environ | variables, stdin=pipe, stdout=pipe, text=True)


def _throughput(name: str, jobs: int, **variables: str) -> float:
    started = [_start("rate", name, **variables) for _ in range(jobs)]
    for job in started:
        assert job.stdout and job.stdout.readline()
    for job in started:
        print(file=job.stdin, flush=True)
    return sum(float(job.communicate()[0]) for job in started)


def measure_compiling() -> Iterator[Row]:
    times = [float(_start("compile", PUMICE_THREADS=each).communicate()[0]) for each in "1212"]
    one, two = min(times[::2]), min(times[1::2])
    work = f"A pipeline of {_HIT_SHADERS} hit shaders, two threads to one"
    yield Row(work, "", one / two, f"{two:.1f} s, one thread {one:.1f} s")


def measure_crowding() -> Iterator[Row]:
    for name, title in (("small build", "Building"), ("launch", "Tracing")):
        alone = _throughput(name, 1)
        yield Row(f"{title}, {_JOBS} jobs at once, to one", "", _throughput(name, _JOBS) / alone)
        yield Row(
            f"{title}, 32 threads, to one a core",
            "",
            _throughput(name, 1, PUMICE_THREADS="32") / alone,
        )


def measure_serial_shares() -> Iterator[Row]:
    titles = {"build": "A large build", "launch": "A launch", "draws": "Many small draws"}
    with tempfile.TemporaryDirectory() as folder:
        job = _start("serial", PUMICE_THREADS="1", PUMICE_DUMP=folder)
        for name, (serial, left) in json.loads(job.communicate()[0]).items():
            work = f"{titles[name]}, {MANY_CORES} cores to one, projected bound"
            yield Row(work, "", 1 / left, f"{serial:.1%} is serial")


if __name__ == "__main__":
    _MEASURES: dict[str, Callable[..., object]] = {
        "compile": _compile_hit_shaders,
        "rate": _rate,
        "serial": _serial_shares,
    }
    print(json.dumps(_MEASURES[sys.argv[1]](*sys.argv[2:])))
