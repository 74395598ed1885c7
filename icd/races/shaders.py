"""What shaders touch, by the marks that they leave."""

import ctypes
from collections.abc import Callable

from ...kernels.interface import marks
from ...kernels.language import address_of
from ..acceleration.structures import structures_at
from ..devices.device import Device
from ..execution.commands import Execution
from ..pipelines.code import name_of_shader_at
from ..pipelines.pipeline import Pipeline
from ..runtime.parts import Part
from .bitmaps import take_pieces
from .footprints import Piece
from .messages import Origin
from .scopes import Use, use
from .structures import named_by, touch_structures
from .tracks import Track

_STAGES = {
    "Vertex": "VERTEX_SHADER",
    "TessellationControl": "TESSELLATION_CONTROL_SHADER",
    "TessellationEvaluation": "TESSELLATION_EVALUATION_SHADER",
    "Geometry": "GEOMETRY_SHADER",
    "Task": "TASK_SHADER",
    "Mesh": "MESH_SHADER",
    "Fragment": "FRAGMENT_SHADER",
    "GLCompute": "COMPUTE_SHADER",
}
_TYPES = {
    marks.UNIFORM_READ: ["UNIFORM_READ"],
    marks.SAMPLED_READ: ["SHADER_SAMPLED_READ"],
    marks.INPUT_READ: ["INPUT_ATTACHMENT_READ"],
    marks.STORAGE_READ: ["SHADER_STORAGE_READ"],
    marks.STORAGE_WRITE: ["SHADER_STORAGE_WRITE"],
    marks.ATOMIC_READ: ["SHADER_STORAGE_READ"],
    marks.ATOMIC_WRITE: ["SHADER_STORAGE_READ", "SHADER_STORAGE_WRITE"],
    marks.STRUCTURE_READ: ["ACCELERATION_STRUCTURE_READ"],
}
_NAMED = 3  # shaders of one kind, in a message


class _Marking(Part[Device]):
    """The queue that has the watch's lock has these."""

    def __init__(self, _: Device) -> None:
        self.marks = marks.Marks.new()


def _touch_scenes(
    track: Track, device: Device, reading: Use, pieces: list[Piece], shaders: tuple[str, ...]
) -> None:
    """A shader marks the first byte of a top level."""
    starts = {at for piece in pieces for at in piece.addresses() if structures_at(device, at)}
    for role in ("a top level", "a bottom level", "a micromap"):
        touch_structures(track, reading, starts, role, shaders)
        starts = named_by(device, starts)


def _tell_of_shared(track: Track, race: marks.SharedRace) -> None:
    place = ctypes.string_at(race.place).decode().format(shader=name_of_shader_at(race.place))
    earlier, later = (
        "writes" if each else "reads" for each in (race.earlier_writes, race.later_writes)
    )
    track.finder.teller.tell(
        place,
        f"{Origin(track.name, track.labels)}: {place}invocation {race.later} {later} shared memory "
        f"at offset {race.offset}, with no order after invocation {race.earlier}, which {earlier} "
        "it. Between them, put a barrier() of the workgroup.",
    )


def run_marking(
    execution: Execution, track: Track, pipeline: Pipeline, run: Callable[[Execution], None]
) -> None:
    marked, watch = execution.device.parts[_Marking].marks, pipeline.watch
    with watch.lock:
        watch.report.marks = address_of(marked)
        try:
            run(execution)
        finally:
            found = take_pieces(marked)
        if marked.shared_race.place:
            _tell_of_shared(track, marked.shared_race)
            marked.shared_race.place = 0
    for key in sorted(
        found, key=lambda each: each % marks.KINDS in (marks.STORAGE_WRITE, marks.ATOMIC_WRITE)
    ):
        model, kind = marks.MODELS[key // marks.KINDS], key % marks.KINDS
        names = dict.fromkeys(each.name for each in pipeline.shaders if each.options.model == model)
        shaders = (*names,) if len(names) <= _NAMED else (f"one of {len(names)} {model} shaders",)
        for type_ in _TYPES[kind]:
            how = use(_STAGES.get(model, "RAY_TRACING_SHADER"), type_)
            how = how._replace(is_atomic=kind in (marks.ATOMIC_READ, marks.ATOMIC_WRITE))
            if kind == marks.STRUCTURE_READ:
                _touch_scenes(track, execution.device, how, found[key], shaders)
            else:
                track.touch_pieces(how, found[key], shaders=shaders)
