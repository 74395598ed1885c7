"""Shows pictures on a Wayland surface, through wl_shm.

Each swapchain has an event queue of its own, so the application's events are left alone.
"""

import ctypes
import select
from collections.abc import Callable, Sequence
from typing import cast

from ....kernels.process.memos import cache
from ....shim import vk
from ...resources.pages import FilePages
from ...runtime.errors import VulkanError
from ..screens import Deadline, Screen, Size, Window

_pointer, _word, _int = ctypes.c_void_p, ctypes.c_uint32, ctypes.c_int
_SIGNATURES: dict[str, tuple[type | None, list[type]]] = {
    "display_create_queue": (_pointer, []),
    "display_roundtrip_queue": (_int, [_pointer]),
    "display_dispatch_queue_pending": (_int, [_pointer]),
    "display_prepare_read_queue": (_int, [_pointer]),
    "proxy_create_wrapper": (_pointer, []),
    "proxy_set_queue": (None, [_pointer]),
    "proxy_add_listener": (_int, [_pointer, _pointer]),
    "proxy_marshal_array_constructor": (_pointer, [_word, _pointer, _pointer]),
}
# The numbers of requests in the core protocol.
_GET_REGISTRY, _BIND, _CREATE_POOL, _CREATE_BUFFER = 1, 0, 0, 0
_DESTROY_POOL, _DESTROY_BUFFER = 1, 0
_ATTACH, _DAMAGE, _FRAME, _COMMIT = 1, 2, 3, 6
_ARGB, _XRGB = range(2)
_EVERYWHERE = (0, 0, 2**31 - 1, 2**31 - 1)
_NEW = 0  # stands for the object that a request makes
_FRAME_PATIENCE = 250_000_000  # nanoseconds; a hidden surface is never asked for a frame
_LONGEST_POLL = 1000  # milliseconds
_Global = ctypes.CFUNCTYPE(None, _pointer, _pointer, _word, ctypes.c_char_p, _word)
_Event = ctypes.CFUNCTYPE(None, _pointer, _pointer)  # whose arguments do not matter


class _RegistryListener(ctypes.Structure):
    _fields_ = (("announced", _Global), ("removed", _Event))


@cache
def _library() -> ctypes.CDLL:
    return ctypes.CDLL("libwayland-client.so.0")


@cache
def _function(name: str) -> Callable[..., int]:
    function, (result, parameters) = _library()[f"wl_{name}"], _SIGNATURES.get(name, (_int, []))
    function.restype, function.argtypes = result, [_pointer, *parameters]
    return cast(Callable[..., int], function)


def _call(name: str, *arguments: object) -> int:
    return _function(name)(*arguments)


def _request(proxy: int, number: int, *arguments: int, makes: str = "") -> int:
    interface = ctypes.byref(_int.in_dll(_library(), f"wl_{makes}_interface")) if makes else None
    listed = (ctypes.c_int64 * len(arguments))(*arguments)
    return _call("proxy_marshal_array_constructor", proxy, number, listed, interface)


def _on_queue(proxy: int, queue: int) -> int:
    """A wrapper, whose requests make objects that get their events there."""
    wrapper = _call("proxy_create_wrapper", proxy)
    _call("proxy_set_queue", wrapper, queue)
    return wrapper


class WaylandWindow(Window):
    # The compositor keeps the picture that it shows, and that of a synchronized subsurface which
    # waits for its parent's commit.
    least_images = 3

    def __init__(self, display: int, surface: int) -> None:
        self.display, self.surface = display, surface
        self.queue = self.memory = 0

    def shared_memory(self) -> int:
        """Its wl_shm. All swapchains use one, since a compositor cannot be told to forget it."""
        self.queue = self.queue or _call("display_create_queue", self.display)
        self.memory = self.memory or self._bind_shared_memory()
        return self.memory

    def _bind_shared_memory(self) -> int:
        names: dict[bytes, int] = {}
        announced = _Global(lambda _, __, name, interface, version: names.update({interface: name}))
        removed = _Event(lambda *_: None)
        listener = _RegistryListener(announced, removed)
        display = _on_queue(self.display, self.queue)
        registry = _request(display, _GET_REGISTRY, _NEW, makes="registry")
        _call("proxy_wrapper_destroy", display)
        _call("proxy_add_listener", registry, ctypes.byref(listener), None)
        try:
            if (
                _call("display_roundtrip_queue", self.display, self.queue) < 0
                or b"wl_shm" not in names
            ):
                raise VulkanError(
                    vk.ERROR_SURFACE_LOST_KHR, "the compositor is gone, or lacks wl_shm"
                )
            text = ctypes.create_string_buffer(b"wl_shm")
            wanted = names[text.value], ctypes.addressof(text), 1
            return _request(registry, _BIND, *wanted, _NEW, makes="shm")
        finally:
            _call("proxy_destroy", registry)

    def close(self) -> None:
        if self.memory:
            _call("proxy_destroy", self.memory)
        if self.queue:
            _call("event_queue_destroy", self.queue)

    def size(self) -> None:
        if _call("display_get_error", self.display):
            raise VulkanError(vk.ERROR_SURFACE_LOST_KHR)

    def open(self, pictures: Sequence[FilePages], size: Size, mode: int, alpha: int) -> Screen:
        screen = _Screen(self, mode == vk.PRESENT_MODE_FIFO_KHR)
        try:
            screen.share(
                pictures, size, _XRGB if alpha == vk.COMPOSITE_ALPHA_OPAQUE_BIT_KHR else _ARGB
            )
        except BaseException:
            screen.close()
            raise
        return screen


class _Screen(Screen):
    is_prompt = True  # the application's next requests must follow the commit

    def __init__(self, window: WaylandWindow, is_paced: bool) -> None:
        self.window, self.display, self.is_paced = window, window.display, is_paced
        self.queue = _call("display_create_queue", self.display)
        self.surface = _on_queue(window.surface, self.queue)
        self.buffers: list[int] = []
        self.held: set[int] = set()  # buffers that the compositor still reads
        self.frame = 0  # the callback that asks for the next picture
        self.on_release = (_Event * 1)(_Event(lambda _, buffer: self.held.discard(buffer)))
        self.on_frame = (_Event * 1)(_Event(lambda *_: self._forget_frame()))

    def share(self, pictures: Sequence[FilePages], size: Size, format_: int) -> None:
        memory, (width, height) = _on_queue(self.window.shared_memory(), self.queue), size
        for picture in pictures:
            pool = _request(
                memory, _CREATE_POOL, _NEW, picture.file, 4 * width * height, makes="shm_pool"
            )
            layout = (0, width, height, 4 * width, format_)
            self.buffers.append(_request(pool, _CREATE_BUFFER, _NEW, *layout, makes="buffer"))
            _call("proxy_add_listener", self.buffers[-1], self.on_release, None)
            _request(pool, _DESTROY_POOL)
            _call("proxy_destroy", pool)
        _call("proxy_wrapper_destroy", memory)
        _call("display_flush", self.display)  # until then, the library holds a copy of each file

    def _forget_frame(self) -> None:
        if self.frame:
            _call("proxy_destroy", self.frame)
        self.frame = 0

    def _receive(self, milliseconds: float) -> None:
        """Handles the events that come in that time, or those that have come."""
        display = self.display
        if not _call("display_prepare_read_queue", display, self.queue):
            _call("display_flush", display)
            poll = select.poll()
            poll.register(_call("display_get_fd", display), select.POLLIN)
            ready = False
            try:
                ready = bool(poll.poll(milliseconds))
            finally:
                _call("display_read_events" if ready else "display_cancel_read", display)
        if _call("display_dispatch_queue_pending", display, self.queue) < 0 or _call(
            "display_get_error", display
        ):
            self.status = vk.ERROR_SURFACE_LOST_KHR

    def _wait(self, is_over: Callable[[], object], deadline: Deadline) -> None:
        while not (is_over() or self.status):
            left = deadline.milliseconds_left()
            self._receive(min(left, _LONGEST_POLL))
            if not left:
                return

    def show(self, index: int) -> None:
        if self.is_paced:
            self._wait(lambda: not self.frame, Deadline(_FRAME_PATIENCE))
            self._forget_frame()
        if self.status:
            return
        if self.is_paced:
            self.frame = _request(self.surface, _FRAME, _NEW, makes="callback")
            _call("proxy_add_listener", self.frame, self.on_frame, None)
        self.held.add(self.buffers[index])
        _request(self.surface, _ATTACH, self.buffers[index], 0, 0)
        _request(self.surface, _DAMAGE, *_EVERYWHERE)
        _request(self.surface, _COMMIT)
        _call("display_flush", self.display)

    def reclaim(self, candidates: Sequence[int], deadline: Deadline) -> int | None:
        def released() -> list[int]:
            return [index for index in candidates if self.buffers[index] not in self.held]

        self._wait(released, deadline)
        return next(iter(released()), None)

    def close(self) -> None:
        self._forget_frame()
        for buffer in self.buffers:
            _request(buffer, _DESTROY_BUFFER)
            _call("proxy_destroy", buffer)
        _call("proxy_wrapper_destroy", self.surface)
        _call("display_flush", self.display)
        _call("event_queue_destroy", self.queue)
        del self.on_release, self.on_frame  # they are native code, and refer to this screen
