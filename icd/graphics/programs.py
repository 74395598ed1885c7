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
    "Task": "task",
    "Mesh": "mesh",
    "Fragment": "fragment",
}
_LAST_FIRST = ("Mesh", "Geometry", "TessellationEvaluation", "Vertex")


class Drawer(Pipeline):
    """What can be bound for drawing."""

    bind_point = vk.PIPELINE_BIND_POINT_GRAPHICS
    linked: "Linked"


class Linked:
    """A shader depends on no state and no other shader, so linking compiles nothing."""

    def __init__(self, stages: Iterable[Shader], sample_shading: float = 0) -> None:
        shaders = {shader.options.model: shader for shader in stages}
        if ("Vertex" in shaders) == ("Mesh" in shaders):
            raise Misuse("", "drawing needs a vertex shader or a mesh shader, and not both")
        if ("TessellationControl" in shaders) != ("TessellationEvaluation" in shaders):
            raise Misuse("", "tessellation needs both a control and an evaluation shader")
        self.shaders, self.is_ready = shaders, False
        self.program = Program.new(sample_shading=sample_shading)
        self.address = address_of(self.program)
        if strangers := shaders.keys() - _STEPS.keys():
            raise Misuse("", f"a {min(strangers)} shader cannot be drawn with")

    def _linked_program(self) -> Program:
        program = Program.new(sample_shading=self.program.sample_shading)
        steps: dict[str, Step] = {model: getattr(program, _STEPS[model]) for model in self.shaders}
        for model, shader in self.shaders.items():
            steps[model].entry = shader.entry
            traits = memory_at(address_of(steps[model].traits), Traits.SIZE)
            traits[:] = shader.traits.to_bytes(Traits.SIZE, "little")
        control, evaluation = program.control.traits, program.evaluation.traits
        evaluation.flags |= control.flags & POINT_MODE
        for mode in ("vertices", "domain", "spacing", "winding"):
            setattr(evaluation, mode, getattr(control, mode) or getattr(evaluation, mode))
        program.last = next(steps[model] for model in _LAST_FIRST if model in steps).traits
        return program

    def want(self) -> None:
        for shader in self.shaders.values():
            shader.want()

    def prepare(self) -> None:
        """Waits for the code."""
        from ...kernels.raster.draws import run_draws

        if self.is_ready:
            return
        run_draws.load()
        program = self._linked_program()
        if "TessellationControl" in self.shaders:
            from ...kernels.raster.primitives.patches import run_patches

            program.run_patches = run_patches.address()
        if "Geometry" in self.shaders:
            from ...kernels.raster.primitives.geometry import run_geometry

            program.run_geometry = run_geometry.address()
        if "Mesh" in self.shaders:
            from ...kernels.raster.primitives.meshes import shade_meshes
            from ...kernels.raster.tasks import add_meshes

            program.add_meshes, program.shade_meshes = add_meshes.address(), shade_meshes.address()
        # All at once, since another thread may have come first, and be drawing with it by now.
        memory_at(self.address, Program.SIZE)[:] = memory_at(address_of(program), Program.SIZE)
        self.is_ready = True
