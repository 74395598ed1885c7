"""What image instructions do beside their work when races are looked for."""

from ...images.lookups import CUBE, EXPLICIT, GRADIENTS, IMPLICIT, Mode, Operands
from ...images.sampling.cubes import choose_face, face_number, on_face
from ...images.views import Sampler, TexelBuffer, View, buffer_length, buffer_start
from ...interface import marks
from ...interface.texel_marks import Lookups, Texels, mark_lookups, mark_texels
from ...language import Address, f32x8, local, round_even, store, u32x8, u64, u64x8
from ..emitting.marking import counted_lanes, mark, marks_and_use
from ..emitting.translator import Translator
from ..reading.trees import Leaf, Mask, Vector
from ..reading.types import ImageKind

_KINDS = {"ImageFetch": marks.SAMPLED_READ, "ImageRead": marks.STORAGE_READ}


def note_texels(
    translator: Translator, image: ImageKind, view: Leaf, point: Vector, either: Leaf, mask: Mask
) -> None:
    """Of a fetch, a read or a write. `either` is the level or the sample."""
    stage, kind = (
        translator.stage,
        _KINDS.get(translator.instruction.op.replace("Sparse", ""), marks.STORAGE_WRITE),
    )
    if image.dimension == "Buffer":
        buffer = TexelBuffer.at(Address(view))
        size, inside = u64(buffer.view.texel_size), mask & (point[0] < buffer_length(buffer))
        mark(stage, kind, u64x8(point[0]) * size + u64(buffer_start(buffer)), size, inside)
        return
    texels = local(Texels)
    for axis, row in enumerate(point):
        store(texels.point, axis * u32x8.size, u32x8(row))
    store(texels.either, 0, u32x8(either))
    use = marks_and_use(stage, marks.INPUT_READ if image.dimension == "SubpassData" else kind)
    mark_texels(*use, View.at(Address(view)), texels, counted_lanes(stage, mask))


def note_lookups(
    translator: Translator, mode: Mode, view: View, sampler: Sampler, operands: Operands, mask: Mask
) -> None:
    """One with an offset is left out."""
    if mode.offsets:
        return
    point, lookups = [f32x8(each) for each in operands.point], local(Lookups)
    layer = f32x8(operands.layer[0] if operands.layer else 0)
    if mode.kind == CUBE:
        face = choose_face(point)
        *along, normal = on_face(face, point)
        point = [each / normal * 0.5 + 0.5 for each in along]
        layer = round_even(layer) * 6 + f32x8(face_number(face))
    for axis in range(3):
        store(lookups.point, axis * f32x8.size, point[axis] if axis < len(point) else f32x8(0))
    lods = operands.lod if mode.lod == EXPLICIT else operands.min_lod
    store(lookups.layer, 0, layer)
    store(lookups.lod, 0, f32x8(lods[0] if lods else 0))
    lookups.axes, lookups.has_lod = mode.axes, mode.lod not in (IMPLICIT, GRADIENTS)
    stage = translator.stage
    use = marks_and_use(stage, marks.SAMPLED_READ)
    mark_lookups(*use, view, sampler, lookups, counted_lanes(stage, mask))
