"""Optimizes LLVM IR and turns it into an object file, on any thread. Importing this loads LLVM."""

import os
import re
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache

from ..settings import SettingError, settings
from . import llvm

QUICK, THOROUGH = 1, 2
_LEVEL_FEATURES = {
    "x86-64": "sse2",
    "x86-64-v2": "sse2 sse4.1 sse4.2 popcnt",
    "x86-64-v3": "sse2 sse4.1 sse4.2 popcnt avx avx2 fma f16c bmi bmi2 lzcnt",
}
# On real shaders LLVM's other passes take ten times as long, and gain little. InstCombine also
# takes more than quadratic time on a chain of masks.
_QUICK_PASSES = "AlwaysInliner SROA SCCP SimplifyCFG ADCE GlobalDCE"
_AFTER_COROUTINES = "SROA SimplifyCFG"
_idle_machines: list[int] = []


@cache
def _host_flags() -> str:
    return llvm.text("GetHostCPUFeatures").decode()


@cache
def target() -> tuple[str, frozenset[str]]:
    """The CPU to compile for, and its features."""
    host = frozenset(flag[1:] for flag in _host_flags().split(",") if flag.startswith("+"))
    if os.uname().machine == "aarch64":
        host |= {"neon"}  # an emulator may list no features
    cpu = settings().cpu
    if cpu == "host":
        return llvm.text("GetHostCPUName").decode(), host
    wanted = frozenset(_LEVEL_FEATURES[cpu].split())
    if missing := wanted - host:
        raise SettingError(f"PUMICE_CPU is {cpu}, but this CPU lacks {', '.join(sorted(missing))}")
    return cpu, wanted


def _new_machine() -> int:
    cpu, features = target()
    flags = _host_flags() if settings().cpu == "host" else ""
    if "avx2" in features:
        # Without this, LLVM spells a masked gather out as eight branches.
        flags += ",+fast-gather"
    triple = llvm.text("GetProcessTriple")
    family, flags = llvm.checked("GetTargetFromTriple", triple), flags.lstrip(",")
    described = triple, cpu.encode(), flags.encode(), 2, b"pic", b"small", 0, 0, b""
    return llvm.call("CreateTargetMachine", family, *described)


@contextmanager
def _machine() -> Iterator[int]:
    """One serves one compilation at a time."""
    try:
        machine = _idle_machines.pop()
    except IndexError:
        machine = _new_machine()
    try:
        yield machine
    finally:
        _idle_machines.append(machine)


@cache
def _data_layout() -> bytes:
    with _machine() as machine:
        return llvm.text("CopyStringRepOfTargetData", llvm.call("CreateTargetMachineData", machine))


class Unit:
    """A module that LLVM has read and found sound."""

    def __init__(self, name: str, text: str, level: int) -> None:
        self.name, self.level, self.suspends = name, level, "@llvm.coro" in text
        dump(name, ".source.ll", text.encode)
        context = llvm.call("ContextCreate")
        self.close = weakref.finalize(self, llvm.call, "ContextDispose", context)
        self.close.atexit = False
        self.module = llvm.checked("ParseAssembly", context, text.encode())
        llvm.call("SetTarget", self.module, llvm.text("GetProcessTriple"))
        llvm.call("SetDataLayout", self.module, _data_layout())
        llvm.checked("VerifyModule", self.module)

    def compile(self) -> bytes:
        """The object file. This uses the unit up."""
        with _machine() as machine:
            if self.level == THOROUGH:
                self._run(machine, default=2)
            else:
                self._run(machine, _QUICK_PASSES)
                if self.suspends:  # their passes come only with a whole pipeline
                    self._run(machine, _AFTER_COROUTINES, default=0)
            dump(self.name, ".ll", lambda: llvm.text("PrintModuleToString", self.module))
            dump(self.name, ".s", lambda: _emit(machine, llvm.call("CloneModule", self.module), 0))
            code = _emit(machine, self.module, 1)
        self.close()
        return code

    def _run(self, machine: int, passes: str = "", default: int | None = None) -> None:
        """Runs one of LLVM's default pipelines, if any, and then some passes."""
        options = llvm.call("CreatePipelineTuningOptions")
        # Kernels and shaders spell out their own vectors.
        for name in ("LoopInterleaving", "LoopUnrolling", "LoopVectorization", "SLPVectorization"):
            llvm.call(f"PTOSet{name}", options, False)
        builder = llvm.call("CreatePassBuilder", machine, options)
        if default is None:
            manager = llvm.call("CreateNewModulePassManager")
        else:
            manager = llvm.call("buildPerModuleDefaultPipeline", builder, default)
        for name in passes.split():
            marks_lifetimes = [1] if name == "AlwaysInliner" else []
            llvm.call(f"module_Add{name}Pass", manager, *marks_lifetimes)
        llvm.call("RunNewModulePassManager", manager, self.module, builder)
        llvm.call("DisposeNewModulePassManger", manager)
        llvm.call("DisposePassBuilder", builder)
        llvm.call("DisposePipelineTuningOptions", options)


def _emit(machine: int, module: int, is_object: int) -> bytes:
    return llvm.take_bytes(llvm.checked("TargetMachineEmitToMemory", machine, module, is_object))


def compile_ir(name: str, text: str, level: int) -> bytes:
    return Unit(name, text, level).compile()


def dump(name: str, ending: str, content: Callable[[], bytes]) -> None:
    if folder := settings().dump:
        os.makedirs(folder, exist_ok=True)
        with open(os.path.join(folder, re.sub(r"[^\w.]+", "-", name) + ending), "wb") as file:
            file.write(content())
