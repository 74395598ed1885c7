"""Adds image copies to a command buffer's list without Python, once that list has grown long.

Each kernel takes the arguments of some commands, and gives 1 if it has recorded one. Python records
the others: those that name something new, and those for which the list has no room.
"""

from ..language import Address, Ptr, Struct, array, copy_bytes, exported, kernel, load, u32, u64
from .regions import FROM_IMAGE, TO_IMAGE, End, Order

KNOWN_ENDS = 64


class Form(Struct):
    """Of a command."""

    kind: u32
    stride: u32
    skipped: u32
    # If it takes a struct, where that has the source, the target, the count and the regions.
    offsets: Ptr[u32] = array(4)


class Known(Struct):
    handle: u64
    is_image: u64
    end: End


class OpenList(Struct):
    start: Address
    size: u64
    room: u64
    # By the low bits of their handles:
    sources: Ptr[Known] = array(KNOWN_ENDS)
    targets: Ptr[Known] = array(KNOWN_ENDS)


class _Recorder(Struct):
    """What the handle of a command buffer points at."""

    of_loader: u64
    list: Ptr[OpenList]
    complement: u64  # of the list's address, which tells that from what freed memory holds


@kernel
def _record(
    form: Form, recorder: _Recorder, source: u64, target: u64, count: u32, regions: Address
) -> u32:
    if not (recorder and regions and source and target):
        return 0
    listed, size = recorder.list, u64(count) * form.stride
    if u64(listed) != ~recorder.complement or listed.size + Order.SIZE + size > listed.room:
        return 0
    read, written = listed.sources[source % KNOWN_ENDS], listed.targets[target % KNOWN_ENDS]
    if read.handle != source or (read.is_image != 0) != (form.kind != TO_IMAGE):
        return 0
    if written.handle != target or (written.is_image != 0) != (form.kind != FROM_IMAGE):
        return 0
    order = Order.at(listed.start, listed.size)
    order.source, order.target = read.end, written.end
    order.kind, order.count, order.stride, order.skipped = (
        form.kind,
        count,
        form.stride,
        form.skipped,
    )
    copy_bytes(Address(order) + Order.SIZE, regions, size)
    listed.size += Order.SIZE + size
    return 1


@exported
def record_upload(
    form: Form, recorder: _Recorder, buffer: u64, image: u64, _: u32, count: u32, regions: Address
) -> u32:
    return _record(form, recorder, buffer, image, count, regions)


@exported
def record_download(
    form: Form, recorder: _Recorder, image: u64, _: u32, buffer: u64, count: u32, regions: Address
) -> u32:
    return _record(form, recorder, image, buffer, count, regions)


@exported
def record_between_images(
    form: Form,
    recorder: _Recorder,
    source: u64,
    _: u32,
    target: u64,
    __: u32,
    count: u32,
    regions: Address,
) -> u32:
    return _record(form, recorder, source, target, count, regions)


@exported
def record_from_info(form: Form, recorder: _Recorder, info: Address) -> u32:
    if not info:
        return 0
    types = u64, u64, u32, Address
    return _record(
        form, recorder, *[load(each, info, form.offsets[at]) for at, each in enumerate(types)]
    )
