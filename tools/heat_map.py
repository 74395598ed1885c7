"""Draws how many nodes and leaves a ray tests, across a view of a bottom level."""

from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageDraw

from ..kernels.bvh.format.layout import Header
from ..kernels.bvh.tracing.survey import count_steps
from ..kernels.language import address_of

_SIZE, _LEGEND = 640, 44
_RAMP = np.array([(8, 6, 24), (84, 20, 112), (186, 54, 86), (248, 142, 16), (252, 252, 170)])


def _colours(fractions: Any) -> Any:
    stops = np.linspace(0, 1, len(_RAMP))
    return np.stack([np.interp(fractions, stops, channel) for channel in _RAMP.T], -1).astype("u1")


def _parallel_rays(header: Header) -> Any:
    """From the front, and a little from above and from the side."""
    bounds = np.clip(np.nan_to_num(list(header.bounds)), -1e30, 1e30)
    low, high = -bounds[:3], bounds[4:7]
    reach, forward = np.linalg.norm(high - low), np.array([0.2, -0.25, -1])
    right = np.cross(forward, [0, 1, 0])
    forward, right, down = (
        each / np.linalg.norm(each) for each in (forward, right, np.cross(forward, right))
    )
    half = max(abs(axis) @ (high - low) for axis in (right, down)) / 2
    steps = np.linspace(-half, half, _SIZE)
    rays = np.zeros((_SIZE, _SIZE, 2, 4), "f4")
    rays[:, :, 0, :3] = (
        (low + high) / 2 - reach * forward + steps[:, None] * right + steps[:, None, None] * down
    )
    rays[:, :, 1, :3] = forward
    return rays


def draw_heat_map(header: Header, path: Path) -> None:
    rays, steps = _parallel_rays(header), np.zeros((_SIZE, _SIZE), "u4")
    count_steps(address_of(header), rays.ctypes.data, steps.ctypes.data, steps.size)
    most = max(int(np.percentile(steps, 99.9)), 1)
    legend = np.zeros((_LEGEND, _SIZE))
    legend[4:18, 20:-20] = np.linspace(0, 1, _SIZE - 40)
    picture = Image.fromarray(_colours(np.vstack([steps / most, legend])))
    draw = ImageDraw.Draw(picture)
    labels = (
        (20, "la", "0"),
        (_SIZE // 2, "ma", "nodes and leaves tested by a ray"),
        (_SIZE - 20, "ra", f"{most}+"),
    )
    for x, anchor, label in labels:
        draw.text((x, _SIZE + 22), label, "white", anchor=anchor, font_size=14)
    picture.save(path, "PNG")
