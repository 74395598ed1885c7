"""The shaders that a draw runs, from a pipeline or from shader objects."""

from collections.abc import Iterable

from ...kernels.language import address_of
from ...kernels.raster.state import POINT_MODE, Program, Step, Traits
from ...shim import vk
from ..pipelines.code import Shader
from ..pipelines.pipeline import Pipeline
from ..runtime.errors import Misuse
from ..runtime.structs import memory_at

# The field of a Program for each execution model.
_STEPS = {
    "Vertex": "vertex",
    "TessellationControl": "control",
    "TessellationEvaluation": "evaluation",
    "Geometry": "geometry",
    "Fragment": "fragment",
}


class Drawer(Pipeline):
    """What can be bound for drawing."""

    bind_point = vk.PIPELINE_BIND_POINT_GRAPHICS
    linked: "Linked"


class Linked:
    """A shader depends on no state and no other shader, so linking compiles nothing."""

    def __init__(self, stages: Iterable[Shader], sample_shading: float = 0) -> None:
        shaders = {shader.options.model: shader for shader in stages}
        if "Vertex" not in shaders:
            raise Misuse("", "drawing needs a vertex shader")
        if ("TessellationControl" in shaders) != ("TessellationEvaluation" in shaders):
            raise Misuse("", "tessellation needs both a control and an evaluation shader")
        self.shaders, self.is_ready = shaders, False
        self.program = program = Program.new(sample_shading=sample_shading)
        self.address = address_of(program)
        for model, shader in shaders.items():
            start = address_of(self._step(model).traits)
            memory_at(start, Traits.SIZE)[:] = shader.traits.to_bytes(Traits.SIZE, "little")
        control, evaluation = program.control.traits, program.evaluation.traits
        evaluation.flags |= control.flags & POINT_MODE
        for mode in ("vertices", "domain", "spacing", "winding"):
            setattr(evaluation, mode, getattr(control, mode) or getattr(evaluation, mode))
        last = next(
            each for each in ("Geometry", "TessellationEvaluation", "Vertex") if each in shaders
        )
        program.last = self._step(last).traits

    def _step(self, model: str) -> Step:
        if model not in _STEPS:
            raise Misuse("", f"a {model} shader cannot be drawn with")
        step: Step = getattr(self.program, _STEPS[model])
        return step

    def want(self) -> None:
        for shader in self.shaders.values():
            shader.want()

    def prepare(self) -> None:
        """Waits for the code."""
        from ...kernels.raster.draws import run_draws

        run_draws.load()
        if "TessellationControl" in self.shaders:
            from ...kernels.raster.primitives.patches import run_patches

            self.program.run_patches = run_patches.address()
        if "Geometry" in self.shaders:
            from ...kernels.raster.primitives.geometry import run_geometry

            self.program.run_geometry = run_geometry.address()
        for model, shader in self.shaders.items():
            self._step(model).entry = shader.entry
        self.is_ready = True
