"""Finds shaders in the binding tables and calls them, once for all lanes that share one."""

from ..interface.faults import record_fault, text
from ..language import (
    Address,
    Value,
    bits_mask,
    call_pointer,
    cold,
    inline,
    load,
    local,
    lowest_bit,
    mask_bits,
    outlined,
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


@inline
def _shader_in(call: Call, lane: u32, index: u32, stage: u32, table: int) -> tuple[u64, u64]:
    """A record's shader, which is _UNKNOWN after a fault, and the address of its data."""
    region = call.launch.tables[table]
    offset = index * region.stride
    if unlikely(offset + GROUP_HANDLE_SIZE > region.size):
        _fail(call, lane, _message(_OUTSIDE, table), index, region.size)
        return u64(_UNKNOWN), offset
    tag = load(u64, Address(region.address + offset))
    shader = _shader_for(call.launch, tag, table, stage)
    if unlikely(shader == _UNKNOWN):
        _fail(call, lane, _message(_INVALID, table), index, tag)
    return shader, region.address + offset + GROUP_HANDLE_SIZE


@inline
def _run_shader(call: Call, shader: u64, lanes: u32) -> None:
    outer = switch_to(call.counts, shader, lanes)
    call_pointer(shader, None, call, bits_mask(lanes))
    switch_to(call.counts, outer, 0)


@outlined
def _run_several(call: Call, indices: u32x8, lanes: u32, stage: u32, table: int) -> None:
    shaders, records, left = u64x8(0), u64x8(0), lanes
    while left:
        lane = lowest_bit(left)
        shader, data = _shader_in(call, lane, indices[lane], stage, table)
        if shader == _UNKNOWN:
            return
        alike = indices == indices[lane]
        shaders, records = select(alike, shader, shaders), select(alike, data, records)
        left &= ~mask_bits(alike)
    call.records = records
    lanes &= mask_bits(shaders != 0)
    while lanes:
        shader = shaders[lowest_bit(lanes)]
        together = lanes & mask_bits(shaders == shader)
        _run_shader(call, shader, together)
        lanes &= ~together


@inline
def run_records(call: Call, indices: u32x8, lanes: u32, stage: int, table: int) -> None:
    """There is at least one lane."""
    first = lowest_bit(lanes)
    if unlikely(u64(local(u8)) < call.stack_floor):
        _fail(call, first, _message(_OVERFLOW, table), indices[first], call.depth)
    elif call.launch.tables[table].address:
        if lanes & mask_bits(indices != indices[first]):
            _run_several(call, indices, lanes, stage, table)
            return
        shader, data = _shader_in(call, first, indices[first], stage, table)
        if shader > _UNKNOWN:
            call.records = data
            _run_shader(call, shader, lanes)
