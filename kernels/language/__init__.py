"""The kernel language: typed Python that compiles to native code. See docs/kernels.md."""

from .functions import cold, exported, external, generic, inline, kernel, outlined
from .memory import local, table, load, store, fill_bytes, prefetch, masked_load, masked_store, gather, atomic, atomic_add, atomic_load, atomic_store, compare_exchange, fence, call_pointer
from .operations import INFINITY, FLOAT_MAX, has_feature, select, minimum, maximum, clamp, multiply_add, sqrt, floor, ceil, round_even, copy_sign, is_nan, is_finite, bit_cast, as_kind, count_bits, lowest_bit, bit_length, rotate_left, round_up, set_bits, unrolled, pointer, unlikely, lane_indices, mask_bits, bits_mask, any_lane, all_lanes, across, lowest_lane, highest_lane, lane_sum, concatenate, permute, transpose, transpose_back
from .structs import Struct, address_of, array
from .types import Ptr, boolean, i8, i16, i32, i64, u8, u16, u32, u64, f16, f32, f64, f32x4, f32x8, f64x4, f64x8, i32x4, i32x8, i64x8, u8x8, u16x8, u32x4, u32x8, u64x8, Mask8, Address
from .values import copy_bytes, shuffle, splat, with_lane

# fmt: off
__all__ = [
    "Address", "FLOAT_MAX", "INFINITY", "Mask8", "Ptr", "Struct", "across", "address_of",
    "all_lanes", "any_lane", "array", "as_kind", "atomic", "atomic_add", "atomic_load",
    "atomic_store", "bit_cast", "bit_length", "bits_mask", "boolean", "call_pointer", "ceil",
    "clamp", "cold", "compare_exchange", "concatenate", "copy_bytes", "copy_sign", "count_bits",
    "exported", "external", "f16", "f32", "f32x4", "f32x8", "f64", "f64x4", "f64x8", "fence",
    "fill_bytes", "floor", "gather", "generic", "has_feature", "highest_lane", "i16", "i32", "i32x4", "i32x8",
    "i64", "i64x8", "i8", "inline", "is_finite", "is_nan", "kernel", "lane_indices", "lane_sum",
    "load", "local", "lowest_bit", "lowest_lane", "mask_bits", "masked_load", "masked_store",
    "maximum", "minimum", "multiply_add", "outlined", "permute", "pointer", "prefetch",
    "rotate_left", "round_even", "round_up", "select", "set_bits", "shuffle", "splat", "sqrt",
    "store", "table", "transpose", "transpose_back", "u16", "u16x8", "u32", "u32x4", "u32x8", "u64",
    "u64x8", "u8", "u8x8", "unlikely", "unrolled", "with_lane",
]
# fmt: on
