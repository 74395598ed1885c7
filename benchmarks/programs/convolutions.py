"""ncnn: a small network of the usual layers, on a picture of 64 by 64."""

import tempfile
from collections.abc import Callable
from pathlib import Path

import ncnn
import numpy as np
from numpy.typing import ArrayLike

from .frames import time_frames

# Channels in and out, kernel size, stride, and whether each channel stays apart.
_LAYERS = ((3, 32, 3, 1, False), (32, 32, 3, 1, False), (32, 32, 3, 2, True), (32, 64, 1, 1, False))


def _write_network(folder: Path) -> None:
    random, weights = np.random.default_rng(1), b""
    lines = ["7767517", f"{len(_LAYERS) + 2} {len(_LAYERS) + 2}", "Input in 0 1 0"]
    for at, (inputs, outputs, size, stride, apart) in enumerate(_LAYERS):
        count = outputs * size * size * (1 if apart else inputs)
        kind = "ConvolutionDepthWise" if apart else "Convolution"
        settings = f"0={outputs} 1={size} 3={stride} 4={size // 2} 5=1 6={count} 9=1"
        lines.append(f"{kind} c{at} 1 1 {at} {at + 1} {settings}" + f" 7={outputs}" * apart)
        values = random.normal(0, (outputs / count) ** 0.5, count + outputs)
        weights += bytes(4) + values.astype("f4").tobytes()
    lines.append(f"Pooling pool 1 1 {len(_LAYERS)} out 0=0 1=2 2=2")
    (folder / "net.param").write_text("\n".join(lines) + "\n")
    (folder / "net.bin").write_bytes(weights)


def start() -> Callable[[], ArrayLike]:
    network, picture = ncnn.Net(), np.random.default_rng(2).random((3, 64, 64), "f4")
    network.opt.use_vulkan_compute = True
    network.set_vulkan_device(0)
    with tempfile.TemporaryDirectory() as folder:
        _write_network(Path(folder))
        network.load_param(f"{folder}/net.param")
        network.load_model(f"{folder}/net.bin")

    def frame() -> ArrayLike:
        with network.create_extractor() as extractor:
            extractor.input("0", ncnn.Mat(picture).clone())
            return np.array(extractor.extract("out")[1])

    return frame


time_frames(start)
