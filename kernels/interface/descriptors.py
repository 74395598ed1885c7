"""Writes a descriptor without Python. Direct3D 12 makes one for each view, by the million.

Whatever is wrong or unusual it leaves to Python, which knows what to say.
"""

from ..images.views import MAX_BUFFER_BYTES, View, buffer_place, shared_view_key
from ..language import Address, Number, Ptr, Struct, array, exported, inline, load, u32, u64
from ..language.routines import Routines, routine_for
from ..limits import MAX_BUFFER_RANGE
from .root import Descriptor

SLOT_BITS, ADDRESS_BITS = 18, 48
OF_VIEW, OF_SAMPLER = range(2)
# These have Vulkan's values.
_SAMPLER, _COMBINED, _SAMPLED, _STORAGE, _UNIFORM_TEXELS, _STORAGE_TEXELS = range(6)
_UNIFORM_BUFFER, _STORAGE_BUFFER, _INPUT_ATTACHMENT, _STRUCTURE = 6, 7, 10, 1000150000


class Tables(Struct):
    slots: Ptr[u64]  # by a handle's low bits: an address, and above that the handle's tag
    first_handle: u64
    shared_views: Ptr[Routines]  # of texel buffers
    nothing: u64  # where null descriptors point


class _Request(Struct):
    chain: Ptr[u64] = array(2)
    type: u32
    data: Address


class _Range(Struct):
    chain: Ptr[u64] = array(2)
    start: u64
    size: u64
    format: u32


def slot_and_tag(number: Number, kind: int) -> tuple[Number, Number]:
    """`number` counts from the first handle. No tag is 0, which an empty slot has."""
    return number % (1 << SLOT_BITS), 2 * (number >> SLOT_BITS) + kind + 1


@inline
def _address_of(tables: Tables, handle: u64, kind: int) -> u64:
    """0 if the handle is not in its slot."""
    if not handle:
        return tables.nothing
    slot, tag = slot_and_tag(handle - tables.first_handle, kind)
    word = tables.slots[slot]
    return word % (1 << ADDRESS_BITS) if word >> ADDRESS_BITS == tag else u64(0)


@inline
def _of_texels(tables: Tables, texels: _Range) -> tuple[u64, u64]:
    shortest = View.at(routine_for(tables.shared_views, u64(texels.format)))
    if not shortest or texels.size < shortest.texel_size:
        return u64(0), u64(0)
    length = min(texels.size, MAX_BUFFER_BYTES) // shortest.texel_size
    view = routine_for(tables.shared_views, shared_view_key(u64(texels.format), length))
    return u64(view), buffer_place(texels.start, length)


@inline
def _words(tables: Tables, type_: u32, data: Address) -> tuple[u64, u64]:
    """The first is 0 if there are none."""
    if type_ == _STRUCTURE:
        return u64(data) if data else tables.nothing, u64(0)
    if _UNIFORM_TEXELS <= type_ <= _STORAGE_BUFFER:
        range_ = _Range.at(data)
        if not range_ or not range_.start:
            return tables.nothing, u64(0)
        if type_ <= _STORAGE_TEXELS:
            return _of_texels(tables, range_)
        return range_.start, min(range_.size, MAX_BUFFER_RANGE)
    if type_ > _STORAGE and type_ != _INPUT_ATTACHMENT:
        return u64(0), u64(0)
    # `data` points at a sampler's handle, which a view's may follow.
    view = load(u64, data, 8) if data and type_ != _SAMPLER else u64(0)
    sampler = load(u64, data) if data and type_ <= _COMBINED else u64(0)
    second = _address_of(tables, sampler, OF_SAMPLER)
    return _address_of(tables, view, OF_VIEW) if second else u64(0), second


@exported
def write_descriptor(
    tables: Tables, device: u64, request: _Request, size: u64, target: Descriptor
) -> u32:
    """Gives 1 if it did."""
    if not (request and target and size >= Descriptor.SIZE):
        return 0
    first, second = _words(tables, request.type, request.data)
    if first:
        target.address, target.extra = first, second
    return u32(first != 0)
