"""Every format, described once. A format's layout follows from its name in Vulkan."""

import re
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

_SMALL = "UNORM SNORM USCALED SSCALED UINT SINT"
_FAMILIES = {
    "R4G4B4A4 B4G4R4A4 A4R4G4B4 A4B4G4R4 R10X6 R12X4": "UNORM_PACK16",
    "R5G6B5 B5G6R5 R5G5B5A1 B5G5R5A1 A1R5G5B5 A1B5G5R5": "UNORM_PACK16",
    "R10X6G10X6 R12X4G12X4": "UNORM_2PACK16",
    "R8 R8G8 R8G8B8 B8G8R8 R8G8B8A8 B8G8R8A8": f"{_SMALL} SRGB",
    "A8B8G8R8": " ".join(f"{numeric}_PACK32" for numeric in f"{_SMALL} SRGB".split()),
    "A2R10G10B10 A2B10G10R10": " ".join(f"{numeric}_PACK32" for numeric in _SMALL.split()),
    "R16 R16G16 R16G16B16 R16G16B16A16": f"{_SMALL} SFLOAT",
    "R32 R32G32 R32G32B32 R32G32B32A32": "UINT SINT SFLOAT",
    "R64": "UINT SINT",
    "B10G11R11 E5B9G9R9": "UFLOAT_PACK32",
    "A8 D16": "UNORM",
    "X8_D24": "UNORM_PACK32",
    "D32": "SFLOAT",
    "S8": "UINT",
    "BC1_RGB BC1_RGBA BC2 BC3 BC7": "UNORM_BLOCK SRGB_BLOCK",
    "BC4 BC5": "UNORM_BLOCK SNORM_BLOCK",
    "BC6H": "UFLOAT_BLOCK SFLOAT_BLOCK",
}
# Depth and stencil lie in planes of their own.
_TWO_PLANES = {
    "D24_UNORM_S8_UINT": ("X8_D24_UNORM_PACK32", "S8_UINT"),
    "D32_SFLOAT_S8_UINT": ("D32_SFLOAT", "S8_UINT"),
}
# How often the chroma planes are halved, across and down.
_CHROMA_SHIFTS = {"420": (1, 1), "422": (1, 0), "444": (0, 0)}
_COMPONENT_COUNTS = {"R64": 2, "BC1_RGB": 3, "BC4": 1, "BC5": 2, "BC6H": 3}
_COMPONENTS = {"R": 0, "G": 1, "B": 2, "A": 3, "D": 0, "S": 0}


class Channel(NamedTuple):
    component: int
    offset: int  # in bits
    bits: int


class Format(NamedTuple):
    name: str
    layout: str  # the name up to the numeric format
    numeric: str
    size: int  # bytes in a texel, or in a block of 4 by 4
    channels: tuple[Channel, ...]  # none if it is compressed

    @property
    def block(self) -> int:
        return 1 if self.channels else 4

    @property
    def components(self) -> tuple[int, ...]:
        """The components that it has. A 64-bit integer takes up two."""
        if self.channels and self.layout != "R64":
            return tuple(each.component for each in self.channels)
        return tuple(range(_COMPONENT_COUNTS.get(self.layout, 4)))

    @property
    def is_integer(self) -> bool:
        return self.numeric in ("UINT", "SINT")

    @property
    def is_depth(self) -> bool:
        return "D" in self.layout

    @property
    def is_stencil(self) -> bool:
        return self.layout == "S8"

    def __repr__(self) -> str:
        return self.name


def _describe(layout: str, ending: str) -> Format:
    name, (numeric, _, packing) = f"{layout}_{ending}", ending.partition("_")
    if packing == "BLOCK":
        return Format(name, layout, numeric, 8 if layout[2] in "14" else 16, ())
    fields = re.findall(r"([A-Z])(\d+)", layout)
    channels, offset = [], 0
    if packing == "2PACK16":
        fields = fields[2:] + fields[:2]
    for letter, bits in reversed(fields) if packing else fields:
        if letter in _COMPONENTS:
            channels.append(Channel(_COMPONENTS[letter], offset, int(bits)))
        offset += int(bits)
    return Format(name, layout, numeric, offset // 8, tuple(sorted(channels)))


FORMATS = {
    f"{layout}_{ending}": _describe(layout, ending)
    for layouts, endings in _FAMILIES.items()
    for layout in layouts.split()
    for ending in endings.split()
}
PLANES: dict[str, tuple[Format, ...]] = {name: (each,) for name, each in FORMATS.items()} | {
    name: tuple(FORMATS[plane] for plane in planes) for name, planes in _TWO_PLANES.items()
}


def _planar_formats() -> Iterator[tuple[str, tuple[Format, ...], tuple[int, int]]]:
    """The name, the planes and the chroma shifts of each Y'CbCr format."""
    for bits, ratio in product(("8", "10X6", "12X4", "16"), _CHROMA_SHIFTS):
        single, double, whole = ("_PACK16", "_2PACK16", "_3PACK16") if "X" in bits else [""] * 3
        one, two = FORMATS[f"R{bits}_UNORM{single}"], FORMATS[f"R{bits}G{bits}_UNORM{double}"]
        ending, shifts = f"PLANE_{ratio}_UNORM{whole}", _CHROMA_SHIFTS[ratio]
        yield f"G{bits}_B{bits}R{bits}_2{ending}", (one, two), shifts
        yield f"G{bits}_B{bits}_R{bits}_3{ending}", (one, one, one), shifts


PLANES |= {name: planes for name, planes, _ in _planar_formats()}
SUBSAMPLING = {name: shifts for name, _, shifts in _planar_formats()}
