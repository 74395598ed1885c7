"""Draws what a chunk has within one tile."""

from ...language import exported, i32, set_bits, unrolled
from ..chunks import Chunk
from ..frames import COVERS_PIXELS, Fragments, Packet
from .coverage import TILE_SIZE, Box, list_blocks, reaching_tile
from .fragments import shade_blocks


@exported
def draw_chunk(chunk: Chunk, fragments: Fragments, left: i32, top: i32) -> None:
    fragments.draw, fragments.call, fragments.count = chunk.draw, chunk.call, 0
    link, multisampled = chunk.first, chunk.draw.samples > 1
    while link:
        packet = Packet.at(link)
        for lane in set_bits(reaching_tile([packet.bounds[at] for at in unrolled(4)], left, top)):
            box = Box(
                max(packet.bounds[0][lane], left),
                max(packet.bounds[1][lane], top),
                min(packet.bounds[2][lane], left + TILE_SIZE),
                min(packet.bounds[3][lane], top + TILE_SIZE),
            )
            if multisampled and not packet.flags[lane] & COVERS_PIXELS:
                list_blocks(chunk, fragments, packet, lane, box, True)
            else:
                list_blocks(chunk, fragments, packet, lane, box, False)
        link = packet.next
    if fragments.count:
        shade_blocks(chunk, fragments)
