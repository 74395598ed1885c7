"""Renders the demo's scene. Run as a module, it is the demo's second process."""

import json
import struct
import sys
import time
from collections.abc import Callable
from hashlib import blake2b
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from PIL import Image

from ..client.gpu import BEYOND_RAY_QUERIES, Gpu
from ..client.programs import Compute, built_in_shader
from ..client.structures import TOP_LEVEL, Structure, deserialize, relocated

WIDTH, HEIGHT = 800, 450
_Result = TypeVar("_Result")


def timed(action: Callable[[], _Result]) -> tuple[_Result, float]:
    started = time.perf_counter()
    return action(), time.perf_counter() - started


def _camera() -> bytes:
    """Looks at a model that stands on the origin, two units large."""
    eye = np.array([-0.9, 1.9, 4.6])
    forward = np.array([0.1, 0.85, 0]) - eye
    right = np.cross(forward, [0, 1, 0])
    vectors = [(forward, 1), (right, 0.3), (np.cross(forward, right), 0.3)]
    rows = [eye, *(vector * length / np.linalg.norm(vector) for vector, length in vectors)]
    return bytes(np.pad(rows, ((0, 0), (0, 1))).astype("f4").tobytes()) + struct.pack(
        "=2I", WIDTH, HEIGHT
    )


def render(gpu: Gpu, scene: Structure, normals: Any) -> tuple[bytes, str, float]:
    """The pixels, a digest of them and of their hits, and the seconds that they took."""
    pixels, hits = gpu.buffer(4 * WIDTH * HEIGHT), gpu.buffer(8 * WIDTH * HEIGHT)
    program = Compute(
        gpu, built_in_shader("picture.comp"), [scene, gpu.buffer(normals), pixels, hits]
    )
    _, seconds = timed(lambda: program.run(-(-WIDTH // 8), -(-HEIGHT // 8), push=_camera()))
    return (
        bytes(pixels.bytes),
        blake2b(bytes(hits.bytes) + bytes(pixels.bytes)).hexdigest(),
        seconds,
    )


def reload(folder: Path, old_addresses: dict[str, int], normals: Any) -> dict[str, Any]:
    with Gpu(without=BEYOND_RAY_QUERIES) as gpu:
        blobs = {name: (folder / f"{name}.blob").read_bytes() for name in ("scene", *old_addresses)}
        deserialize(gpu, blobs["ground"])  # loads the kernels, which is not to be timed
        bottoms, seconds = timed(
            lambda: {name: deserialize(gpu, blobs[name]) for name in old_addresses}
        )
        moves = {old_addresses[name]: bottom.address for name, bottom in bottoms.items()}
        scene = deserialize(gpu, relocated(blobs["scene"], moves), TOP_LEVEL)
        pixels, digest, rendering = render(gpu, scene, normals)
    Image.frombytes("RGBA", (WIDTH, HEIGHT), pixels).convert("RGB").save(folder / "picture.png")
    return {
        "digest": digest,
        "deserialize": seconds,
        "render": rendering,
        "address": bottoms["mesh"].address,
    }


if __name__ == "__main__":
    print(json.dumps(reload(Path(sys.argv[1]), json.loads(sys.argv[2]), sys.stdin.buffer.read())))
