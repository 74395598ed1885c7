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
from ..lookups import Lookup, serve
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
def sample_planes(view: View, lookup: Lookup, sampler: Sampler, key: u64) -> None:
    conversion, point = Conversion.at(view.conversion), [lookup.point[0], lookup.point[1]]
    colour = [f32x8(conversion.constants[component]) for component in unrolled(4)]
    for index in range(conversion.count):
        plane = conversion.planes[index]
        lookup.point[0], lookup.point[1] = point[0] + plane.shift[0], point[1] + plane.shift[1]
        serve(plane.image, lookup, sampler, key)
        for channel in unrolled(2):
            value, weights = as_kind(lookup.texel[channel], "f"), plane.weights + 4 * channel
            colour = [multiply_add(value, weights[at], each) for at, each in enumerate(colour)]
    lookup.point[0], lookup.point[1] = point
    for component, value in enumerate(colour):
        lookup.texel[component] = as_kind(value, "u")
