"""How a shader asks for texels. The answer comes from a routine that fits the view and sampler."""

from typing import NamedTuple

from ..language import (
    Address,
    Ptr,
    Rows,
    Struct,
    array,
    call_pointer,
    exported,
    f32x8,
    fill_bytes,
    i32x8,
    inline,
    u32,
    u32x8,
    u64,
    unrolled,
)
from ..language.routines import routine_for
from .formats import Format
from .texels import completed
from .views import ONE, ZERO, Sampler, View

SAMPLE, GATHER, QUERY_LOD, FETCH, WRITE, RESOLVE = range(6)
CUBE = 4  # in place of a number of dimensions
NO_LOD, EXPLICIT, IMPLICIT, GRADIENTS = range(4)
ONE_LEVEL, NEAREST_LEVEL, TWO_LEVELS = range(3)
# These have Vulkan's values.
REPEAT, MIRRORED_REPEAT, CLAMP_TO_EDGE, CLAMP_TO_BORDER, MIRROR_CLAMP_TO_EDGE = range(5)
AVERAGE, MINIMUM, MAXIMUM = range(3)

_FIELD_BITS = 4


class Mode(NamedTuple):
    """All that picks a routine, beside the view. The instruction and the sampler each give some."""

    operation: int = SAMPLE
    kind: int = 0  # the number of dimensions, or CUBE
    arrayed: int = False  # in a fetch or write: whether it has more than x and y
    lod: int = NO_LOD
    offsets: int = False
    compares: int = False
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

    @property
    def key(self) -> int:
        return sum(value << _FIELD_BITS * index for index, value in enumerate(self))

    @classmethod
    def from_key(cls, key: int) -> "Mode":
        return cls._make((key >> at) % (1 << _FIELD_BITS) for at in range(0, 64, _FIELD_BITS))

    @property
    def axes(self) -> int:
        """Those that texels are filtered along."""
        return 2 if self.kind == CUBE else self.kind

    @property
    def addressing(self) -> tuple[int, ...]:
        return (self.address_u, self.address_v, self.address_w)[: self.axes]


class Texels(Struct):
    texel: Ptr[u32x8] = array(6)  # four components, and room for a swizzle's constants


class Lookup(Texels):
    """A question to a sampler. Only what its Mode calls for is filled in."""

    point: Ptr[f32x8] = array(3)
    layer: f32x8
    reference: f32x8
    lod: f32x8  # unless it is explicit, the bias
    min_lod: f32x8
    gradients: Ptr[f32x8] = array(6)  # along x, then along y
    offsets: Ptr[i32x8] = array(3)
    lanes: u32  # the active ones, as bits
    component: u32  # that is gathered


class Access(Texels):
    """A fetch or a write."""

    point: Ptr[u32x8] = array(3)  # x, y and the layer or depth
    level: u32x8
    sample: u32x8
    lanes: u32  # that write, as bits


@exported
def serve(view: View, texels: Texels, sampler: Sampler, key: u64) -> None:
    """A null view reads as zero."""
    found = routine_for(view.routines, key) if view.routines else Address(0)
    if found:
        call_pointer(found, None, view, texels, sampler, key)
    else:
        fill_bytes(texels.texel, 0, 4 * u32x8.size)


@exported
def _swizzle(view: View, texel: Ptr[u32x8]) -> None:
    texel[ZERO], texel[ONE] = 0, view.one
    for component, word in enumerate([texel[view.swizzle[each]] for each in unrolled(4)]):
        texel[component] = word


@inline
def answer(view: View, texels: Texels, format_: Format, channels: Rows) -> None:
    for component, word in enumerate(completed(format_, channels)):
        texels.texel[component] = word
    if view.is_swizzled:
        _swizzle(view, texels.texel)
