"""Conversions of half floats that LLVM leaves to libgcc, which has them only from version 12 on.

A module that may need one defines it, under the name that LLVM will call.
"""

from .emitter import Module
from .functions import kernel
from .operations import as_kind, is_nan, minimum, select
from .types import f16, f32, f64, u16, u32

_REBIAS = 2.0**112  # between the exponents of a half and of a float


@kernel
def _widen(half: f16) -> f32:
    bits = u32(as_kind(half, "u"))
    size = (bits & 0x7FFF) << 13
    size = select(size >= 0x0F800000, size | 0x7F800000, as_kind(as_kind(size, "f") * _REBIAS, "u"))
    return as_kind(size | (bits & 0x8000) << 16, "f")


@kernel
def _narrow(value: f32) -> f16:
    size = minimum(abs(value), 65536.0)
    bits = as_kind(size, "u")
    normal = (bits - (112 << 23) + 0xFFF + ((bits >> 13) & 1)) >> 13
    denormal = as_kind(size + 0.5, "u") - 0x3F000000  # the sum rounds to multiples of 2^-24
    half = select(is_nan(value), 0x7E00, select(size < 2.0**-14, denormal, normal))
    return as_kind(u16(half | (as_kind(value, "u") >> 16) & 0x8000), "f")


@kernel
def _narrow_double(value: f64) -> f16:
    """By way of a float that is rounded to odd, so that rounding twice does no harm."""
    near = f32(value)
    bits = as_kind(near, "u") - u32(abs(f64(near)) > abs(value))
    return f16(as_kind(bits | u32(f64(near) != value), "f"))


def define_conversions(module: Module, text: str) -> bool:
    """Adds those that a module with this text may call, and tells whether there are any."""
    if "half" not in text or "sse2" not in module.features:
        return False
    wanted = {"__truncdfhf2": _narrow_double} if "double" in text else {}
    if "f16c" not in module.features:
        wanted |= {"__extendhfsf2": _widen, "__truncsfhf2": _narrow}
    for name, conversion in wanted.items():
        conversion.define(module, name, (), "")
    return bool(wanted)
