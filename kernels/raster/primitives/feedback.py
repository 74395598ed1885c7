"""Transform feedback.

Chunks list their primitives side by side. One thread then gives each list its place in the
buffers, in order, and the chunks write theirs side by side again.
"""

from ...interface.counters import CAPTURED, GENERATED, OFFERED
from ...language import (
    Address,
    Ptr,
    Struct,
    array,
    exported,
    inline,
    pointer,
    round_up,
    store,
    u32,
    u64,
)
from ...limits import MAX_FEEDBACK_BUFFERS
from ..chunks import Chunk, Primitives, allocate
from ..state import PLACES_APART
from .setup import drawn_corners, set_up


class _Capture(Struct):
    """The addresses of its primitives' vertices follow it."""

    next: Address
    targets: Ptr[Address] = array(MAX_FEEDBACK_BUFFERS)  # null for a buffer that takes nothing
    stream: u32
    count: u32
    size: u32


@inline
def _vertices_of(capture: _Capture) -> Ptr[u64]:
    return Ptr[u64](Ptr[_Capture](capture) + 1)


@exported
def _keep(chunk: Chunk, given: Primitives, stream: u32) -> None:
    size, start, step = drawn_corners(given.size)
    capture = _Capture.at(
        allocate(chunk, round_up(_Capture.SIZE + given.count * size * u64.size, 32))
    )
    capture.next, capture.stream, capture.count, capture.size = 0, stream, given.count, size
    chunk.capture_link[0], chunk.capture_link = Address(capture), pointer(capture.next)
    for index in range(given.count):
        for corner in range(size):
            vertex = given.vertices[index * given.size + start + corner * step]
            _vertices_of(capture)[index * size + corner] = vertex


@inline
def deliver(chunk: Chunk, given: Primitives, stream: u32) -> None:
    """What follows the last stage that makes vertices."""
    chunk.counters[GENERATED + stream] += given.count
    if chunk.shared.feedback:
        _keep(chunk, given, stream)
    if stream == chunk.draw.drawn_stream:
        set_up(chunk, given)


@exported
def place_captures(chunk: Chunk) -> None:
    """Cuts each list down to the primitives that fit all of its buffers."""
    shared, traits, link = chunk.shared, chunk.draw.program.last, chunk.captures
    feedback = shared.feedback
    while link:
        capture = _Capture.at(link)
        stream = capture.stream
        fitting = u64(0) if feedback.full >> stream & 1 else u64(capture.count)
        for buffer in range(MAX_FEEDBACK_BUFFERS):
            bound, written = feedback.buffers[buffer], feedback.written[buffer]
            capture.targets[buffer] = 0
            if bound.address and traits.strides[buffer] and traits.streams[buffer] == stream:
                capture.targets[buffer] = bound.address + written
                room = bound.size - min(written, bound.size)
                fitting = min(fitting, room // (capture.size * traits.strides[buffer]))
        for buffer in range(MAX_FEEDBACK_BUFFERS):
            if capture.targets[buffer]:
                feedback.written[buffer] += fitting * capture.size * traits.strides[buffer]
        feedback.full |= u32(fitting < capture.count) << stream
        shared.counters[OFFERED + stream] += capture.count
        shared.counters[CAPTURED + stream] += fitting
        capture.count, link = u32(fitting), capture.next


@exported
def write_captures(chunk: Chunk) -> None:
    traits, link = chunk.draw.program.last, chunk.captures
    while link:
        capture = _Capture.at(link)
        vertices, count = _vertices_of(capture), capture.count * capture.size
        for row in range(traits.rows):
            place = u32(traits.places[row])
            buffer = place // PLACES_APART - 1
            if place and capture.targets[buffer]:
                target, stride = capture.targets[buffer], u64(traits.strides[buffer])
                for index in range(count):
                    word = Ptr[u32](vertices[index])[8 * row]
                    store(target, index * stride + place % PLACES_APART, word)
        link = capture.next
