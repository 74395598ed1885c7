"""Turns the marks that kernels leave into pieces."""

from ...kernels.interface.marks import ZONE, Bitmap, Elements, Marks, clear_marks, mark_elements
from ...kernels.language import address_of
from ..runtime.structs import memory_at
from .footprints import Piece, pieces_of

_WORDS = Bitmap.offset_of("words")


def take_pieces(marks: Marks) -> dict[int, list[Piece]]:
    """By use. No marks are left."""
    found: dict[int, list[Piece]] = {}
    at = marks.newest
    while at:
        bitmap, data = Bitmap.view(at), bytes(memory_at(at + _WORDS, ZONE // 8))
        marked = data.lstrip(b"\0")
        start = bitmap.zone * ZONE + 8 * (len(data) - len(marked))
        if piece := Piece.of_bits(start, int.from_bytes(marked.rstrip(b"\0"), "little")):
            found.setdefault(bitmap.use, []).append(piece)
        at = bitmap.older
    clear_marks(address_of(marks))
    return found


def element_pieces(elements: Elements) -> list[Piece]:
    if not elements.index_size and elements.stride == elements.size:
        start = elements.start + elements.first * elements.size
        return pieces_of([(start, min(start + elements.count * elements.size, elements.end))])
    marks = Marks.new()
    mark_elements(address_of(marks), address_of(elements))
    return take_pieces(marks).get(0, [])
