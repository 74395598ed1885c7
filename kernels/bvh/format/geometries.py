"""The tables that turn an ordinal into a geometry, a primitive and a place in a micromap."""

from ...language import Address, Ptr, inline, load, select, u32, u64
from .layout import Header


@inline
def find_geometry(firsts: Address, stride: int, count: u32, ordinal: u32) -> u32:
    """The last of `count` geometries whose first ordinal is not above `ordinal`."""
    found = u32(0)
    while count > 1:
        half = count // 2
        further = load(u32, firsts, u64(found + half) * stride) <= ordinal
        found = select(further, found + half, found)
        count -= half
    return found


@inline
def locate_primitive(bottom: Header, ordinal: u32) -> tuple[u32, u32]:
    """Its geometry, and its index there."""
    firsts = Address(bottom) + bottom.geometries
    geometry = find_geometry(firsts, u32.size, bottom.geometry_count, ordinal)
    return geometry, ordinal - (Ptr[u32](firsts)[geometry] if geometry else 0)


def micromap_indices(bottom: Header) -> Ptr[u32]:
    """By ordinal, in a bottom level whose `micromaps` is not 0. Any value may occur."""
    return Ptr[u32](Address(bottom) + bottom.micromaps)


def micromap_addresses(bottom: Header) -> Ptr[Address]:
    """By geometry, in a bottom level whose `micromaps` is not 0. Null where there is none."""
    return Ptr[Address](Address(bottom) + bottom.handles)
