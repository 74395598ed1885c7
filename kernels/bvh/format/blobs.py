"""What surrounds a structure or micromap once it is serialized. docs/format.md gives each byte.

header | a block, before addresses of micromaps | handles | the rest, or body | checksum
"""

from ...language import Ptr, Struct, array, u8, u32, u64

CHECKSUM_SIZE = 8
IN_BLOCKS = 0xFFFF_FFFF << 32  # in place of a handle count, with the count of blocks below it


class BlobHeader(Struct):
    """As the specification defines it."""

    driver: Ptr[u8] = array(16)
    format: Ptr[u8] = array(12)  # a name and the byte order
    version: u32
    total_size: u64
    structure_size: u64
    handle_count: u64


class Block(Struct):
    type: u32  # 0 for opacity micromaps
    reserved: u32
    count: u64


FRAME_SIZE = BlobHeader.SIZE + CHECKSUM_SIZE  # what a blob without a block adds to its structure
