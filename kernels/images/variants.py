"""Which routine serves a Mode on a kind of view. Those that would do the same share their code."""

from collections.abc import Hashable, Iterator
from itertools import product

from ..language import Ptr, exported, f32x8, u32, u32x8, u64
from ..language.library import Exported
from ..language.routines import routine_list
from ..process.memos import cache
from .formats import FORMATS, Format
from .lookups import (
    AVERAGE,
    BUFFER,
    CLAMP_TO_EDGE,
    CUBE,
    EXPLICIT,
    FETCH,
    GATHER,
    IMPLICIT,
    MAXIMUM,
    NEAREST_LEVEL,
    NO_LOD,
    ONE_LEVEL,
    QUERY_LOD,
    REPEAT,
    RESOLVE,
    SAMPLE,
    TWO_LEVELS,
    WRITE,
    ZERO_LOD,
    First,
    Mode,
    Texel,
)
from .views import EQUAL, GREATER, LESS, Sampler, View

Variant = tuple[Exported, tuple[Hashable, ...]]  # a kernel, and its compile-time arguments
_PROBED = FORMATS["R32_SFLOAT"]


def _first_alike(format_: Format) -> Format:
    """D32_SFLOAT, for one, lies in memory as R32_SFLOAT does."""
    if not format_.channels:
        return format_
    bits = format_.numeric, format_.size, format_.channels
    return next(
        each for each in FORMATS.values() if (each.numeric, each.size, each.channels) == bits
    )


def _essential(mode: Mode, format_: Format, has_levels: bool) -> Mode:
    """Resets what cannot affect the result."""
    if mode.clamps_level:
        mode = mode._replace(mipmaps=max(mode.mipmaps, NEAREST_LEVEL))
    if not has_levels:
        mode = mode._replace(mipmaps=ONE_LEVEL)
    if mode.operation == QUERY_LOD:
        return Mode(
            QUERY_LOD,
            mode.kind,
            lod=IMPLICIT,
            mipmaps=mode.mipmaps,
            anisotropic=mode.anisotropic,
            clamps_level=mode.clamps_level,
        )
    if mode.operation == GATHER or format_.is_integer:
        mipmaps = ONE_LEVEL if mode.operation == GATHER else min(mode.mipmaps, NEAREST_LEVEL)
        mode = mode._replace(
            magnifies_linearly=0,
            minifies_linearly=0,
            mipmaps=mipmaps,
            reduction=AVERAGE,
            anisotropic=0,
        )
    if mode.lod == ZERO_LOD and not mode.raises_lod:
        mipmaps = mode.mipmaps if mode.clamps_level else ONE_LEVEL
        mode = mode._replace(minifies_linearly=mode.magnifies_linearly, mipmaps=mipmaps)
    if mode.lod in (EXPLICIT, ZERO_LOD):
        mode = mode._replace(anisotropic=0)
    one_filter = mode.magnifies_linearly == mode.minifies_linearly
    if one_filter and mode.mipmaps == ONE_LEVEL and not mode.anisotropic:
        mode = mode._replace(lod=NO_LOD, clamps_lod=False)
    u, v, w = (*(() if mode.joins_faces else mode.addressing), REPEAT, REPEAT, REPEAT)[:3]
    comparison = mode.comparison if mode.compares else 0
    return mode._replace(
        address_u=u,
        address_v=v,
        address_w=w,
        comparison=comparison,
        raises_lod=False,
        parts_faces=mode.parts_faces * (mode.kind == CUBE),
    )


@exported
def _find_no_hole(
    view: View, sampler: Sampler, key: u64, detail: u32, rest: Ptr[f32x8], first: First
) -> Texel:
    return Texel.pack([u32x8(0)] * 4)


def _variant(format_: Format, has_levels: bool, may_overread: bool, mode: Mode) -> Variant:
    from .access import access_texels
    from .sampling.routines import sample_image
    from .transfer import resolve_rows

    format_ = _first_alike(format_)
    if mode.probes and not mode.tiled:
        return _find_no_hole, ()
    if mode.operation == RESOLVE:
        return resolve_rows, (format_,)
    if mode.operation in (FETCH, WRITE):
        return access_texels, (_PROBED if mode.probes else format_, mode)
    mode = _essential(mode, format_, has_levels)
    if mode.operation == QUERY_LOD:
        return sample_image, (FORMATS["R8_UNORM"], mode, True)
    if mode.probes:
        return sample_image, (_PROBED, mode._replace(reduction=MAXIMUM), False)
    return sample_image, (format_, mode, may_overread and not mode.tiled)


@cache
def routines_of(
    format_: Format,
    has_levels: bool,
    may_overread: bool,
    tiled: bool = False,
    clamps_level: bool = False,
) -> int:
    """For View.routines. To overread, a view needs OVERREAD bytes of memory after its last."""

    def make(key: int) -> int:
        mode = Mode.from_key(key)._replace(tiled=int(tiled), clamps_level=int(clamps_level))
        kernel, fixed = _variant(format_, has_levels, may_overread, mode)
        return kernel.address(*fixed)

    return routine_list(make)


@cache
def swizzling_routines() -> int:
    """For a view whose `inner` is the same, less its swizzle."""
    from .swizzles import serve_swizzled

    return routine_list(lambda key: serve_swizzled.address())


@cache
def planar_routines() -> int:
    """For the view of a Y'CbCr image."""
    from .sampling.ycbcr import sample_planes

    def make(key: int) -> int:
        if (mode := Mode.from_key(key)).operation != QUERY_LOD and not mode.probes:
            return sample_planes.address()
        kernel, fixed = _variant(FORMATS["R8_UNORM"], False, True, mode)
        return kernel.address(*fixed)

    return routine_list(make)


def _common_modes() -> Iterator[tuple[str, Mode]]:
    """Each with the names of its formats."""
    bytes_, depths = "R8G8B8A8_UNORM R8G8B8A8_SRGB ", "D16_UNORM D32_SFLOAT "
    halves, planes = "R16G16B16A16_SFLOAT ", "R8_UNORM R8G8_UNORM "
    colours = bytes_ + halves + "R32G32B32A32_SFLOAT "
    targets = colours + "B8G8R8A8_UNORM B8G8R8A8_SRGB "
    others = "R8_UNORM R8_UINT R16G16_SFLOAT R16G16B16A16_UINT R32_UINT R32G32B32A32_UINT "
    for address_mode in (REPEAT, CLAMP_TO_EDGE):
        nearest = Mode(SAMPLE, 2, address_u=address_mode, address_v=address_mode)
        linear = nearest._replace(lod=IMPLICIT, magnifies_linearly=True, minifies_linearly=True)
        trilinear = linear._replace(mipmaps=TWO_LEVELS)
        yield colours + depths, nearest
        yield colours + depths + others, linear
        yield colours, trilinear
        yield bytes_ + halves, trilinear._replace(lod=EXPLICIT)
        yield from ((bytes_, each._replace(anisotropic=True)) for each in (linear, trilinear))
    yield from ((planes, each) for each in (nearest, linear))
    yield "R32_SFLOAT", linear._replace(kind=1)  # a table
    yield colours + depths, linear._replace(offsets=True)
    for arrayed in (0, 1):  # a blit
        yield colours, linear._replace(unnormalized=True, arrayed=arrayed)
    yield depths, nearest._replace(operation=GATHER)
    for mode in (linear, trilinear, trilinear._replace(lod=EXPLICIT)):
        yield colours, mode._replace(kind=CUBE)
    for comparison, arrayed, offsets in product((LESS, LESS | EQUAL), (0, 1), (0, 1)):
        shadow = linear._replace(compares=True, comparison=comparison)
        yield depths, shadow._replace(arrayed=arrayed, offsets=offsets)
    for comparison in (GREATER, GREATER | EQUAL):  # for reversed depth
        yield depths, linear._replace(compares=True, comparison=comparison)
    for operation in (FETCH, WRITE):
        yield targets + depths + others + "X8_D24_UNORM_PACK32", Mode(operation)
        yield colours + depths, Mode(operation, arrayed=True)
        yield "R32_SFLOAT R32_UINT R32G32B32A32_SFLOAT R32G32B32A32_UINT", Mode(operation, BUFFER)
    yield targets, Mode(RESOLVE)


def common_routines() -> Iterator[Variant]:
    """Those that are worth compiling ahead."""
    for names, mode in _common_modes():
        yield from (
            _variant(FORMATS[name], True, True, Mode.from_key(mode.key)) for name in names.split()
        )
