"""Draws how many nodes and leaves a ray tests, across a view of a structure."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageDraw

from ..kernels.bvh.format.layout import Header
from ..kernels.bvh.measuring.views import View, view_of

_SIDE, _LEGEND, _MARGIN = 640, 44, 20
_LEAST_SCALE = 12  # steps; so that a cheap tree does not look hot
_RAMP = np.array([(8, 6, 24), (84, 20, 112), (186, 54, 86), (248, 142, 16), (252, 252, 170)])
_LIGHT = np.array([-0.35, -0.6, 0.72])  # right, down, and toward the eye
_OUTLINE = 4  # a step in distance, in pixels
_CLAY = np.array([226, 220, 208])


def _colours(fractions: Any) -> Any:
    stops = np.linspace(0, 1, len(_RAMP))
    return np.stack([np.interp(fractions, stops, channel) for channel in _RAMP.T], -1).astype("u1")


def _square(values: Any) -> Any:
    return np.reshape(values, (math.isqrt(len(values)), -1))


def heat_picture(counts: Any, side: int) -> Image.Image:
    """A view's step counts, enlarged to a side, above a legend."""
    steps = _square(np.frombuffer(counts, "u4"))
    steps = np.kron(steps, np.ones([side // len(steps)] * 2))
    most = max(int(np.percentile(steps, 99.9)), _LEAST_SCALE)
    legend = np.zeros((_LEGEND, side))
    legend[4:18, _MARGIN:-_MARGIN] = np.linspace(0, 1, side - 2 * _MARGIN)
    picture = Image.fromarray(_colours(np.vstack([steps / most, legend])))
    draw = ImageDraw.Draw(picture)
    labels = (
        (_MARGIN, "la", "0"),
        (side // 2, "ma", "nodes and leaves" + " tested by a ray" * (side == _SIDE)),
        (side - _MARGIN, "ra", f"{most}+"),
    )
    for x, anchor, label in labels:
        draw.text((x, side + 22), label, "white", anchor=anchor, font_size=14)
    return picture


def _shape_picture(view: View) -> Image.Image:
    """Lights the surfaces by the slopes of their distances."""
    distances = _square(np.frombuffer(view.distances, "f4")).astype("f8")
    is_hit = np.isfinite(distances)
    depths = np.where(is_hit, distances, 0) / (view.pixel_size or 1)
    slopes, is_outline = [], np.zeros_like(is_hit)
    for axis in (1, 0):  # the gentler of two steps does not cross an outline
        ahead, behind = np.roll(depths, -1, axis) - depths, depths - np.roll(depths, 1, axis)
        slopes.append(np.where(abs(ahead) < abs(behind), ahead, behind))
        is_outline |= ahead - slopes[-1] > _OUTLINE
    normals = np.stack([*slopes, np.ones_like(depths)], -1)
    light = 0.25 + 0.75 * np.clip(normals @ _LIGHT / np.linalg.norm(normals, axis=-1), 0, 1)
    light[is_outline] *= 0.4
    colours = np.where(is_hit[..., None], light[..., None] * _CLAY, _RAMP[0])
    return Image.fromarray(colours.astype("u1")).resize((_SIDE, _SIDE))


def draw_structure(header: Header, path: Path, with_shape: bool) -> None:
    view = view_of(header, _SIDE)
    picture = heat_picture(view.steps, _SIDE)
    if with_shape:
        heat, picture = picture, Image.new("RGB", (2 * _SIDE, picture.height), tuple(_RAMP[0]))
        picture.paste(_shape_picture(view))
        picture.paste(heat, (_SIDE, 0))
    picture.save(path, "PNG")
