"""Optimizes LLVM IR and turns it into an object file, on any thread."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ..process.allowance import addresses_left, memory_left
from ..process.threads import making_room
from ..settings import settings
from .llvm import Llvm, entered
from .targets import target

QUICK, THOROUGH = 1, 2
# On real shaders LLVM's other passes take ten times as long, and gain little. InstCombine also
# takes more than quadratic time on a chain of masks.
_QUICK_PASSES = ("AlwaysInliner", "SROA", "SCCP", "SimplifyCFG", "ADCE", "GlobalDCE")
_AFTER_COROUTINES = ("SROA", "SimplifyCFG")
_GENERATION_LEVEL = 2
# What LLVM may need, for a module of no size and for each byte of its text.
_LEAST_MEMORY, _MEMORY_PER_BYTE = 8 << 20, 60


@contextmanager
def _machine(llvm: Llvm, level: int) -> Iterator[int]:
    """One serves one compilation at a time."""
    idle = llvm.idle_machines.setdefault(level, [])
    try:
        machine = idle.pop()
    except IndexError:
        triple, cpu, flags = llvm.text("GetProcessTriple"), target().cpu, target().flags
        described = triple, cpu.encode(), flags.encode(), level, b"pic", b"small", 0, 0, b""
        family = llvm.checked("GetTargetFromTriple", triple)
        machine = llvm.call("CreateTargetMachine", family, *described)
    try:
        yield machine
    finally:
        idle.append(machine)


@contextmanager
def _module(llvm: Llvm, machine: int, text: str) -> Iterator[int]:
    context = llvm.call("ContextCreate")
    try:
        module = llvm.checked("ParseAssembly", context, text.encode())
        llvm.call("SetTarget", module, llvm.text("GetProcessTriple"))
        layout = llvm.call("CreateTargetMachineData", machine)
        llvm.call("SetDataLayout", module, llvm.text("CopyStringRepOfTargetData", layout))
        llvm.call("DisposeTargetData", layout)
        llvm.checked("VerifyModule", module)
        yield module
    finally:
        llvm.call("ContextDispose", context)


def _run_passes(
    llvm: Llvm, machine: int, module: int, passes: tuple[str, ...] = (), default: int | None = None
) -> None:
    """Runs one of LLVM's default pipelines, if any, and then some passes."""
    options = llvm.call("CreatePipelineTuningOptions")
    # Kernels and shaders spell out their own vectors.
    for name in ("LoopInterleaving", "LoopUnrolling", "LoopVectorization", "SLPVectorization"):
        llvm.call(f"PTOSet{name}", options, 0)
    builder = llvm.call("CreatePassBuilder", machine, options)
    if default is None:
        manager = llvm.call("CreateNewModulePassManager")
    else:
        manager = llvm.call("buildPerModuleDefaultPipeline", builder, default)
    for name in passes:
        marks_lifetimes = [1] if name == "AlwaysInliner" else []
        llvm.call(f"module_Add{name}Pass", manager, *marks_lifetimes)
    llvm.call("RunNewModulePassManager", manager, module, builder)
    llvm.call("DisposeNewModulePassManger", manager)
    llvm.call("DisposePassBuilder", builder)
    llvm.call("DisposePipelineTuningOptions", options)


def _emit(llvm: Llvm, machine: int, module: int, is_object: int) -> bytes:
    return llvm.take_bytes(llvm.checked("TargetMachineEmitToMemory", machine, module, is_object))


def _check_room(text: str) -> None:
    """LLVM aborts the process if an allocation fails."""
    needed = _LEAST_MEMORY + _MEMORY_PER_BYTE * len(text)
    if needed > (left := min(addresses_left(), memory_left())):
        raise MemoryError(f"compiling needs {needed >> 20} MiB, and the job has {int(left) >> 20}")


def compile_ir(name: str, text: str, level: int) -> bytes:
    dump(name, ".source.ll", text.encode)
    with entered() as llvm:
        making_room(lambda: _check_room(text))
        with _machine(llvm, _GENERATION_LEVEL) as machine, _module(llvm, machine, text) as module:
            if level == THOROUGH:
                _run_passes(llvm, machine, module, default=2)
            else:
                _run_passes(llvm, machine, module, _QUICK_PASSES)
                if "@llvm.coro" in text:  # their passes come only with a whole pipeline
                    _run_passes(llvm, machine, module, _AFTER_COROUTINES, default=0)
            dump(name, ".ll", lambda: llvm.text("PrintModuleToString", module))
            dump(name, ".s", lambda: _emit(llvm, machine, llvm.call("CloneModule", module), 0))
            return _emit(llvm, machine, module, 1)


def dump(name: str, ending: str, content: Callable[[], bytes]) -> None:
    if folder := settings().dump:
        os.makedirs(folder, exist_ok=True)
        with open(os.path.join(folder, re.sub(r"[^\w.]+", "-", name) + ending), "wb") as file:
            file.write(content())
