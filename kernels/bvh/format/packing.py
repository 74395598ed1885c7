"""What compaction makes of the leaves of one node."""

from ...language import Address, kernel, set_bits, u32
from .layout import Header
from .nodes import children_of, follow, leaf_slots
from .triangles import packed_size


@kernel
def packed_leaves_size(header: Header, node: Address) -> u32:
    """Of a node with triangles that is not yet packed."""
    size = u32(0)
    for slot in set_bits(leaf_slots(node)):
        size += packed_size(follow(header, children_of(node)[slot]))
    return size
