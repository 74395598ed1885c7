"""Says in which command, and in which shader, a fault happened. shim/endings.c asks."""

import signal
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from ...kernels.process.memos import cache
from ...kernels.process.threads import current_thread
from ...kernels.settings import settings
from ...shim.endings import Fault, count_commands, explain_faults
from ..execution.queues import Queue
from ..pipelines.code import Shader
from ..pipelines.pipeline import pipeline_of
from ..runtime.errors import log
from ..runtime.objects import live
from ..runtime.structs import memory_at
from .compiling import host_commands


@cache
def start() -> None:
    explain_faults(_explain)


@contextmanager
def host_command(name: str) -> Iterator[None]:
    host_commands[current_thread()] = name
    count_commands(int(settings().explain))
    try:
        yield
    finally:
        count_commands(-settings().explain)
        del host_commands[current_thread()]


def _stack_words(top: int) -> Sequence[int]:
    with open("/proc/self/maps", "rb") as mappings:
        for line in mappings:
            start, end = (int(each, 16) for each in line.split()[0].split(b"-"))
            if start <= top < end and line.split()[1].startswith(b"r"):
                return memory_at(top & ~7, end - (top & ~7)).cast("Q")
    return ()


def _innermost_shader(fault: Fault, shaders: Sequence[Shader]) -> Shader | None:
    """The one that faulted, or else the one that called the kernel that did.

    Generated code has no frame pointers, so this takes the first word on the stack that points
    into a shader and is not its entry.
    """
    extents = {shader: shader.code.extent for shader in shaders if shader.done}
    entries = {entry for shader in extents for entry in shader.code.functions.values()}
    pages = {at >> 12: each for each, extent in extents.items() for at in extent[::4096]}
    if found := pages.get(fault.instruction >> 12):
        return found
    words = _stack_words(fault.stack) if pages else ()
    return next((pages[at >> 12] for at in words if at >> 12 in pages and at not in entries), None)


def _place(fault: Fault) -> str | None:
    if fault.thread in host_commands:
        return host_commands[fault.thread]
    queues = [each for each in list(live.values()) if isinstance(each, Queue) and each.running]
    queues = [each for each in queues if each.thread == fault.thread] or queues
    commands = [command for queue in queues if (command := queue.running)]
    launches = [(each.name, pipeline) for each in commands if (pipeline := pipeline_of(each))]
    culprit = _innermost_shader(fault, [each for _, used in launches for each in used.shaders])
    for name, pipeline in launches:
        if not culprit or culprit in pipeline.shaders:
            names = " or ".join(
                shader.name for shader in ([culprit] if culprit else pipeline.shaders)
            )
            return f"{name}: {names}" + (f" of {pipeline}" if pipeline.name else "")
    busy = [*(each.name for each in commands), *host_commands.values()]
    return " or ".join(dict.fromkeys(busy)) or None


def _explain(fault: Fault) -> bool:
    if place := _place(fault):
        cause = f"{signal.Signals(fault.signal).name} at address {fault.address:#x}"
        hint = "" if settings().check else ". `pumice run --check` may find the cause"
        log(None, "error", f"crash in {place}: {cause}{hint}")
    return bool(place)
