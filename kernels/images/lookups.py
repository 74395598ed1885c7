"""How a shader asks for texels. The answer comes from a routine that fits the view and sampler."""

from itertools import islice
from typing import Any, NamedTuple

from ..language import (
    Address,
    Operand,
    Ptr,
    Rows,
    Value,
    as_kind,
    call_pointer,
    exported,
    f32x8,
    local,
    u32,
    u32x8,
    u64,
)
from ..language.groups import Group, unused
from ..language.routines import routine_at_hand, routine_for
from .views import Sampler, View

SAMPLE, GATHER, QUERY_LOD, FETCH, WRITE, RESOLVE = range(6)
CUBE, BUFFER = 4, 5  # in place of a number of dimensions
NO_LOD, EXPLICIT, IMPLICIT, GRADIENTS, ZERO_LOD = range(5)
ONE_LEVEL, NEAREST_LEVEL, TWO_LEVELS = range(3)
# These have Vulkan's values.
REPEAT, MIRRORED_REPEAT, CLAMP_TO_EDGE, CLAMP_TO_BORDER, MIRROR_CLAMP_TO_EDGE = range(5)
AVERAGE, MINIMUM, MAXIMUM = range(3)

_FIELD_BITS = 3
_OFFSET_BITS = 10

First: Any = Group(f32x8, 4)  # operands; as many as every CPU passes in registers
Texel: Any = Group(u32x8, 4)  # the bits of each component


class Mode(NamedTuple):
    """All that picks a routine, beside the view. The instruction and the sampler each give some."""

    operation: int = SAMPLE
    kind: int = 0  # the number of dimensions, CUBE or BUFFER
    arrayed: int = False  # in a fetch or write: whether it has more than x and y
    lod: int = NO_LOD
    offsets: int = False
    compares: int = False
    clamps_lod: int = False
    # Of the sampler:
    magnifies_linearly: int = False
    minifies_linearly: int = False
    mipmaps: int = ONE_LEVEL
    address_u: int = REPEAT
    address_v: int = REPEAT
    address_w: int = REPEAT
    unnormalized: int = False
    comparison: int = 0  # a VkCompareOp
    reduction: int = AVERAGE
    anisotropic: int = False
    raises_lod: int = False  # by its bias or its least level of detail
    parts_faces: int = False  # of a cube, which then has seams
    # Of the instruction: in place of each texel it reads 1.0 if that lies in a hole, or else 0.
    probes: int = False
    # Of the view, and never in a key:
    tiled: int = False
    clamps_level: int = False

    @property
    def key(self) -> int:
        return sum(value << _FIELD_BITS * index for index, value in enumerate(self))

    @classmethod
    def from_key(cls, key: int) -> "Mode":
        shifts = range(0, _FIELD_BITS * len(cls._fields), _FIELD_BITS)
        return cls._make((key >> at) % (1 << _FIELD_BITS) for at in shifts)

    @property
    def axes(self) -> int:
        """Those that texels are filtered along."""
        return 2 if self.kind == CUBE else self.kind

    @property
    def joins_faces(self) -> bool:
        return self.kind == CUBE and not self.parts_faces

    @property
    def addressing(self) -> tuple[int, ...]:
        return (self.address_u, self.address_v, self.address_w)[: self.axes]


PROBING = Mode(probes=True).key


def operation_in(key: Value) -> Value:
    return key % (1 << _FIELD_BITS)


class Operands(NamedTuple):
    """Of a lookup, in the order in which they travel. A Mode says how many of each there are.

    Those of the level of detail come last, since a routine may have no use for them.
    """

    point: Rows  # of a fetch or write: x, y, and perhaps the slice and the level or sample
    layer: Rows = ()
    reference: Rows = ()
    offsets: Rows = ()  # from `packed_offsets`
    lod: Rows = ()  # unless it is explicit, the bias
    min_lod: Rows = ()
    gradients: Rows = ()  # along x, then along y
    texel: Rows = ()  # that is written


def _operand_counts(mode: Mode) -> dict[str, int]:
    if mode.operation in (FETCH, WRITE):
        point = 1 if mode.kind == BUFFER else 4 if mode.arrayed else 2
        return {"point": point, "texel": 4 * (mode.operation == WRITE)}
    return {
        "point": min(mode.kind, 3),
        "layer": mode.arrayed,
        "reference": mode.compares,
        "offsets": mode.offsets,
        "lod": mode.lod in (EXPLICIT, IMPLICIT),
        "min_lod": mode.clamps_lod,
        "gradients": 2 * min(mode.kind, 3) * (mode.lod == GRADIENTS),
    }


def packed_offsets(offsets: Rows) -> Value:
    parts = [each & 2**_OFFSET_BITS - 1 for each in offsets]
    return sum((part * 2 ** (_OFFSET_BITS * axis) for axis, part in enumerate(parts)), u32(0))


def offset_along(operands: Operands, axis: int) -> Value:
    packed = as_kind(operands.offsets[0], "i")
    return packed << 32 - _OFFSET_BITS * (axis + 1) >> 32 - _OFFSET_BITS


def as_arguments(operands: Operands) -> list[Value]:
    """The last arguments of `serve`: a pointer to the later operands, and the first ones."""
    listed = [f32x8(as_kind(each, "f")) for group in operands for each in group]
    first, later = listed[: First.length], listed[First.length :]
    rest = local(f32x8, len(later)) if later else unused(Ptr[f32x8])
    for index, each in enumerate(later):
        rest[index] = each
    return [rest, First.pack(first)]


def from_arguments(mode: Mode, rest: Value, first: Value) -> Operands:
    """Each as the float of the same bits."""
    counts = _operand_counts(mode)
    later = range(sum(counts.values()) - First.length)
    listed = iter([*First.unpack(first), *(rest[at] for at in later)])
    return Operands(**{name: list(islice(listed, count)) for name, count in counts.items()})


@exported
def _serve_slowly(
    view: View, sampler: Sampler, key: u64, detail: u32, rest: Ptr[f32x8], first: First
) -> Texel:
    """A null view reads as zero."""
    if found := routine_for(view.routines, key) if view.routines else Address(0):
        return call_pointer(found, Texel, view, sampler, key, detail, rest, first)
    return Texel.pack([u32x8(0)] * 4)


@exported
def serve(
    view: View, sampler: Sampler, key: u64, detail: u32, rest: Ptr[f32x8], first: First
) -> Texel:
    """Jumps to the routine, which has the same parameters.

    `detail` is the component of a gather, and otherwise has a bit for each active lane. In place of
    a sampler, a texel buffer gives its descriptor.
    """
    chosen = _serve_slowly.pointer()
    if view.routines:
        chosen = routine_at_hand(view.routines, key, chosen)
    return call_pointer(chosen, Texel, view, sampler, key, detail, rest, first)


def look_up(
    view: View, sampler: Sampler, key: Operand, detail: Operand, operands: Operands
) -> Rows:
    """The four components."""
    components: Rows = Texel.unpack(serve(view, sampler, key, detail, *as_arguments(operands)))
    return components
