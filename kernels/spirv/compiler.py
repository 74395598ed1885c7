"""Compiles one entry point of a SPIR-V module."""

from importlib import import_module

from ..interface.root import TRAITS, Options
from ..language import u64
from ..language.emitter import Module
from ..language.library import compile_module
from ..settings import SettingError
from .errors import ShaderError
from .stages.stage import Stage

_INSTRUCTION_FAMILIES = """arithmetic atomics composites glsl images memory printing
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


def compile_shader(code: bytes, options: Options, label: str) -> bytes:
    """The object file. Whatever goes wrong on the way is the module's fault, and is named."""
    module, name = _STAGES.get(options.model, _RAY_STAGE)
    stage: Stage | None = None

    def emit(target: Module) -> None:
        assert stage
        stage.emit(target)
        with target.define(TRAITS, u64, []) as function:
            function.end(f"ret {u64(stage.traits())}")

    try:
        stage = getattr(import_module(f"{__package__}.stages.{module}"), name)(code, options)
        return compile_module(label, emit, 2)
    except (ShaderError, MemoryError, SettingError):
        raise
    except Exception as error:
        translator = getattr(stage, "translator", None)
        place = f" at or after Op{translator.instruction.op}" if translator else ""
        detail = " ".join(str(error).split())[:300]
        raise ShaderError(f"it is malformed{place} ({type(error).__name__}: {detail})") from error
