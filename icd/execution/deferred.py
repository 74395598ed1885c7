"""Deferred host operations. The first thread to join leads the work, and the others help it."""

from ...kernels.language import address_of
from ...kernels.process.locks import new_lock
from ...kernels.process.threads import thread_count
from ...kernels.threads import background
from ...kernels.threads.pool import workers
from ...kernels.threads.team import Team, dismiss, help_team
from ...shim import vk
from ..devices.device import Device, DeviceChild
from ..runtime.dispatch import destroys, entry
from ..runtime.errors import Misuse, report
from .observers import Work


class DeferredOperation(DeviceChild):
    def __init__(self, device: Device) -> None:
        super().__init__(device)
        self.lock = new_lock()
        self.result = vk.SUCCESS
        self.command = ""
        self.compiles = False  # then those who help take on shaders, and not loops
        self.work: Work | None = None  # until a thread takes it
        self.team: Team | None = None  # until the work is complete

    def join(self) -> None:
        with self.lock:
            work, self.work, team = self.work, None, self.team
        if team is None:
            return
        if work is None:
            if self.compiles:
                background.assist(lambda: self.team is team)
            else:
                help_team(address_of(team))
            return
        try:
            result = work(address_of(team)) or vk.SUCCESS
        except BaseException as error:
            result = report(self.instance, self.command, error)
        self.result, self.team = result, None
        if self.compiles:
            background.wake()
        else:
            dismiss(address_of(team))


def run_or_defer(
    operation: DeferredOperation | None,
    command: str,
    work: Work,
    is_small: bool = False,
    compiles: bool = False,
) -> int | None:
    """Small work is done at once, which is quicker than joining it."""
    if operation is None:
        return work(workers())
    if operation.team is not None:
        vuid = f"{command}-deferredOperation-03678"
        raise Misuse(vuid, f"{operation} has not completed its last command", operation)
    if is_small:
        operation.result = work(0) or vk.SUCCESS
        return operation.result or vk.OPERATION_NOT_DEFERRED_KHR
    if not compiles:
        help_team.load()
        dismiss.load()
    with operation.lock:
        operation.command, operation.work, operation.team = command, work, Team.new()
        operation.result, operation.compiles = vk.NOT_READY, compiles
    return vk.OPERATION_DEFERRED_KHR


destroys("vkDestroyDeferredOperationKHR")


@entry
def vkCreateDeferredOperationKHR(device: Device) -> DeferredOperation:
    return DeferredOperation(device)


@entry
def vkDeferredOperationJoinKHR(_: Device, operation: DeferredOperation) -> None:
    operation.join()


@entry
def vkGetDeferredOperationResultKHR(_: Device, operation: DeferredOperation) -> int:
    return operation.result


@entry
def vkGetDeferredOperationMaxConcurrencyKHR(_: Device, operation: DeferredOperation) -> int:
    return 0 if operation.team is None else thread_count()
