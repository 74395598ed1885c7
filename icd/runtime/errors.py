"""Errors, and the messages that name their causes."""

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

from ...kernels.process.allowance import exhaustion
from ...kernels.process.messages import say
from ...kernels.settings import settings
from ...shim import vk

if TYPE_CHECKING:
    from .objects import Object

_SEVERITIES = {
    "error": vk.DEBUG_UTILS_MESSAGE_SEVERITY_ERROR_BIT_EXT,
    "warning": vk.DEBUG_UTILS_MESSAGE_SEVERITY_WARNING_BIT_EXT,
    "info": vk.DEBUG_UTILS_MESSAGE_SEVERITY_INFO_BIT_EXT,
}

listeners: list[Callable[[str, str], None]] = []  # each is told every message's level and text


class Audience:
    """An instance, as far as messages go."""

    def __init__(self) -> None:
        # Each takes a severity, a message, the objects that it is about, and a VUID.
        self.messengers: list[Callable[[int, str, Sequence[Object], str], None]] = []


class VulkanError(Exception):
    """Ends a command with a result code. Without a message, it is an ordinary answer."""

    def __init__(self, result: int, message: str = "", *objects: "Object", vuid: str = "") -> None:
        super().__init__(message)
        self.result, self.objects, self.vuid = result, objects, vuid


class Misuse(VulkanError):
    """The application broke a rule, named by its VUID where the specification has one."""

    def __init__(self, vuid: str, message: str, *objects: "Object") -> None:
        prefixed = vuid and f"VUID-{vuid}"
        super().__init__(vk.ERROR_VALIDATION_FAILED, message, *objects, vuid=prefixed)


def log(
    instance: Audience | None,
    level: str,
    message: str,
    objects: Sequence["Object"] = (),
    vuid: str = "",
) -> None:
    """Writes to standard error, and tells the instance's debug messengers."""
    say(level, message + (f" [{vuid}]" if vuid else ""))
    for listener in listeners:
        listener(level, message)
    for messenger in list(instance.messengers) if instance else ():
        messenger(_SEVERITIES[level], message, objects, vuid)


def note_fault() -> None:
    """In checked mode, makes `pumice run` fail whatever the program does about it."""
    if settings().check and settings().verdict:
        with suppress(OSError), open(os.open(settings().verdict, os.O_WRONLY), "wb") as file:
            file.write(b"!")


def report(instance: Audience | None, command: str, error: BaseException) -> int:
    """Tells of an exception in a command, and gives the result code that stands for it."""
    if isinstance(error, Misuse):
        note_fault()
    if isinstance(error, VulkanError):
        if str(error):
            log(instance, "error", f"{command}: {error}", error.objects, error.vuid)
        return error.result
    if lack := exhaustion(error):
        log(instance, "error", f"{command}: out of host memory. {lack}")
        return vk.ERROR_OUT_OF_HOST_MEMORY
    if isinstance(error, KeyboardInterrupt):
        from ...kernels.process.threads import interrupt_host_soon

        interrupt_host_soon()
        return vk.ERROR_UNKNOWN
    import traceback

    detail = "".join(traceback.format_exception(error)).rstrip()
    log(
        instance,
        "error",
        f"{command} failed on invalid arguments or a bug in the driver:\n{detail}",
    )
    return vk.ERROR_UNKNOWN


def shader_printed(instance: Audience, message: str) -> None:
    with suppress(OSError):
        os.write(2, message.removesuffix("\n").encode(errors="replace") + b"\n")
    for messenger in list(instance.messengers):
        messenger(_SEVERITIES["info"], message, (), "DEBUG-PRINTF")
