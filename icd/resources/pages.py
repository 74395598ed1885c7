"""Where the bytes of device memory come from."""

import ctypes
import errno
import mmap
import os
from collections.abc import Callable
from contextlib import suppress

from ...kernels.process.allowance import allows_file
from ...kernels.process.locks import new_lock
from ...kernels.process.threads import making_room
from ...shim import vk
from ..devices.offers.sizes import ALIGNMENT, SPARSE_BLOCK
from ..runtime.errors import VulkanError

_SLACK = 64  # forgives a shader that reads a little past the end of a buffer
_MAPPED_FROM = 1 << 16  # smaller allocations come from the C heap
_HUGE_PAGE = 2 << 20
_PRIVATE = mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS
_SHARED = mmap.MAP_SHARED | mmap.MAP_ANONYMOUS
_FIXED, _NO_RESERVE, _FIXED_NOREPLACE = 0x10, 0x4000, 0x100000
_MS_ASYNC = 1
_MOVE_THERE = 3  # MREMAP_MAYMOVE | MREMAP_FIXED

_word, _int = ctypes.c_uint64, ctypes.c_int
_libc = ctypes.CDLL(None, use_errno=True)
for _name, _types in {
    "mmap": (_word, _word, _int, _int, _int, _word),
    "mremap": (_word, _word, _word, _int, _word),
    "munmap": (_word, _word),
    "msync": (_word, _word, _int),
    "madvise": (_word, _word, _int),
    "aligned_alloc": (_word, _word),
    "free": (_word,),
}.items():
    getattr(_libc, _name).argtypes, getattr(_libc, _name).restype = _types, ctypes.c_int64


def _allocated(allocate: Callable[[], int]) -> int:
    """The address that a function of the C library gives, or 0. Spare threads make room for it."""

    def attempt() -> int:
        if (start := allocate()) <= 0 and ctypes.get_errno() == errno.ENOMEM:
            raise MemoryError
        return max(start, 0)

    try:
        return making_room(attempt)
    except MemoryError:
        return 0


def _map(size: int, flags: int, start: int = 0, file: int = -1) -> int:
    """Gives 0 on failure."""
    access = mmap.PROT_READ | mmap.PROT_WRITE
    mapped = _allocated(lambda: _libc.mmap(start, size, access, flags, file, 0))
    if mapped and start and mapped != start:  # old kernels take the address as a hint
        _libc.munmap(mapped, size)
        return 0
    return mapped


def is_mapped(start: int, size: int) -> bool:
    """Whether these bytes are part of the process at all."""
    page = start - start % mmap.PAGESIZE
    return start + size < 1 << 63 and not _libc.msync(page, start + size - page, _MS_ASYNC)


def drop_pages(start: int, size: int) -> None:
    """Private ones then read as zero."""
    _libc.madvise(start, size, mmap.MADV_DONTNEED)


class _Replay:
    """Pages that are to be replayed go far from all that Linux hands out unasked."""

    lock = new_lock()
    end = 0x2000_0000_0000

    @classmethod
    def map(cls, size: int, flags: int, wanted: int, file: int) -> int:
        with cls.lock:
            start = _map(size, flags | _FIXED_NOREPLACE, wanted or cls.end, file)
            if wanted and not start:
                message = f"the address {wanted:#x} is taken, or was never captured"
                raise VulkanError(vk.ERROR_INVALID_OPAQUE_CAPTURE_ADDRESS, message)
            if start:
                cls.end = max(cls.end, start + size + -size % _HUGE_PAGE)
            return start


def _padded(size: int) -> int:
    return size + _SLACK + -(size + _SLACK) % ALIGNMENT


class Pages:
    """Memory that the application owns."""

    has_slack = False  # after its end
    is_fresh = False  # whether nobody has given it any content
    is_shared = False  # only then can it appear at a second address

    def __init__(self, address: int) -> None:
        if not address:
            raise VulkanError(vk.ERROR_OUT_OF_DEVICE_MEMORY)
        self.address = address

    def release(self) -> None:
        pass

    def fill_lazily(self, block: bytes) -> bool:
        """Repeats whole pages of bytes all over it, if that can be done without using memory."""
        return False


class _HeapPages(Pages):
    has_slack = is_fresh = True

    def __init__(self, size: int) -> None:
        super().__init__(_allocated(lambda: _libc.aligned_alloc(ALIGNMENT, _padded(size))))
        ctypes.memset(self.address, 0, _padded(size))

    def release(self) -> None:
        _libc.free(self.address)


class _Mapping(Pages):
    """`replay_at` is a captured address, or 0 for one that can be captured."""

    has_slack = True

    def __init__(self, size: int, flags: int, replay_at: int | None, file: int = -1) -> None:
        self.size = size = _padded(size)
        super().__init__(
            _map(size, flags, 0, file)
            if replay_at is None
            else _Replay.map(size, flags, replay_at, file)
        )
        self.start = self.address

    def release(self) -> None:
        _libc.munmap(self.start, self.size)


class OwnPages(_Mapping):
    """Private pages can be huge, and a forked child gets a copy. Shared ones need no file."""

    is_fresh = True

    def __init__(self, size: int, replay_at: int | None, is_shared: bool) -> None:
        super().__init__(size, _SHARED if is_shared else _PRIVATE, replay_at)
        self.is_shared, self.process = is_shared, os.getpid()
        if size >= _HUGE_PAGE:
            _libc.madvise(self.address, self.size, mmap.MADV_HUGEPAGE)

    def fill_lazily(self, block: bytes) -> bool:
        """Maps one file again and again. A page is copied when it is first written."""
        if self.is_shared or self.size < 4 * _HUGE_PAGE or not allows_file(_HUGE_PAGE):
            return False
        with suppress(OSError), open(os.memfd_create("pumice"), "wb") as file:
            file.write(block * (_HUGE_PAGE // len(block)))
            file.flush()
            flags, end = mmap.MAP_PRIVATE | _FIXED, self.address + self.size
            starts = range(self.address, end, _HUGE_PAGE)
            return all(_map(min(end - at, _HUGE_PAGE), flags, at, file.fileno()) for at in starts)
        return False

    def share(self) -> None:
        """Puts shared pages in the place of private ones. What is written meanwhile may be lost."""
        twin = Pages(_map(self.size, _SHARED)).address
        ctypes.memmove(twin, self.address, self.size)
        if _libc.mremap(twin, self.size, self.size, _MOVE_THERE, self.address) != self.address:
            _libc.munmap(twin, self.size)
            raise VulkanError(vk.ERROR_OUT_OF_DEVICE_MEMORY)
        self.is_shared = True

    def release(self) -> None:
        # A sparse resource that is still bound would keep them all. A child leaves them alone.
        if self.is_shared and self.process == os.getpid():
            _libc.madvise(self.address, self.size, mmap.MADV_REMOVE)
        super().release()


class FilePages(_Mapping):
    """Memory that other devices and processes can import. It owns the file descriptor."""

    is_shared = True

    def __init__(self, size: int, replay_at: int | None, file: int) -> None:
        super().__init__(size, mmap.MAP_SHARED, replay_at, file)
        self.file = file

    @classmethod
    def new(cls, size: int, replay_at: int | None) -> "FilePages":
        if not allows_file(_padded(size)):
            message = f"memory for export is a file, and {size} bytes pass the limit on those"
            raise VulkanError(vk.ERROR_OUT_OF_DEVICE_MEMORY, message)
        try:
            file = os.memfd_create("pumice")
        except OSError as error:
            message = f"memory for export needs a file descriptor: {error.strerror}"
            raise VulkanError(vk.ERROR_OUT_OF_HOST_MEMORY, message) from None
        try:
            os.ftruncate(file, _padded(size))
            return cls(size, replay_at, file)
        except BaseException:
            os.close(file)
            raise

    @classmethod
    def imported(cls, size: int, replay_at: int | None, file: int) -> "FilePages":
        try:
            fits = os.fstat(file).st_size >= _padded(size)
        except OSError:
            fits = False
        if not fits:
            message = f"file descriptor {file} is not exported memory of {size} bytes"
            raise VulkanError(vk.ERROR_INVALID_EXTERNAL_HANDLE, message)
        return cls(size, replay_at, file)

    def exported(self) -> int:
        """Another descriptor of the file."""
        try:
            return os.dup(self.file)
        except OSError as error:
            raise VulkanError(vk.ERROR_TOO_MANY_OBJECTS, str(error.strerror)) from None

    def release(self) -> None:
        super().release()
        os.close(self.file)


class SparsePages(_Mapping):
    """The addresses of a sparse resource. Unbound parts cost memory only once they are written."""

    def __init__(self, size: int, replay_at: int | None) -> None:
        super().__init__(size + SPARSE_BLOCK, _PRIVATE | _NO_RESERVE, replay_at)
        self.address += -self.address % SPARSE_BLOCK

    def bind(self, offset: int, size: int, source: int | None) -> None:
        """Shows the shared pages at the address `source` here too, or else none."""
        start = self.address + offset
        if source is None:
            placed = _map(size, _PRIVATE | _NO_RESERVE | _FIXED, start)
        else:
            placed = _libc.mremap(source, 0, size, _MOVE_THERE, start)  # 0 keeps the original
        if placed != start:
            message = "Linux refused one more mapping; its limit is vm.max_map_count"
            raise VulkanError(vk.ERROR_OUT_OF_DEVICE_MEMORY, message)


def new_pages(size: int, replay_at: int | None = None, is_shared: bool = False) -> Pages:
    """Zeroed, and aligned for any resource."""
    if size < _MAPPED_FROM and replay_at is None and not is_shared:
        return _HeapPages(size)
    return OwnPages(size, replay_at, is_shared)
