"""Draws what a chunk has within one tile."""

from array import array

from ...language import copy_bytes, exported, f32, i32, local, lowest_bit, set_bits, table, unrolled
from ...limits import MAX_SAMPLES
from ..chunks import Chunk
from ..frames import COVERS_PIXELS, SAMPLE_POSITIONS, Fragments, Packet
from ..state import INTERLOCKS
from .coverage import Cut, cut_packet, list_blocks, reaching_tile
from .fragments import shade_blocks
from .rates import choose_rate


def _sample_places() -> bytes:
    """For each count of samples in turn, all that a Fragments has room for."""
    rows = ((places * MAX_SAMPLES)[: 2 * MAX_SAMPLES] for places in SAMPLE_POSITIONS.values())
    return array("f", [part / 16 for row in rows for part in row]).tobytes()


@exported
def draw_chunk(chunk: Chunk, fragments: Fragments, left: i32, top: i32) -> None:
    fragments.draw, fragments.call, fragments.count = chunk.draw, chunk.call, 0
    link, samples, cut = chunk.first, chunk.draw.samples, local(Cut)
    places = table(_sample_places(), f32) + lowest_bit(samples | MAX_SAMPLES) * (2 * MAX_SAMPLES)
    copy_bytes(fragments.sample_places, places, 2 * MAX_SAMPLES * f32.size)
    draw = chunk.draw
    if draw.places_samples and samples > 1:
        for index in range(2 * MAX_SAMPLES):
            fragments.sample_places[index] = f32(draw.sample_places[index]) / 16
    choose_rate(fragments)
    one_by_one = (
        draw.program.fragment.traits.flags & INTERLOCKS | draw.orders_depths | draw.orders_colours
    )
    while link:
        packet = Packet.at(link)
        if lanes := reaching_tile([packet.bounds[side] for side in unrolled(4)], left, top):
            for lane in set_bits(lanes & cut_packet(cut, packet, left, top, fragments)):
                if samples == 1 or packet.flags[lane] & COVERS_PIXELS:
                    list_blocks(chunk, fragments, packet, cut, lane, 1)
                elif samples <= 4:
                    list_blocks(chunk, fragments, packet, cut, lane, 4)
                else:
                    list_blocks(chunk, fragments, packet, cut, lane, MAX_SAMPLES)
                if one_by_one:
                    shade_blocks(chunk, fragments)
                    fragments.count = 0
        link = packet.next
    if fragments.count:
        shade_blocks(chunk, fragments)
