"""Binding a pipeline, and passing what is bound on to a launch."""

from typing import Generic, NamedTuple, TypeVar

from ...kernels.interface.root import Root
from ...kernels.language import address_of
from ...kernels.limits import PUSH_CONSTANT_BYTES
from ..descriptors.sets import BindPoints, BoundSet
from ..execution.commands import CommandBuffer
from ..runtime.dispatch import entry
from ..runtime.errors import Misuse
from ..runtime.structs import MEMORY
from .pipeline import Pipeline

_Pipeline = TypeVar("_Pipeline", bound="Pipeline")


class Bound(NamedTuple, Generic[_Pipeline]):
    """What a recorded launch runs with, and so must keep alive."""

    pipeline: _Pipeline
    sets: tuple[BoundSet, ...]


def fill_root(commands: CommandBuffer, kind: type[_Pipeline], root: Root) -> Bound[_Pipeline]:
    """Copies the state that is bound for a kind of pipeline into a launch."""
    bindings = commands.parts[BindPoints].at[kind.bind_point]
    if not isinstance(bindings.pipeline, kind):
        raise Misuse("", f"no pipeline is bound in {commands}", commands)
    for number, (memory, offsets) in bindings.sets.items():
        root.sets[number] = memory.address
        if offsets:
            root.dynamic_offsets[number] = offsets.buffer_info()[0]
    start = address_of(root.push_constants)
    MEMORY[start : start + PUSH_CONSTANT_BYTES] = commands.push_constants
    root.report = address_of(bindings.pipeline.watch.report)
    return Bound(bindings.pipeline, tuple(bindings.sets.values()))


@entry
def vkCmdBindPipeline(commands: CommandBuffer, bind_point: int, pipeline: Pipeline) -> None:
    pipeline.bound(commands)
    commands.parts[BindPoints].at[bind_point].pipeline = pipeline
