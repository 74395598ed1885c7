"""The routine of a view that rearranges its components, so that no other routine has to."""

from ..language import Ptr, exported, f32x8, local, select, u32, u32x8, u64, unrolled
from .lookups import FETCH, GATHER, PROBING, SAMPLE, First, Texel, operation_in, serve
from .views import ONE, ZERO, Sampler, View


@exported
def serve_swizzled(
    view: View, sampler: Sampler, key: u64, detail: u32, rest: Ptr[f32x8], first: First
) -> Texel:
    plain, operation = View.at(view.inner), operation_in(key)
    if key & PROBING:
        return serve(plain, sampler, key, detail, rest, first)
    if operation == GATHER:
        detail = u32(view.swizzle[detail & 3])
        if detail >= ZERO:
            return Texel.pack([u32x8(select(detail == ONE, view.one, 0))] * 4)
    found = serve(plain, sampler, key, detail, rest, first)
    if operation != SAMPLE and operation != FETCH:
        return found
    words = local(u32x8, ONE + 1)
    for component, word in enumerate([*Texel.unpack(found), 0, view.one]):
        words[component] = word
    return Texel.pack([words[view.swizzle[component]] for component in unrolled(4)])
