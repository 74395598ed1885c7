"""Shows pictures in an X window. Importing this loads libxcb."""

import ctypes
import struct
from collections.abc import Callable
from functools import cache
from typing import cast

_pointer, _word = ctypes.c_void_p, ctypes.c_uint32
_Z_PIXMAP = 2
_REQUEST_HEADER = 32
_SIGNATURES: dict[str, tuple[type | None, list[type]]] = {
    "get_geometry": (_word, [_word]),
    "get_geometry_reply": (_pointer, [_word, _pointer]),
    "generate_id": (_word, []),
    "get_maximum_request_length": (_word, []),
    "create_gc_checked": (_word, [_word, _word, _word, _pointer]),
    "free_gc_checked": (_word, [_word]),
    "put_image_checked": (_word, [*[_word] * 10, _pointer]),
    "discard_reply": (None, [_word]),
    "flush": (_word, []),
}
_libc = ctypes.CDLL(None)


@cache
def _function(name: str) -> Callable[..., int]:
    function, (result, parameters) = (
        getattr(ctypes.CDLL("libxcb.so.1"), f"xcb_{name}"),
        _SIGNATURES[name],
    )
    function.restype, function.argtypes = result, [_pointer, *parameters]
    return cast(Callable[..., int], function)


def connection_of(display: int) -> int:
    """The XCB connection under an Xlib display."""
    function = ctypes.CDLL("libX11-xcb.so.1").XGetXCBConnection
    function.restype, function.argtypes = _pointer, [_pointer]
    return int(function(display))


class Window:
    """Its requests are checked ones, so their errors never reach the application's event loop."""

    def __init__(self, connection: int, window: int) -> None:
        self.connection, self.window, self.depth = connection, window, 0

    def _call(self, name: str, *arguments: object) -> int:
        return _function(name)(self.connection, *arguments)

    def _send(self, name: str, *arguments: object) -> None:
        self._call("discard_reply", self._call(f"{name}_checked", *arguments))

    def size(self) -> tuple[int, int] | None:
        """None once the window is gone."""
        error = _pointer()
        reply = self._call(
            "get_geometry_reply", self._call("get_geometry", self.window), ctypes.byref(error)
        )
        _libc.free(error)
        if not reply:
            return None
        self.depth, width, height = struct.unpack("=xB14xHH", ctypes.string_at(reply, 20))
        _libc.free(_pointer(reply))
        return width, height

    def new_context(self) -> int:
        context = self._call("generate_id")
        self._send("create_gc", context, self.window, 0, None)
        return context

    def free_context(self, context: int) -> None:
        self._send("free_gc", context)

    def show(self, context: int, pixels: int, width: int, height: int) -> None:
        """Pixels are blue, green, red and a spare byte."""
        pitch = 4 * width
        rows = max((4 * self._call("get_maximum_request_length") - _REQUEST_HEADER) // pitch, 1)
        for top in range(0, height, rows):
            count = min(rows, height - top)
            place = (width, count, 0, top, 0, self.depth)
            self._send(
                "put_image",
                _Z_PIXMAP,
                self.window,
                context,
                *place,
                count * pitch,
                pixels + top * pitch,
            )
        self._call("flush")
