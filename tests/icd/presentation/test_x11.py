"""What an X server shows and keeps, and what it cannot hold up."""

import ctypes
import gc
import socket
import struct
from contextlib import contextmanager

import pytest

from pumice.shim import vk
from support.errors import refused
from support.windows import (
    SIZE,
    Swapchain,
    as_pointer,
    functions_of,
    pictures_held,
    surface_on,
    window_gpu,
    x_server,
)

xcb, xlib = functions_of("libxcb.so.1", "xcb_"), functions_of("libX11.so.6", "X")
OPAQUE, INHERIT = vk.COMPOSITE_ALPHA_OPAQUE_BIT_KHR, vk.COMPOSITE_ALPHA_INHERIT_BIT_KHR
WORD = 0xFFFFFFFF
both_transports = pytest.mark.parametrize(
    "options", [[], ["-extension", "MIT-SHM"]], ids=["shared", "streamed"]
)


class Client:
    def __init__(self, name):
        self.connection = xcb("connect", name.encode(), None)
        self.display = xlib("OpenDisplay", name.encode())

    def send(self, request, *arguments):
        return xcb(request, self.connection, *arguments) & WORD

    def reply(self, request, *arguments, layout="=B"):
        reply = xcb("wait_for_reply", self.connection, self.send(request, *arguments), None)
        return struct.unpack(layout, ctypes.string_at(reply, struct.calcsize(layout)))

    def window(self, depth, visual):
        root, colours = xlib("DefaultRootWindow", self.display), self.send("generate_id")
        self.send("create_colormap", 0, colours, root, visual)
        window, border_and_colours = self.send("generate_id"), struct.pack("=2I", 0, colours)
        place = (root, 0, 0, *SIZE, 0)
        self.send("create_window", depth, window, *place, 1, visual, 0x2008, border_and_colours)
        self.send("map_window", window)
        return window

    def pixel(self, window):
        return self.reply("get_image", 2, window, 3, 3, 1, 1, WORD, layout="=32xI")[0]

    def server_process(self):
        with socket.fromfd(self.send("get_file_descriptor"), socket.AF_UNIX, 0) as link:
            return struct.unpack("=I", link.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 4))[0]

    def visuals(self):
        """One of each depth and class."""
        count = ctypes.c_int()
        start = xlib("GetVisualInfo", self.display, 0, bytes(64), ctypes.byref(count))
        listed = struct.iter_unpack("=8xQ4xII36x", ctypes.string_at(start, 64 * count.value))
        return {(depth, class_): visual for visual, depth, class_ in listed}


@pytest.fixture
def gpu(monkeypatch):
    with window_gpu(monkeypatch, "xcb", "xlib") as gpu:
        yield gpu


@contextmanager
def client_of(name):
    client = Client(name)
    try:
        yield client
    finally:
        xlib("CloseDisplay", client.display)
        xcb("disconnect", client.connection)


def surface_of(gpu, client, window):
    return surface_on(gpu, "Xcb", connection=as_pointer(client.connection), window=window)


@contextmanager
def window_with_alpha(gpu, options):
    with x_server(*options) as name, client_of(name) as client:
        window = client.window(32, client.visuals()[32, 4])
        with surface_of(gpu, client, window) as surface:
            yield name, client, window, surface


@both_transports
def test_each_composite_mode_reaches_the_window_and_spares_the_image(gpu, options):
    with window_with_alpha(gpu, options) as (_, client, window, surface):
        for mode, shown in ((INHERIT, 0x33336600), (OPAQUE, 0xFF336600), (INHERIT, 0x33336600)):
            with Swapchain(gpu, surface, compositeAlpha=mode) as swapchain:
                swapchain.present(swapchain.acquire()[1], (0.2, 0.4, 0, 0.2))
                assert client.pixel(window) == shown
                assert swapchain.first_pixel(0) == 0x33336600


@both_transports
def test_an_acquire_keeps_its_timeout_while_another_client_holds_the_server(gpu, options):
    with (
        window_with_alpha(gpu, options) as (name, _, _, surface),
        client_of(name) as other,
        Swapchain(gpu, surface) as swapchain,
    ):
        other.send("grab_server")
        other.reply("get_input_focus")
        for _ in swapchain.images:
            result, index = swapchain.acquire(0)
            assert result == vk.SUCCESS
            swapchain.present(index)
        assert swapchain.acquire(0)[0] == vk.NOT_READY
        assert swapchain.acquire(5_000_000)[0] == vk.TIMEOUT
        other.send("ungrab_server")
        other.reply("get_input_focus")
        assert swapchain.acquire(60 * 10**9) == (vk.SUCCESS, 0)


@pytest.mark.parametrize("depth", [8, 16, 24, 30])
def test_visuals_and_surfaces_give_the_same_answer(gpu, depth):
    api, physical = gpu.api, gpu.physical
    with x_server(depth=depth) as name, client_of(name) as client:
        connection, display = as_pointer(client.connection), as_pointer(client.display)
        for (bits, _), visual in client.visuals().items():
            with surface_of(gpu, client, client.window(bits, visual)) as surface:
                answers = {
                    api.get(
                        "vkGetPhysicalDeviceSurfaceSupportKHR", "uint32_t", physical, 0, surface
                    ),
                    api.vkGetPhysicalDeviceXcbPresentationSupportKHR(
                        physical, 0, connection, visual
                    ),
                    api.vkGetPhysicalDeviceXlibPresentationSupportKHR(physical, 0, display, visual),
                }
                fits = bits in (24, 32)
                assert answers == {fits}
                if not fits:
                    with refused(gpu, "visual does not have 8 bits"):
                        Swapchain(gpu, surface)
        assert not api.vkGetPhysicalDeviceXcbPresentationSupportKHR(physical, 0, connection, 1)


def test_a_destroyed_swapchain_leaves_nothing_here_or_in_the_server(gpu):
    gc.disable()
    try:
        with window_with_alpha(gpu, []) as (_, client, _, surface):
            before, server = pictures_held(), client.server_process()
            with Swapchain(gpu, surface) as swapchain:
                swapchain.present(swapchain.acquire()[1])
                assert pictures_held() > before
                assert pictures_held(server)
            client.reply("get_input_focus")
            assert (pictures_held(), pictures_held(server)) == (before, 0)
    finally:
        gc.enable()
