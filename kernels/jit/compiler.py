"""Optimizes LLVM IR and turns it into an object file. Importing this loads LLVM."""

import os
import re
import threading
from collections.abc import Callable
from functools import cache

import llvmlite.binding as llvm

from ..settings import SettingError, settings

_LEVEL_FEATURES = {
    "x86-64": "sse2",
    "x86-64-v2": "sse2 sse4.1 sse4.2 popcnt",
    "x86-64-v3": "sse2 sse4.1 sse4.2 popcnt avx avx2 fma f16c bmi bmi2 lzcnt",
}
_lock = threading.RLock()  # a target machine serves one compilation at a time


@cache
def target() -> tuple[str, frozenset[str]]:
    """The CPU to compile for, and its features."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    host = frozenset(name for name, has in llvm.get_host_cpu_features().items() if has)
    cpu = settings().cpu
    if cpu == "host":
        return llvm.get_host_cpu_name(), host
    wanted = frozenset(_LEVEL_FEATURES[cpu].split())
    if missing := wanted - host:
        raise SettingError(f"PUMICE_CPU is {cpu}, but this CPU lacks {', '.join(sorted(missing))}")
    return cpu, wanted


@cache
def _machine(level: int) -> llvm.TargetMachine:
    cpu, features = target()
    flags = llvm.get_host_cpu_features().flatten() if settings().cpu == "host" else ""
    if "avx2" in features:
        # Without this, LLVM spells a masked gather out as eight branches.
        flags += ",+fast-gather"
    return llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
        cpu=cpu, features=flags.lstrip(","), opt=level, reloc="pic", codemodel="small"
    )


def compile_ir(name: str, text: str, level: int) -> bytes:
    """The object file for a module, at an optimization level of 1 to 3."""
    _dump(name, ".source.ll", lambda: text)
    with _lock, llvm.create_context() as context, llvm.parse_assembly(text, context) as parsed:
        machine = _machine(level)
        parsed.triple = machine.triple
        parsed.data_layout = str(machine.target_data)
        parsed.verify()
        _optimize(parsed, machine, level)
        _dump(name, ".ll", lambda: str(parsed))
        _dump(name, ".s", lambda: machine.emit_assembly(parsed.clone()))
        return bytes(machine.emit_object(parsed))


def _optimize(module: llvm.ModuleRef, machine: llvm.TargetMachine, level: int) -> None:
    options = llvm.create_pipeline_tuning_options(speed_level=level)
    # Kernels and shaders spell out their own vectors.
    options.loop_vectorization = options.slp_vectorization = False
    options.loop_interleaving = options.loop_unrolling = False
    with llvm.create_pass_builder(machine, options) as builder:
        manager = builder.getModulePassManager()
        manager.run(module, builder)
        # llvmlite's own close() leaks the pass manager.
        llvm.ffi.lib.LLVMPY_DisposeNewModulePassManger(manager)
        manager.detach()


def _dump(name: str, ending: str, text: Callable[[], str]) -> None:
    if folder := settings().dump:
        os.makedirs(folder, exist_ok=True)
        with open(os.path.join(folder, re.sub(r"[^\w.]+", "-", name) + ending), "w") as file:
            file.write(text())
