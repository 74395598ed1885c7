"""Translates one entry point of a SPIR-V module, as far as LLVM takes over."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import NamedTuple

from ..interface.root import Options
from ..jit.compiler import dump
from ..language.library import module_text
from ..settings import SettingError
from .errors import ShaderError
from .stages.stage import Stage

_INSTRUCTION_FAMILIES = """arithmetic atomics composites derivatives glsl images memory printing
ray_queries subgroups""".split()
_STAGES = {
    "GLCompute": ("compute", "ComputeStage"),
    "Vertex": ("vertex", "VertexStage"),
    "TessellationControl": ("tessellation", "ControlStage"),
    "TessellationEvaluation": ("tessellation", "EvaluationStage"),
    "Geometry": ("geometry", "GeometryStage"),
    "Fragment": ("fragment", "FragmentStage"),
}
_RAY_STAGE = ("ray_tracing", "RayStage")

for _family in _INSTRUCTION_FAMILIES:
    import_module(f"{__package__}.instructions.{_family}")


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


def stage_for(code: bytes, options: Options) -> Stage:
    module, name = _STAGES.get(options.model, _RAY_STAGE)
    kind: type[Stage] = getattr(import_module(f"{__package__}.stages.{module}"), name)
    return kind(code, options)


def translate(code: bytes, options: Options, label: str) -> Translation:
    """Whatever is wrong with a module comes to light here, and is named."""
    dump(label, ".spv", lambda: code)
    stage: Stage | None = None
    try:
        with _without_collecting():
            stage = stage_for(code, options)
            text = module_text(label, stage.emit)
        return Translation(text, stage.traits())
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
