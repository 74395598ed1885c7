"""Follows the commands whose accesses are only known once they have run."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from ...kernels.language import duplicate
from ..acceleration.build_lists import BuildList
from ..acceleration.copies import Deserialization, Serialization, StructureCopy
from ..acceleration.micromaps import MicromapBuild
from ..execution.commands import Command, Execution, Run
from ..generated.commands import Generation
from ..graphics.draws import Draws
from ..graphics.rendering import Current
from ..pipelines.dispatches import Dispatches
from ..pipelines.pipeline import pipeline_of
from ..ray_tracing.launches import Launching
from . import launches, structures
from .feedback import touch_captured
from .generated import EXECUTING, touch_stream
from .shaders import run_marking
from .tracks import Followed, Track

# Each takes a run of its own kind.
_FOLLOWERS: dict[type[Run], Callable[[Track, Any], None]] = {
    Draws: launches.follow_draw,
    Dispatches: launches.follow_dispatch,
    Launching: launches.follow_launch,
    BuildList: structures.follow_builds,
    MicromapBuild: structures.follow_micromap_build,
    StructureCopy: structures.follow_copies,
    Serialization: structures.follow_serializations,
    Deserialization: structures.follow_deserializations,
}


def _run(
    execution: Execution, command: Command, run: Run, follow: Callable[[Track, Run], None]
) -> None:
    track = execution.parts[Followed].track
    track.begin(command.name)
    if execution.skips and isinstance(run, Draws | Dispatches):
        return
    if pipeline := pipeline_of(command):
        feedback = execution.parts[Current].feedback
        before = feedback and duplicate(feedback)
        follow(track, run)
        run_marking(execution, track, pipeline, run.execute)
        if before and feedback:
            touch_captured(track, before, feedback)
    else:
        run.execute(execution)
        follow(track, run)


def _run_generated(execution: Execution, name: str, generation: Generation) -> None:
    if not (generation.is_preprocessed or execution.skips):
        track = execution.parts[Followed].track
        track.begin(name)
        touch_stream(track, generation.stream, EXECUTING)
    generation.execute(execution, followed)


def followed(commands: Iterable[Command]) -> Iterator[Command]:
    for command in commands:
        kinds = [kind for kind in type(command.run).__mro__ if kind in _FOLLOWERS]
        if kinds:
            yield command._replace(
                action=_run, arguments=(command, command.run, _FOLLOWERS[kinds[0]])
            )
        elif isinstance(command.run, Generation):
            yield command._replace(action=_run_generated, arguments=(command.name, command.run))
        else:
            yield command
