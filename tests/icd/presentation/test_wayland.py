"""Wayland surfaces, under a headless weston."""

import ctypes
import gc
import os
import re
import subprocess

import numpy as np
import pytest
from PIL import Image

from pumice.shim import vk
from support.processes import PUMICE, complaints, run, run_python
from support.windows import (
    Swapchain,
    as_pointer,
    functions_of,
    pictures_held,
    surface_on,
    wait_for,
    window_gpu,
)

wayland = functions_of("libwayland-client.so.0", "wl_")


@pytest.fixture
def weston(tmp_path_factory):
    """The variables that lead to it."""
    folder = tmp_path_factory.mktemp("w")
    variables = {"XDG_RUNTIME_DIR": str(folder), "WAYLAND_DISPLAY": "display"}
    options = "--backend=headless-backend.so --use-pixman --debug --no-config"
    command = ["weston", *options.split(), "--socket=display", "--width=640", "--height=640"]
    with subprocess.Popen(command, env=os.environ | variables, stderr=subprocess.DEVNULL) as server:
        try:
            wait_for((folder / "display").exists)
            yield variables
        finally:
            server.terminate()


@pytest.mark.parametrize("mode", [0, 1, 2], ids=["immediate", "mailbox", "fifo"])
def test_vkcube_runs_with_no_validation_error(weston, mode):
    done = run("vkcube-wayland", "--c", 12, "--present_mode", mode, "--validate", **weston)
    assert "Pumice" in done.stdout + done.stderr
    assert "VUID" not in done.stdout + done.stderr
    assert not complaints(done)


def window_on_screen(weston, folder):
    """vkcube's, by its grey corners. The desktop fades in first."""
    run("weston-screenshooter", cwd=folder, **weston)
    (path,) = folder.glob("*.png")
    # The screenshooter takes the unused byte of each pixel for alpha, and divides by it.
    screen = np.array(Image.open(path).convert("RGBa"), int)[..., :3]
    path.unlink()
    grey = (screen == 51).all(-1)
    top, left = np.argmax(grey.sum(1) == 500), np.argmax(grey.sum(0) == 500)
    return grey.sum() > 100_000 and [screen[top : top + 500, left : left + 500]]


def test_the_compositor_shows_a_presented_frame(weston, tmp_path):
    frames = tmp_path / "frames"
    command = [PUMICE, "run", "--frames", frames, "--", "vkcube-wayland"]

    def presented_frame_on_screen():
        found = window_on_screen(weston, tmp_path)
        saved = (Image.open(each) for each in sorted(frames.glob("*.png"), reverse=True))
        return found and any(abs(found[0] - each).max() <= 1 for each in saved) and found

    with subprocess.Popen(command, env=os.environ | weston) as cube:
        try:
            wait_for((frames / "frame-00002.png").exists)
            shown = wait_for(presented_frame_on_screen)[0]
        finally:
            cube.terminate()
    assert len(np.unique(shown[..., 1])) > 50, "the cube has a lit texture"


def test_no_window_system_is_loaded_unasked():
    script = """
        from pumice.tools.client.gpu import Gpu
        with Gpu():
            print(open("/proc/self/maps").read())
    """
    maps = run_python(script, VK_LOADER_LAYERS_DISABLE="*").stdout
    assert "libpumice" in maps
    assert "libwayland" not in maps
    assert "libxcb" not in maps


def send(proxy, number, *arguments, makes=""):
    interface = makes and ctypes.CDLL("libwayland-client.so.0")[f"wl_{makes}_interface"]
    listed = (ctypes.c_uint64 * len(arguments))(*arguments)
    return wayland("proxy_marshal_array_constructor", proxy, number, listed, interface or None)


def bind_globals(display, *kinds):
    names, word = {}, ctypes.c_uint32
    listener = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, word, ctypes.c_char_p, word)
    listeners = (listener * 2)(listener(lambda *event: names.update({event[3].decode(): event[2]})))
    registry = send(display, 1, 0, makes="registry")
    wayland("proxy_add_listener", registry, listeners, None)
    wayland("display_roundtrip", display)
    for kind in kinds:
        text = ctypes.create_string_buffer(f"wl_{kind}".encode())
        yield send(registry, 0, names[f"wl_{kind}"], ctypes.addressof(text), 1, 0, makes=kind)
    wayland("proxy_destroy", registry)


@pytest.fixture
def subsurface(weston, monkeypatch):
    """A device, its surface on a synchronized subsurface, and a commit of the parent."""
    display = wayland("display_connect", f"{weston['XDG_RUNTIME_DIR']}/display".encode())
    compositor, subcompositor = bind_globals(display, "compositor", "subcompositor")
    parent, child = (send(compositor, 0, 0, makes="surface") for _ in range(2))
    send(subcompositor, 1, 0, child, parent, makes="subsurface")
    members = {"display": as_pointer(display), "surface": as_pointer(child)}
    with (
        window_gpu(monkeypatch, "wayland") as gpu,
        surface_on(gpu, "Wayland", **members) as surface,
    ):
        yield gpu, surface, lambda: send(parent, 6)
    wayland("display_disconnect", display)


@pytest.mark.parametrize("mode", [0, 1, 2], ids=["immediate", "mailbox", "fifo"])
@pytest.mark.parametrize("images", [{}, {"minImageCount": 2}], ids=["least", "two"])
def test_a_subsurface_gets_images_while_its_parent_does_not_commit(subsurface, mode, images):
    gpu, surface, commit_parent = subsurface
    with Swapchain(gpu, surface, presentMode=mode, **images) as swapchain:
        for frame in range(6):
            result, index = swapchain.acquire(20 * 10**9)
            assert result == vk.SUCCESS
            swapchain.present(index)
            if not frame:
                commit_parent()


@pytest.mark.parametrize(
    ("alpha", "format_"),
    [(vk.COMPOSITE_ALPHA_OPAQUE_BIT_KHR, 1), (vk.COMPOSITE_ALPHA_INHERIT_BIT_KHR, 0)],
)
def test_the_compositor_is_told_of_alpha_and_of_each_buffers_end(
    request, monkeypatch, capfd, alpha, format_
):
    """By libwayland's own log of the requests."""
    monkeypatch.setenv("WAYLAND_DEBUG", "client")
    gpu, surface, _ = request.getfixturevalue("subsurface")
    before = pictures_held()
    gc.disable()
    try:
        for _ in range(2):
            with Swapchain(gpu, surface, compositeAlpha=alpha) as swapchain:
                swapchain.present(swapchain.acquire()[1])
        assert pictures_held() == before
    finally:
        gc.enable()
    log = capfd.readouterr().err
    assert re.findall(r"create_buffer\(.*, (\d)\)", log) == [str(format_)] * 6
    assert len(re.findall(r"wl_buffer.\d+\.destroy", log)) == 6
    assert len(re.findall(r'bind\(\d+, "wl_shm"', log)) == 1
