"""Draws what a chunk has within one tile."""

from itertools import chain

from ...language import exported, f32, i32, local, select, set_bits, unrolled
from ..chunks import Chunk
from ..frames import COVERS_PIXELS, SAMPLE_POSITIONS, Fragments, Packet
from .coverage import Cut, cut_packet, list_blocks, reaching_tile
from .fragments import shade_blocks


@exported
def draw_chunk(chunk: Chunk, fragments: Fragments, left: i32, top: i32) -> None:
    fragments.draw, fragments.call, fragments.count = chunk.draw, chunk.call, 0
    link, multisampled, cut = chunk.first, chunk.draw.samples > 1, local(Cut)
    for index, part in enumerate(chain(*SAMPLE_POSITIONS)):
        fragments.sample_places[index] = select(multisampled, f32(part), 0.5)
    while link:
        packet = Packet.at(link)
        if lanes := reaching_tile([packet.bounds[side] for side in unrolled(4)], left, top):
            for lane in set_bits(lanes & cut_packet(cut, packet, left, top, multisampled)):
                if multisampled and not packet.flags[lane] & COVERS_PIXELS:
                    list_blocks(chunk, fragments, packet, cut, lane, True)
                else:
                    list_blocks(chunk, fragments, packet, cut, lane, False)
        link = packet.next
    if fragments.count:
        shade_blocks(chunk, fragments)
