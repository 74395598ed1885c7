"""Vertex attributes. What lies outside its buffer reads as zeros, and is not touched."""

from ...images.formats import Format
from ...images.texels import completed, decode_channels
from ...language import (
    Address,
    Ptr,
    Rows,
    Value,
    bit_cast,
    call_pointer,
    fill_bytes,
    inline,
    load,
    routine,
    select,
    set_bits,
    shuffle,
    table,
    transpose,
    u8,
    u32,
    u32x4,
    u32x8,
    u64,
    u64x8,
    unrolled,
)
from ..frames import Invocations
from ..state import Call, Draw, Stream


def _words(places: Rows, size: int) -> list[Value]:
    """The bytes at eight addresses, as up to four rows of words."""
    unit, wanted = (u8, 16) if size % 4 else (u32, 4)
    count = size // unit.size
    padding = [min(lane, count - 1) for lane in range(wanted)]
    texels = [bit_cast(shuffle(load(unit.lanes(count), place), padding), u32x4) for place in places]
    return transpose(texels)[: -(-size // 4)]


@routine
def fetch_attribute(
    rows: Ptr[u32x8], stream: Stream, stride: u32, offset: u32, indices: u32x8, format_: Format
) -> None:
    offsets = u64x8(indices) * u64(stride) + u64(offset)
    inside = offsets + format_.size <= stream.size
    addresses = select(inside, offsets + u64(stream.address), u64(table(bytes(16), u8)))
    words = _words([Address(addresses[lane]) for lane in unrolled(8)], format_.size)
    for component, value in enumerate(completed(format_, decode_channels(format_, words))):
        rows[component] = value


@inline
def fetch_attributes(draw: Draw, call: Call, frame: Invocations) -> None:
    for location in set_bits(draw.program.vertex.traits.locations):
        attribute, rows = draw.attributes[location], Ptr[u32x8](frame.inputs) + 4 * location
        if not attribute.fetch:
            fill_bytes(rows, 0, 4 * u32x8.size)
            continue
        indices = frame.vertices
        if attribute.per_instance:
            indices, first, divisor = frame.instances, call.first_instance, attribute.divisor
            if divisor != 1:
                indices = (indices - first) // divisor + first if divisor else u32x8(first)
        stream, stride = draw.streams[attribute.binding], draw.strides[attribute.binding]
        call_pointer(attribute.fetch, None, rows, stream, stride, attribute.offset, indices)
