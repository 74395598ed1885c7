"""Shows pictures in an X window: through shared memory, or else through the connection."""

import ctypes
import os
import struct
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from typing import cast

from ....shim import vk
from ...resources.pages import FilePages
from ...runtime.errors import VulkanError
from ..screens import Screen, Size, Window

_pointer, _word = ctypes.c_void_p, ctypes.c_uint32
_Z_PIXMAP = 2
_REQUEST_HEADER = 32
_DEPTHS = (24, 32)
_LOCAL_SOCKET = 1  # AF_UNIX
_PASSES_FILES = (1, 2)  # the first version of MIT-SHM that does
_SIGNATURES: dict[str, tuple[type | None, list[type]]] = {
    "get_geometry": (_word, [_word]),
    "query_extension": (_word, [_word, ctypes.c_char_p]),
    "wait_for_reply": (_pointer, [_word, _pointer]),
    "request_check": (_pointer, [_word]),
    "generate_id": (_word, []),
    "get_file_descriptor": (_word, []),
    "get_maximum_request_length": (_word, []),
    "create_gc_checked": (_word, [_word, _word, _word, _pointer]),
    "free_gc_checked": (_word, [_word]),
    "put_image_checked": (_word, [*[_word] * 10, _pointer]),
    "shm_query_version": (_word, []),
    "shm_attach_fd_checked": (_word, [_word] * 3),
    "shm_detach_checked": (_word, [_word]),
    "shm_put_image_checked": (_word, [_word] * 15),
    "discard_reply": (None, [_word]),
    "flush": (_word, []),
}
_libc = ctypes.CDLL(None)


@cache
def _function(name: str) -> Callable[..., int]:
    library = ctypes.CDLL("libxcb-shm.so.0" if name.startswith("shm") else "libxcb.so.1")
    function, (result, parameters) = library[f"xcb_{name}"], _SIGNATURES[name]
    function.restype, function.argtypes = result, [_pointer, *parameters]
    return cast(Callable[..., int], function)


def connection_of(display: int) -> int:
    """The XCB connection under an Xlib display."""
    function = ctypes.CDLL("libX11-xcb.so.1").XGetXCBConnection
    function.restype, function.argtypes = _pointer, [_pointer]
    return int(function(display))


class XWindow(Window):
    """Its requests are checked ones, so their errors never reach the application's event loop."""

    def __init__(self, connection: int, window: int) -> None:
        self.connection, self.window, self.depth = connection, window, 0

    def call(self, name: str, *arguments: object) -> int:
        return _function(name)(self.connection, *arguments)

    def send(self, name: str, *arguments: object) -> None:
        self.call("discard_reply", self.call(f"{name}_checked", *arguments))

    def _reply(self, request: int, layout: str) -> tuple[int, ...]:
        """Empty if the request failed."""
        error = _pointer()
        reply = self.call("wait_for_reply", request, ctypes.byref(error))
        _libc.free(error)
        if not reply:
            return ()
        fields = struct.unpack(layout, ctypes.string_at(reply, struct.calcsize(layout)))
        _libc.free(_pointer(reply))
        return fields

    def ask_size(self) -> int:
        return self.call("get_geometry", self.window)

    def told_size(self, request: int) -> Size | None:
        """None once the window is gone."""
        if not (fields := self._reply(request, "=xB14xHH")):
            return None
        self.depth, width, height = fields
        return width, height

    def size(self) -> Size:
        if size := self.told_size(self.ask_size()):
            return size
        raise VulkanError(vk.ERROR_SURFACE_LOST_KHR)

    def is_supported(self) -> bool:
        return bool(self.size()) and self.depth in _DEPTHS

    def takes_files(self) -> bool:
        """Sending one where that cannot work would break the application's connection."""
        family, length = ctypes.c_uint16(), _word(2)
        socket = self.call("get_file_descriptor")
        _libc.getsockname(socket, ctypes.byref(family), ctypes.byref(length))
        if family.value != _LOCAL_SOCKET:
            return False
        if self._reply(self.call("query_extension", 7, b"MIT-SHM"), "=8xB") == (True,):
            with suppress(OSError):  # the library may be missing
                return self._reply(self.call("shm_query_version"), "=8xHH") >= _PASSES_FILES
        return False

    def share(self, picture: FilePages) -> int:
        """A segment, or 0 if the server refuses."""
        segment = self.call("generate_id")
        request = self.call("shm_attach_fd_checked", segment, os.dup(picture.file), True)
        error = self.call("request_check", request)
        _libc.free(_pointer(error))
        return 0 if error else segment

    def open(self, pictures: Sequence[FilePages], size: Size, mode: int, alpha: int) -> Screen:
        return _Screen(self, pictures, size)


class _Screen(Screen):
    """A question about the size follows each picture, so its answer says that it has been read."""

    def __init__(self, window: XWindow, pictures: Sequence[FilePages], size: Size) -> None:
        self.window, self.pictures, self.size = window, pictures, size
        self.status = vk.SUCCESS if window.size() == size else vk.ERROR_OUT_OF_DATE_KHR
        self.context = window.call("generate_id")
        window.send("create_gc", self.context, window.window, 0, None)
        shares = window.takes_files()
        self.segments = [window.share(each) if shares else 0 for each in pictures]
        self.questions: dict[int, int] = {}  # by image

    def _stream(self, pixels: int) -> None:
        window, (width, height) = self.window, self.size
        pitch = 4 * width
        rows = max((4 * window.call("get_maximum_request_length") - _REQUEST_HEADER) // pitch, 1)
        for top in range(0, height, rows):
            count = min(rows, height - top)
            place = (window.window, self.context, width, count, 0, top, 0, window.depth)
            window.send("put_image", _Z_PIXMAP, *place, count * pitch, pixels + top * pitch)

    def show(self, index: int) -> None:
        window = self.window
        if segment := self.segments[index]:
            place = (window.window, self.context, *self.size, 0, 0, *self.size, 0, 0, window.depth)
            window.send("shm_put_image", *place, _Z_PIXMAP, False, segment, 0)
        else:
            self._stream(self.pictures[index].address)
        self.questions[index] = window.ask_size()
        window.call("flush")

    def reclaim(self, candidates: Sequence[int], timeout: int) -> int:
        index = candidates[0]
        if index in self.questions:
            size = self.window.told_size(self.questions.pop(index))
            if size != self.size:
                self.status = vk.ERROR_OUT_OF_DATE_KHR if size else vk.ERROR_SURFACE_LOST_KHR
        return index

    def close(self) -> None:
        for question in self.questions.values():
            self.window.call("discard_reply", question)
        for segment in filter(None, self.segments):
            self.window.send("shm_detach", segment)
        self.window.send("free_gc", self.context)
        self.window.call("flush")
