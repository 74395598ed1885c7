"""Where transform feedback puts the outputs of a shader."""

from collections.abc import Iterator

from ...limits import MAX_FEEDBACK_BUFFERS, MAX_FEEDBACK_STRIDE
from ...raster.state import Traits, capture_place
from ..errors import ShaderError
from ..reading.types import Shape
from .locations import row_of, slots

Decorations = dict[str, int]


def _parts(shape: Shape, decorations: Decorations) -> Iterator[tuple[Shape, Decorations]]:
    """Cuts a variable into what is captured as a whole, or not at all."""
    inner = shape
    while inner.kind == "Array":
        inner = inner.element
    is_block = inner.is_block or "Offset" not in decorations
    if not (is_block and any("Offset" in each for each in inner.decorations)):
        yield shape, decorations
    elif shape.kind == "Array":  # each block has the next buffer
        blocks = shape.element.leaf_count // inner.leaf_count
        for index in range(shape.count):
            for part, own in _parts(shape.element, decorations):
                yield part, own | {"XfbBuffer": own.get("XfbBuffer", 0) + index * blocks}
    else:
        inherited = {name: value for name, value in decorations.items() if name != "Offset"}
        for member, own in zip(shape.members, shape.decorations, strict=True):
            yield member, inherited | own


def describe_captures(traits: Traits, shape: Shape, decorations: Decorations) -> None:
    """Adds those of one output."""
    listed = slots(shape, decorations)
    for part, own in _parts(shape, decorations):
        buffer, stride = own.get("XfbBuffer"), own.get("XfbStride", 0)
        scalars = [(at, next(listed)) for at, _ in part.packed().leaves()]
        if buffer is None:
            continue
        end = own.get("Offset", 0) + part.packed().size if "Offset" in own else 0
        if buffer >= MAX_FEEDBACK_BUFFERS or max(stride, end) > MAX_FEEDBACK_STRIDE:
            raise ShaderError(
                f"transform feedback has {MAX_FEEDBACK_BUFFERS} buffers, "
                f"and {MAX_FEEDBACK_STRIDE} bytes for a vertex in each"
            )
        traits.strides[buffer] = max(traits.strides[buffer], stride, end)
        if end:
            traits.streams[buffer] = own.get("Stream", 0)
            for at, slot in scalars:
                for word in range(-(-slot.shape.size // 4)):
                    offset = own["Offset"] + at + 4 * word
                    traits.places[row_of(slot) + word] = capture_place(buffer, offset)
