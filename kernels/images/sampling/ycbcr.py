"""Samples a Y'CbCr image plane by plane, which is the specification's implicit reconstruction."""

from ...language import (
    Ptr,
    Struct,
    array,
    as_kind,
    exported,
    f32,
    f32x8,
    multiply_add,
    u32,
    u64,
    unrolled,
)
from ..lookups import First, Texel, serve
from ..views import Sampler, View


class Plane(Struct):
    image: View
    shift: Ptr[f32] = array(2)  # of the normalized coordinates
    weights: Ptr[f32] = array(8)  # of its first channel in each component, then of its second


class Conversion(Struct):
    """The swizzle, the range expansion and the model's conversion, as one affine map."""

    planes: Ptr[Plane] = array(3)
    count: u32
    constants: Ptr[f32] = array(4)


@exported
def sample_planes(
    view: View, sampler: Sampler, key: u64, lanes: u32, rest: Ptr[f32x8], first: First
) -> Texel:
    conversion, operands = Conversion.at(view.inner), First.unpack(first)
    colour = [f32x8(conversion.constants[component]) for component in unrolled(4)]
    for index in range(conversion.count):
        plane = conversion.planes[index]
        moved = First.pack([*[operands[at] + plane.shift[at] for at in (0, 1)], *operands[2:]])
        texel = Texel.unpack(serve(plane.image, sampler, key, lanes, rest, moved))
        for channel in unrolled(2):
            value, weights = as_kind(texel[channel], "f"), plane.weights + 4 * channel
            colour = [multiply_add(value, weights[at], each) for at, each in enumerate(colour)]
    return Texel.pack([as_kind(each, "u") for each in colour])
