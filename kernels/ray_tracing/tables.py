"""Finds shaders in the binding tables and calls them, once for all lanes that share one."""

from ..bvh.tracing.query import assign
from ..interface.faults import record_fault, text
from ..language import (
    Address,
    Value,
    bits_mask,
    call_pointer,
    cold,
    inline,
    kernel,
    load,
    local,
    lowest_bit,
    mask_bits,
    select,
    u8,
    u32,
    u32x8,
    u64,
    u64x8,
    unlikely,
    unrolled,
)
from ..limits import GROUP_HANDLE_SIZE
from .frames import TABLE_NAMES, Call, Launch
from .tally import switch_to

_FAULTS = (
    "record {{}} lies outside the {} shader binding table of {{}} bytes",
    "record {{}} of the {} shader binding table holds {{:#x}}, which is not the handle of such a "
    "group in this pipeline",
    "record {{}} of the {} shader binding table is called {{}} rays deep, with no stack left",
)
_OUTSIDE, _INVALID, _OVERFLOW = range(3)
_UNKNOWN = 1  # in place of a shader's address


def _message(fault: int, table: int) -> Value:
    return text(_FAULTS[fault].format(TABLE_NAMES[table]))


@cold
def _fail(call: Call, lane: u32, message: Address, record: u32, detail: u64) -> None:
    ids = [call.ids[axis][lane] for axis in unrolled(3)]
    record_fault(call.launch.root.report, message, *ids, record, detail)


@inline
def _shader_for(launch: Launch, tag: u64, table: int, stage: u32) -> u64:
    """A handle of zeros names no shader at all."""
    if not tag:
        return 0
    slot = tag
    while True:
        group = launch.groups[slot & launch.group_mask]
        if group.tag == tag and group.table == table:
            return group.shaders[stage]
        if not group.tag:
            return _UNKNOWN
        slot += 1


@kernel
def run_records(call: Call, indices: u32x8, lanes: u32, stage: u32, table: int) -> None:
    launch = call.launch
    region, shaders, left = launch.tables[table], u64x8(0), lanes
    if unlikely(u64(local(u8)) < call.stack_floor):
        first = lowest_bit(lanes)
        _fail(call, first, _message(_OVERFLOW, table), indices[first], call.depth)
        return
    while left and region.address:
        lane = lowest_bit(left)
        index = indices[lane]
        offset, alike = index * region.stride, indices == index
        if unlikely(offset + GROUP_HANDLE_SIZE > region.size):
            _fail(call, lane, _message(_OUTSIDE, table), index, region.size)
            return
        tag = load(u64, Address(region.address + offset))
        shader = _shader_for(launch, tag, table, stage)
        if unlikely(shader == _UNKNOWN):
            _fail(call, lane, _message(_INVALID, table), index, tag)
            return
        data = region.address + offset + GROUP_HANDLE_SIZE
        assign(call, "records", data, alike & bits_mask(lanes))
        shaders, left = select(alike, shader, shaders), left & ~mask_bits(alike)
    lanes &= mask_bits(shaders != 0)
    while lanes:
        shader = shaders[lowest_bit(lanes)]
        together = lanes & mask_bits(shaders == shader)
        outer = switch_to(call.counts, shader, together) if unlikely(call.counts) else 0
        call_pointer(shader, None, call, bits_mask(together))
        if unlikely(call.counts):
            switch_to(call.counts, outer, 0)
        lanes &= ~together
