"""Fences and semaphores that devices and processes share, as file descriptors.

Their numbers lie in a small file in memory. An import puts a new object behind the handle, so work
that was submitted before keeps the old one.
"""

import mmap
import os
from collections.abc import Sequence

from ...shim import vk
from ...shim.structs import (
    Pointer,
    VkFenceGetFdInfoKHR,
    VkImportFenceFdInfoKHR,
    VkImportSemaphoreFdInfoKHR,
    VkSemaphoreGetFdInfoKHR,
)
from ..devices.device import Device
from ..resources.pages import FilePages
from ..runtime.dispatch import entry
from ..runtime.errors import Misuse, VulkanError
from ..runtime.objects import live, required
from ..runtime.structs import memory_at
from . import sync

_KIND, _VALUE, _SIGNALS = range(3)  # the file's words
_KINDS = {"fence": b"pumice F", "binary semaphore": b"pumice B", "timeline semaphore": b"pumice T"}
_POLL_SECONDS = 0.0005
_OPAQUE = vk.EXTERNAL_SEMAPHORE_HANDLE_TYPE_OPAQUE_FD_BIT  # the same for fences


def _kind_of(counter: sync.Counter) -> str:
    if isinstance(counter, sync.Semaphore):
        return "timeline semaphore" if counter.timeline else "binary semaphore"
    return "fence"


class _Shared(sync.Counter):
    def __init__(self, old: sync.Counter, pages: FilePages, is_temporary: bool = False) -> None:
        self.device, self.instance, self.pages = old.device, old.instance, pages
        self.words = memory_at(pages.address, mmap.PAGESIZE).cast("Q")
        self.file_id = os.fstat(pages.file).st_ino
        self.handle, self.name, self.timeline = old.handle, old.name, "timeline" in _kind_of(old)
        permanent = (old.permanent or old) if isinstance(old, _Shared) else old
        self.permanent: sync.Counter | None = permanent if is_temporary else None
        live[self.handle], self.device.poll_seconds = self, _POLL_SECONDS

    def __del__(self) -> None:
        self.pages.release()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Shared) and other.file_id == self.file_id

    def __hash__(self) -> int:
        return self.file_id

    @property
    def value(self) -> int:
        return self.words[_VALUE]

    @value.setter
    def value(self, value: int) -> None:
        """Only a fence goes back. Two processes may signal a timeline at once."""
        os.lockf(self.pages.file, os.F_LOCK, 0)
        self.words[_VALUE] = max(value, self.value) if self.timeline else value
        os.lockf(self.pages.file, os.F_ULOCK, 0)

    def end_temporary_import(self) -> None:
        if self.permanent:
            live[self.handle] = self.permanent


class Fence(_Shared, sync.Fence):
    def unsignal(self) -> None:
        self.end_temporary_import()
        (self.permanent or self).value = 0


class Semaphore(_Shared, sync.Semaphore):
    @property
    def signals(self) -> int:
        return self.words[_SIGNALS]

    @signals.setter
    def signals(self, count: int) -> None:
        self.words[_SIGNALS] = count

    def to_wait(self, values: Sequence[int], index: int) -> int:
        self.end_temporary_import()
        return super().to_wait(values, index)


def _in_place_of(old: sync.Counter, pages: FilePages, is_temporary: bool = False) -> _Shared:
    return (Fence if isinstance(old, sync.Fence) else Semaphore)(old, pages, is_temporary)


def exportable(counter: sync.Counter) -> sync.Counter:
    counter.destroy()
    shared = _in_place_of(counter, FilePages.new(mmap.PAGESIZE, None))
    os.pwrite(shared.pages.file, _KINDS[_kind_of(counter)], 8 * _KIND)
    shared.value = counter.value
    return shared


def _export(counter: sync.Counter, handle_type: int, vuid: str) -> int:
    if not isinstance(counter, _Shared) or handle_type != _OPAQUE:
        message = f"{counter} was not created for export with the handle type {handle_type:#x}"
        raise Misuse(vuid, message, counter)
    return counter.pages.exported()


def _import(
    counter: sync.Counter, info: VkImportFenceFdInfoKHR | VkImportSemaphoreFdInfoKHR
) -> None:
    kind = _kind_of(counter)
    try:
        fits = info.handleType == _OPAQUE and os.pread(info.fd, 8, 8 * _KIND) == _KINDS[kind]
    except OSError:
        fits = False
    if not fits:
        message = f"file descriptor {info.fd} is not that of a {kind} which Pumice has exported"
        raise VulkanError(vk.ERROR_INVALID_EXTERNAL_HANDLE, message, counter)
    is_temporary = bool(info.flags & vk.SEMAPHORE_IMPORT_TEMPORARY_BIT)
    _in_place_of(counter, FilePages.imported(mmap.PAGESIZE, None, info.fd), is_temporary)


@entry
def vkGetFenceFdKHR(_: Device, info: VkFenceGetFdInfoKHR, file: Pointer[int]) -> None:
    fence = required(sync.Fence, info.fence)
    file[0] = _export(fence, info.handleType, "VkFenceGetFdInfoKHR-handleType-01453")


@entry
def vkGetSemaphoreFdKHR(_: Device, info: VkSemaphoreGetFdInfoKHR, file: Pointer[int]) -> None:
    semaphore = required(sync.Semaphore, info.semaphore)
    file[0] = _export(semaphore, info.handleType, "VkSemaphoreGetFdInfoKHR-handleType-01132")


@entry
def vkImportFenceFdKHR(_: Device, info: VkImportFenceFdInfoKHR) -> None:
    _import(required(sync.Fence, info.fence), info)


@entry
def vkImportSemaphoreFdKHR(_: Device, info: VkImportSemaphoreFdInfoKHR) -> None:
    _import(required(sync.Semaphore, info.semaphore), info)
