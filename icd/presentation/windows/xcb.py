"""Shows pictures in an X window: through shared memory, or else through the connection."""

import ctypes
import os
import select
import struct
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import cast

from ....kernels.process.memos import cache
from ....shim import vk
from ...resources.pages import FilePages
from ...runtime.errors import VulkanError
from ..screens import Deadline, Screen, Size, Window
from .visuals import fitting_visuals

_pointer, _word = ctypes.c_void_p, ctypes.c_uint32
_Z_PIXMAP = 2
_INPUT_ONLY = 2  # a class of windows
_REQUEST_HEADER = 32
_PLANE_MASK, _FOREGROUND = 2, 4  # values of a graphics context
_ALPHA, _COLOUR = 0xFF000000, 0x00FFFFFF
_LONGEST_POLL = 2  # milliseconds; another thread may take a reply off the socket
_LOCAL_SOCKET = 1  # AF_UNIX
_PASSES_FILES = (1, 2)  # the first version of MIT-SHM that does
_SIGNATURES: dict[str, tuple[type | None, list[type]]] = {
    "get_setup": (_pointer, []),
    "get_geometry": (_word, [_word]),
    "get_window_attributes": (_word, [_word]),
    "query_extension": (_word, [_word, ctypes.c_char_p]),
    "wait_for_reply": (_pointer, [_word, _pointer]),
    "poll_for_reply": (_word, [_word, _pointer, _pointer]),
    "request_check": (_pointer, [_word]),
    "generate_id": (_word, []),
    "get_file_descriptor": (_word, []),
    "get_maximum_request_length": (_word, []),
    "create_gc_checked": (_word, [_word, _word, _word, _pointer]),
    "free_gc_checked": (_word, [_word]),
    "poly_fill_rectangle_checked": (_word, [_word, _word, _word, _pointer]),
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
    return int(function(display)) if display else 0


def shows_visual(connection: int, visual: int) -> bool:
    setup = connection and _function("get_setup")(connection)
    return bool(setup) and visual in fitting_visuals(setup)


def _take_fields(reply: int | None, error: ctypes.c_void_p, layout: str) -> tuple[int, ...]:
    """Frees both. Empty if the request failed."""
    _libc.free(error)
    if not reply:
        return ()
    fields = struct.unpack(layout, ctypes.string_at(reply, struct.calcsize(layout)))
    _libc.free(_pointer(reply))
    return fields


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
        return _take_fields(
            self.call("wait_for_reply", request, ctypes.byref(error)), error, layout
        )

    def reply_by(self, deadline: Deadline, request: int, layout: str) -> tuple[int, ...] | None:
        """None if it has not come by then. Any client can keep the server from answering."""
        if deadline.is_endless:
            return self._reply(request, layout)
        reply, error, socket = _pointer(), _pointer(), select.poll()
        while not self.call("poll_for_reply", request, ctypes.byref(reply), ctypes.byref(error)):
            if not (left := deadline.milliseconds_left()):
                return None
            socket.register(self.call("get_file_descriptor"), select.POLLIN)
            socket.poll(min(left, _LONGEST_POLL))
        return _take_fields(reply.value, error, layout)

    def ask_size(self) -> int:
        return self.call("get_geometry", self.window)

    def size(self) -> Size:
        if not (fields := self._reply(self.ask_size(), "=xB14xHH")):
            raise VulkanError(vk.ERROR_SURFACE_LOST_KHR)
        self.depth, width, height = fields
        return width, height

    def is_supported(self) -> bool:
        if not (fields := self._reply(self.call("get_window_attributes", self.window), "=8xIH")):
            raise VulkanError(vk.ERROR_SURFACE_LOST_KHR)
        visual, class_ = fields
        return class_ != _INPUT_ONLY and shows_visual(self.connection, visual)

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
        """A segment, or 0 if there can be none."""
        try:
            file = os.dup(picture.file)  # which XCB closes
        except OSError:
            return 0
        segment = self.call("generate_id")
        error = self.call("request_check", self.call("shm_attach_fd_checked", segment, file, True))
        _libc.free(_pointer(error))
        return 0 if error else segment

    def new_context(self, planes: int) -> int:
        """A graphics context that touches only these bits of a pixel, and fills them with ones."""
        context, values = self.call("generate_id"), (_word * 2)(planes, planes)
        self.send("create_gc", context, self.window, _PLANE_MASK | _FOREGROUND, values)
        return context

    def open(self, pictures: Sequence[FilePages], size: Size, mode: int, alpha: int) -> Screen:
        if not self.is_supported():
            message = "the window's visual does not have 8 bits each of blue, green and red"
            raise VulkanError(vk.ERROR_INITIALIZATION_FAILED, message)
        return _Screen(self, pictures, size, alpha == vk.COMPOSITE_ALPHA_OPAQUE_BIT_KHR)


class _Screen(Screen):
    """A question about the size follows each picture, so its answer says that it has been read."""

    def __init__(
        self, window: XWindow, pictures: Sequence[FilePages], size: Size, is_opaque: bool
    ) -> None:
        self.window, self.pictures, self.size = window, pictures, size
        self.status = vk.SUCCESS if window.size() == size else vk.ERROR_OUT_OF_DATE_KHR
        # The server makes the window opaque, since a presented image must keep its alpha.
        covers_alpha = is_opaque and window.depth == 32
        self.context = window.new_context(_COLOUR if covers_alpha else _COLOUR | _ALPHA)
        self.alpha_context = window.new_context(_ALPHA) if covers_alpha else 0
        shares = window.takes_files()
        self.segments = [window.share(each) if shares else 0 for each in pictures]
        # XCB asks the server for this the first time, which `show` must not wait for.
        self.longest_request = (
            0 if all(self.segments) else window.call("get_maximum_request_length")
        )
        self.questions: dict[int, int] = {}  # by image

    def _stream(self, pixels: int) -> None:
        window, (width, height) = self.window, self.size
        pitch = 4 * width
        rows = max((4 * self.longest_request - _REQUEST_HEADER) // pitch, 1)
        for top in range(0, height, rows):
            count = min(rows, height - top)
            place = (window.window, self.context, width, count, 0, top, 0, window.depth)
            window.send("put_image", _Z_PIXMAP, *place, count * pitch, pixels + top * pitch)

    def show(self, index: int) -> None:
        window = self.window
        if self.alpha_context:
            whole = (ctypes.c_uint16 * 4)(0, 0, *self.size)
            window.send("poly_fill_rectangle", window.window, self.alpha_context, 1, whole)
        if segment := self.segments[index]:
            place = (window.window, self.context, *self.size, 0, 0, *self.size, 0, 0, window.depth)
            window.send("shm_put_image", *place, _Z_PIXMAP, False, segment, 0)
        else:
            self._stream(self.pictures[index].address)
        if index in self.questions:  # it was presented without being acquired
            window.call("discard_reply", self.questions[index])
        self.questions[index] = window.ask_size()
        window.call("flush")

    def reclaim(self, candidates: Sequence[int], deadline: Deadline) -> int | None:
        """The first is the oldest, and answers come in order."""
        index = candidates[0]
        if index in self.questions:
            size = self.window.reply_by(deadline, self.questions[index], "=16xHH")
            if size is None:
                return None
            del self.questions[index]
            if size != self.size:
                self.status = vk.ERROR_OUT_OF_DATE_KHR if size else vk.ERROR_SURFACE_LOST_KHR
        return index

    def close(self) -> None:
        for question in self.questions.values():
            self.window.call("discard_reply", question)
        for segment in filter(None, self.segments):
            self.window.send("shm_detach", segment)
        for context in filter(None, (self.context, self.alpha_context)):
            self.window.send("free_gc", context)
        self.window.call("flush")
