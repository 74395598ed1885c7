"""The formats that acceleration structures take vertices and radii in."""

from typing import NamedTuple

from ...kernels.bvh.building.components import Component
from ...shim import vk


class VertexEncoding(NamedTuple):
    component: int = 0  # how one is stored
    components: int = 0  # that count
    divisor: float = 0  # what makes a normalized component 1
    size: int = 0  # the bytes that are read of a vertex


def _table() -> dict[int, VertexEncoding]:
    encodings = {
        (64, "SFLOAT"): (Component.FLOAT64, 0),
        (32, "SFLOAT"): (Component.FLOAT32, 0),
        (16, "SFLOAT"): (Component.FLOAT16, 0),
    }
    for bits in (8, 10, 16):
        signed, unsigned = Component[f"SIGNED{bits}"], Component[f"UNSIGNED{bits}"]
        encodings[bits, "SNORM"] = signed, 2 ** (bits - 1) - 1
        encodings[bits, "UNORM"] = unsigned, 2**bits - 1
        encodings[bits, "SSCALED"], encodings[bits, "USCALED"] = (signed, 0), (unsigned, 0)
    table = {}
    for (bits, numeric), (component, divisor) in encodings.items():
        for channels in ("RGBA",) if bits == 10 else ("RG", "RGB", "RGBA"):
            name = "".join(f"{channel}{bits}" for channel in channels) + f"_{numeric}"
            name = f"A2B10G10R10_{numeric}_PACK32" if bits == 10 else name
            table[getattr(vk, f"FORMAT_{name}")] = VertexEncoding(
                component,
                len(channels[:3]),
                divisor,
                4 if bits == 10 else len(channels[:3]) * bits // 8,
            )
    return table


VERTEX_FORMATS = _table()
RADIUS_SIZES = {vk.FORMAT_R16_SFLOAT: 2, vk.FORMAT_R32_SFLOAT: 4}
