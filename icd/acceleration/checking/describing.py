"""The facts of a micromap, for those who inspect one."""

from collections import Counter

from ....kernels.bvh.format.layout import ALLOW_COMPACTION, Header
from ....kernels.bvh.format.micromaps import LEVEL_SHIFT, STATE_NAMES
from ....kernels.language import address_of, u64
from ...runtime.structs import memory_at


def _shape(low_byte: int) -> str:
    level, bits = divmod(low_byte, 1 << LEVEL_SHIFT)
    return f"{2 * bits}-state level {level}" if bits else f"all {STATE_NAMES[level]}"


def describe_micromap(header: Header) -> dict[str, object]:
    count = header.primitive_count
    entries = memory_at(address_of(header) + header.leaves, count * u64.size).cast("Q")
    shapes = Counter(entry & 0xFF for entry in entries)
    return {
        "kind": "opacity micromap",
        "compacted": bool(header.packed),
        "flags": ["ALLOW_COMPACTION"] if header.flags & ALLOW_COMPACTION else [],
        "triangle_count": count,
        "triangles_by_format": [f"{shapes[each]:,} of {_shape(each)}" for each in sorted(shapes)],
        "bytes_per_triangle": round(header.size / count, 2) if count else None,
    }
