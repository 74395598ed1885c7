"""Windows under Xvfb and weston, and headless surfaces."""

from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from pumice.shim import vk
from pumice.shim._bridge import ffi
from pumice.tools.client.api import new_array
from support.processes import PUMICE, compile_c, complaints, run
from support.windows import x_server


@pytest.fixture
def display(request):
    with x_server(*getattr(request, "param", [])) as name:
        yield name


@pytest.fixture
def window(tmp_path):
    return compile_c(Path(__file__).with_name("window.c"), tmp_path, "-lvulkan", "-lX11")


def test_vkcube_runs_with_no_validation_error(display, tmp_path):
    done = run(
        PUMICE, "run", "--frames", tmp_path, "--", "vkcube", "--c", 5, "--validate", DISPLAY=display
    )
    assert "VUID" not in done.stdout + done.stderr
    assert not complaints(done)
    first, *_, last = frames = [np.array(Image.open(each)) for each in sorted(tmp_path.iterdir())]
    assert (len(frames), first.shape) == (5, (500, 500, 3))
    cube = (first != first[0, 0]).any(-1)
    assert (first[0, 0] == 51).all()
    assert 0.2 < cube.mean() < 0.4
    assert len(np.unique(first[cube], axis=0)) > 500, "the cube has a lit texture"
    assert (first != last).any(), "it turns"


@pytest.mark.parametrize(
    "display", [[], ["-extension", "MIT-SHM"]], ids=["shared", "streamed"], indirect=True
)
def test_an_xlib_window_is_drawn_resized_and_closed(display, window):
    assert run(window, DISPLAY=display).stdout.splitlines() == [
        *("size 64 48", "first 0", f"resized {vk.ERROR_OUT_OF_DATE_KHR}"),
        *("size 300 200", "again 0", "pixel ff9900", f"closed {vk.ERROR_SURFACE_LOST_KHR}"),
    ]


def test_a_headless_surface_saves_frames(window, tmp_path):
    run(PUMICE, "run", "--frames", tmp_path / "frames", "--", window, "headless", DISPLAY=None)
    pixels = [Image.open(each).getpixel((0, 0)) for each in (tmp_path / "frames").iterdir()]
    assert pixels == [(255, 153, 0)] * 3


def test_a_surface_of_another_platform_is_not_supported(bare):
    """The loader's own form of one is a struct that starts with its platform."""
    foreign = new_array("uint64_t", [8, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0])
    handle = int(ffi.cast("uintptr_t", foreign))
    assert (
        bare.api.get("vkGetPhysicalDeviceSurfaceSupportKHR", "uint32_t", bare.physical, 0, handle)
        == 0
    )
    assert bare.messages == []
