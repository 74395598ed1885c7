"""When, and on which thread, a shader's code is made."""

import threading

import numpy as np
import pytest

from pumice.kernels.interface.root import Options
from pumice.kernels.spirv import compiler
from pumice.kernels.spirv.errors import ShaderError
from pumice.kernels.spirv.reading.binary import Stretch
from pumice.kernels.spirv.stages.compute import ComputeStage
from pumice.kernels.threads import background
from pumice.tools.client.programs import Compute
from support.processes import run_python
from support.shaders import array_blocks, assemble, compute_shader

SCRIPT = """
    import os, sys
    from pumice.tools.client.gpu import Gpu
    from pumice.tools.client.programs import Compute
    from support.shaders import *

    gpu = Gpu()
    body = "float x = a[i];" + "x = sin(x) * K + cos(a[i + 1]);" * int(sys.argv[1]) + "a[i] = x;"
    code = compute_shader(body, array_blocks("float") + "layout(constant_id = 0) const float K = 0;")
    programs = [Compute(gpu, code, [gpu.buffer(512)], {0: at}) for at in range(6)]
    for at in sys.argv[2:]:
        programs[int(at)].run(1)
"""


def test_a_pipeline_that_is_never_used_is_never_compiled(tmp_path):
    def compiled(*used):
        variables = {"PUMICE_CACHE": tmp_path, "PUMICE_THREADS": 1, "PUMICE_LOG": "info"}
        return run_python(SCRIPT, 1, *used, **variables).stderr.count("compiled the GLCompute")

    assert [compiled(2), compiled(2, 4), compiled(2, 4)] == [1, 1, 0]


def test_a_run_that_is_watched_uses_the_code_of_a_plain_one(tmp_path):
    def compiled(**variables):
        done = run_python(SCRIPT, 1, 0, PUMICE_CACHE=tmp_path, PUMICE_LOG="info", **variables)
        return done.stderr.count("compiled the GLCompute")

    report = tmp_path / "report.json"
    assert [compiled(), compiled(PUMICE_TIMEOUT=99), compiled(PUMICE_REPORT=report)] == [1, 0, 0]


def test_only_a_few_shaders_are_translated_before_they_are_needed(tmp_path):
    def translated(*used):
        dump = tmp_path / f"dump{len(used)}"
        run_python(SCRIPT, 100, *used, PUMICE_DUMP=dump)
        return len(list(dump.glob("*.spv")))

    assert 0 < translated() < 4
    assert translated(5) == translated() + 1


def test_a_module_is_read_once_and_only_the_functions_that_run(monkeypatch):
    count, counted = 50, []
    names = [f"k{at}" for at in range(count)]
    text = "OpCapability Shader\nOpMemoryModel Logical GLSL450\n"
    text += "".join(f'OpEntryPoint GLCompute %{name} "{name}"\n' for name in names)
    text += "".join(
        f"OpExecutionMode %{name} LocalSize {at + 1} 1 1\n" for at, name in enumerate(names)
    )
    text += "%void = OpTypeVoid\n%Main = OpTypeFunction %void\n"
    for name in names:
        text += f"%{name} = OpFunction %void None %Main\n%{name}start = OpLabel\nOpReturn\nOpFunctionEnd\n"
    code, instructions = assemble(text), Stretch.instructions

    def counting(stretch, *ops):
        counted.append(len(stretch.starts))
        return instructions(stretch, *ops)

    monkeypatch.setattr(Stretch, "instructions", counting)
    for at, name in enumerate(names):
        options = Options("GLCompute", name, ((0, bytes([at])),), ())
        assert compiler.translate(code, options, "test").traits == at + 1
    assert counted == [4 + 2 * count] + [3] * count


def test_a_program_can_exit_while_spare_threads_compile(tmp_path):
    assert run_python(SCRIPT, 100, PUMICE_CACHE=tmp_path, PUMICE_THREADS=4).stderr == ""


def test_threads_of_the_application_compile_at_once(bare):
    declarations = array_blocks("uint") + "layout(constant_id = 0) const uint K = 0;"
    code, buffers = (
        compute_shader("a[i] = K + i;", declarations),
        [bare.buffer(256) for _ in range(8)],
    )
    first, programs = int(np.random.default_rng().integers(1 << 30)), {}  # new to the cache

    def make(at):
        programs[at] = Compute(bare, code, [buffers[at]], {0: first + at})

    threads = [threading.Thread(target=make, args=[at]) for at in range(8)]
    for step in (threading.Thread.start, threading.Thread.join):
        list(map(step, threads))
    for at, buffer in enumerate(buffers):
        programs[at].run(1)
        assert (buffer.read("u4") == first + at + np.arange(64)).all()


def test_a_thread_that_is_lent_takes_on_jobs():
    meeting = threading.Barrier(2, timeout=60)

    class Meeting(background.Job):
        def run(self, waits):
            meeting.wait()

    jobs = [Meeting(), Meeting()]
    lent = threading.Thread(
        target=background.assist, args=[lambda: not all(job.done for job in jobs)]
    )
    lent.start()
    for job in jobs:
        job.want()
    for job in jobs:
        job.finish()
    background.wake()
    lent.join()
    assert not meeting.broken


def test_a_fault_of_the_compiler_is_called_that(monkeypatch):
    monkeypatch.setattr(ComputeStage, "begin", lambda *_: {}["key"])
    with pytest.raises(
        ShaderError, match=r"internal fault in Pumice's compiler .*KeyError"
    ) as caught:
        compiler.translate(compute_shader(""), Options("GLCompute", "main", (), ()), "test")
    assert "malformed" not in str(caught.value)
