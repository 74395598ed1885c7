"""Translates one entry point of a SPIR-V module, as far as LLVM takes over."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from importlib import import_module
from typing import NamedTuple

from ..interface.root import Options
from ..jit.compiler import dump
from ..language.library import module_text
from ..settings import SettingError
from .analysis.program import Program
from .depth import NeedsDeepStack, allow_depth, on_deep_stack
from .errors import ShaderError
from .reading import support
from .reading.constants import FloatModes
from .reading.module import EntryPoint, Module
from .screening import variables_if_plain
from .stages.stage import Stage

_STAGES = {
    "GLCompute": ("compute", "ComputeStage"),
    "Vertex": ("vertex", "VertexStage"),
    "TessellationControl": ("tessellation", "ControlStage"),
    "TessellationEvaluation": ("tessellation", "EvaluationStage"),
    "Geometry": ("geometry", "GeometryStage"),
    "Task": ("mesh", "TaskStage"),
    "Mesh": ("mesh", "MeshStage"),
    "Fragment": ("fragment", "FragmentStage"),
}
_RAY_STAGE = ("ray_tracing", "RayStage")
_KEPT_MODULES = 8  # so that one with many entry points or specializations is read once


class Translation(NamedTuple):
    text: str  # LLVM IR
    traits: int


@contextmanager
def _without_collecting() -> Iterator[None]:
    """Translating makes many small objects and little garbage."""
    collects = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collects:
            gc.enable()


@lru_cache(_KEPT_MODULES)
def _read(code: bytes) -> Module:
    return Module(code)


@lru_cache(_KEPT_MODULES)
def _specialized(code: bytes, values: tuple[tuple[int, bytes], ...], modes: FloatModes) -> Module:
    return _read(code).specialized(dict(values), modes)


def _entry_point(code: bytes, options: Options) -> tuple[Module, EntryPoint]:
    if not (entry := _read(code).entry_points.get((options.model, options.entry_point))):
        raise ShaderError(f"it has no {options.model} entry point named {options.entry_point!r}")
    modes = (tuple(entry.modes.get(name, ())) for name in ("RoundingModeRTZ", "DenormFlushToZero"))
    module = _specialized(code, options.specialization, FloatModes(*modes)).own_copy()
    allow_depth(module.depth, "arrays and structs")  # another thread may have read it
    for mode in entry.modes:
        support.EXECUTION_MODES.require(mode)
    return module, entry


def _stage_kind(model: str) -> type[Stage]:
    """Importing it also registers the instructions that only it has."""
    module, name = _STAGES.get(model, _RAY_STAGE)
    kind: type[Stage] = getattr(import_module(f"{__package__}.stages.{module}"), name)
    return kind


def stage_for(code: bytes, options: Options) -> Stage:
    module, entry = _entry_point(code, options)
    kind = _stage_kind(options.model)
    program = Program(module, entry.function, options.checked, kind.meeting_ops(options))
    return kind(program, entry, options)


def is_sure_to_translate(code: bytes, options: Options) -> bool:
    """If the module is valid. The stage tries its part on a stand-in with no code."""
    with suppress(Exception), _without_collecting():
        (module, entry), kind = _entry_point(code, options), _stage_kind(options.model)
        if (variables := variables_if_plain(module, entry.function)) is not None:
            stage = kind(Program.touching(module, entry.function, variables), entry, options)
            stage.starts_work = False
            module_text("stand-in", stage.emit_shader)
            stage.traits()
            stage.release()
            return True
    return False


def translate(code: bytes, options: Options, label: str) -> Translation:
    """Whatever is wrong with a module comes to light here, and is named."""
    dump(label, ".spv", lambda: code)
    stage: Stage | None = None
    try:
        with _without_collecting():
            stage = stage_for(code, options)
            text = module_text(label, stage.emit)
            traits = stage.traits()
            stage.release()
        return Translation(text, traits)
    except NeedsDeepStack:
        return on_deep_stack(lambda: translate(code, options, label))
    except (ShaderError, MemoryError, SettingError):
        raise
    except Exception as error:
        translator = getattr(stage, "translator", None)
        place = f" at or after Op{translator.instruction.op}" if translator else ""
        detail = " ".join(str(error).split())[:300]
        raise ShaderError(
            f"an internal fault in Pumice's compiler{place} ({type(error).__name__}: {detail}). "
            "Please report it, unless spirv-val rejects the module"
        ) from error
