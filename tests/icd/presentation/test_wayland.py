"""Wayland surfaces, under a headless weston."""

import os
import subprocess
import time

import numpy as np
import pytest
from PIL import Image

from support.processes import PUMICE, complaints, run, run_python


def wait_for(condition):
    deadline = time.monotonic() + 30
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.2)
    return found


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
