"""What builds, copies and queries of structures and micromaps touch."""

import sys
from array import array
from collections.abc import Iterable, Sequence

from ...kernels.bvh.batches.orders import Order, Part, Source
from ...kernels.bvh.building.inputs import Instance, MicromapSource
from ...kernels.bvh.building.job import scratch_size
from ...kernels.bvh.format.layout import INSTANCES, MAGIC, TRIANGLES, Header, is_round
from ...kernels.interface.marks import Elements
from ..acceleration import blob
from ..acceleration.build_lists import BuildList
from ..acceleration.copies import Deserialization, Serialization, StructureCopy
from ..acceleration.micromaps import UNUSED_SCRATCH, MicromapBuild
from ..acceleration.structures import Holder, Micromap, handles_of, structures_at
from ..devices.device import Device
from ..execution.commands import CommandBuffer
from ..runtime.dispatch import after
from ..runtime.structs import MEMORY
from .bitmaps import element_pieces
from .footprints import Span, rows
from .poison import poison
from .scopes import Use, use
from .tracks import Track, note

_BUILD, _COPY = "ACCELERATION_STRUCTURE_BUILD", "ACCELERATION_STRUCTURE_COPY"
_READ, _WRITE = "ACCELERATION_STRUCTURE_READ", "ACCELERATION_STRUCTURE_WRITE"
_INPUT = use(_BUILD, "SHADER_READ")
_TRANSFORM_SIZE = 48
_ANYWHERE = 2**64 - 1


def _span(start: int) -> Span:
    """Of a structure that has been built."""
    header = Header.view(start)
    return start, start + (header.size if header.magic == MAGIC else Header.SIZE)


def named_by(device: Device, starts: Iterable[int]) -> set[int]:
    """The live bottom levels or micromaps of these structures."""
    headers = (Header.view(start) for start in starts)
    named = {each for header in headers if header.magic == MAGIC for each in handles_of(header)}
    return {start for start in named if structures_at(device, start)}


def touch_structures(
    track: Track, reading: Use, starts: Iterable[int], role: str, shaders: tuple[str, ...] = ()
) -> None:
    """A micromap of the EXT form has an access type of its own, which counts as well."""
    types = reading.types | use("MICROMAP_BUILD", "MICROMAP_READ").types * (role == "a micromap")
    track.touch(reading._replace(types=types), map(_span, starts), role, shaders=shaders)


def _touch_spheres(track: Track, source: Source, part: Part) -> None:
    sweep, size = source.sweep, source.index_size
    count, skipped, indices = part.count * sweep.listed, part.offset, array("I")
    if size:
        start, skipped = source.indices + part.offset, 0
        places = range(start, start + count * sweep.index_stride, sweep.index_stride)
        track.touch(_INPUT, rows(start, size, (count, sweep.index_stride)), "indices")
        indices.extend(int.from_bytes(MEMORY[at : at + size], sys.byteorder) for at in places)
    for role, data, stride, element in (
        ("vertices", source.data, source.stride, source.encoding.size),
        ("radii", sweep.radii, sweep.radius_stride, sweep.radius_size),
    ):
        elements = Elements.new(
            start=data + skipped, end=_ANYWHERE, stride=stride, size=element, count=count
        )
        elements.indices, elements.index_size = indices.buffer_info()[0], 4 * bool(size)
        for following in range(1 + sweep.is_successive):
            elements.first = part.first_vertex + following
            track.touch_pieces(_INPUT, element_pieces(elements), role)


def _touch_geometry(track: Track, kind: int, source: Source, part: Part) -> None:
    if is_round(kind):
        _touch_spheres(track, source, part)
        return
    count, size = part.count * (3 if kind == TRIANGLES else 1), source.encoding.size
    start = source.data + (0 if source.index_size else part.offset)
    elements = Elements.new(
        start=start, end=_ANYWHERE, stride=source.stride, size=size, count=count
    )
    if kind == TRIANGLES:
        elements.first, elements.index_size = part.first_vertex, source.index_size
        elements.indices = source.indices + part.offset
        track.touch(_INPUT, rows(elements.indices, count * source.index_size), "indices")
        if source.transform:
            matrix = rows(source.transform + part.transform_offset, _TRANSFORM_SIZE)
            track.touch(_INPUT, matrix, "a transform")
    role = {TRIANGLES: "vertices", INSTANCES: "instances"}.get(kind, "boxes")
    track.touch_pieces(_INPUT, element_pieces(elements), role)
    if source.encoding.by_pointer:
        places = MEMORY[start : start + 8 * count].cast("Q")
        track.touch(_INPUT, ((each, each + Instance.SIZE) for each in places), role)


def _touch_scratch(track: Track, start: int, size: int) -> None:
    for type_ in (_READ, _WRITE):
        track.touch(use(_BUILD, type_), rows(start, size), "scratch memory")


def _touch_inputs(track: Track, builds: BuildList, order: Order, parts: int) -> int:
    """Gives the count of primitives."""
    total = 0
    for number in range(order.geometry_count):
        place = order.first_geometry + number
        part = Part.view(parts + place * Part.SIZE)
        if part.count:
            _touch_geometry(track, order.kind, builds.source(place), part)
        if order.micromaps:
            at = (order.micromaps - 1 + number) * MicromapSource.SIZE
            link = MicromapSource.view(builds.micromaps.buffer_info()[0] + at)
            elements = Elements.new(
                start=link.indices,
                end=_ANYWHERE,
                stride=link.stride,
                size=link.index_size,
                count=part.count,
            )
            track.touch_pieces(_INPUT, element_pieces(elements), "micromap indices")
        total += part.count
    return total


def follow_builds(track: Track, builds: BuildList) -> None:
    """The builds of one call are not ordered either."""
    parts, reading = builds.ranges(), use(_BUILD, _READ)
    for index, target in enumerate(builds.targets):
        order = builds.order(index)
        track.begin(builds.command)
        if builds.indirect:
            start, stride = builds.indirect[index]
            ranges = rows(start, Part.SIZE, (order.geometry_count, stride))
            track.touch(use(_BUILD, "INDIRECT_COMMAND_READ"), ranges, "build ranges")
        count = _touch_inputs(track, builds, order, parts.buffer_info()[0])
        role = "a bottom level" if order.kind == INSTANCES else "a micromap"
        touch_structures(track, reading, named_by(builds.device, [target.address]), role)
        if source := builds.updated.get(index):
            touch_structures(track, reading, [source.address], "the source of an update")
        track.touch(use(_BUILD, _WRITE), [_span(target.address)])
        size = UNUSED_SCRATCH if source else scratch_size(order.kind, count, order.flags)
        if builds.device.buffers.holds(order.scratch, size):
            _touch_scratch(track, order.scratch, size)
            poison(order.scratch, size)


def follow_micromap_build(track: Track, build: MicromapBuild) -> None:
    stage = _BUILD if build.is_khr else "MICROMAP_BUILD"
    track.touch(use(stage, "SHADER_READ"), build.inputs, "a micromap's input")
    track.touch(
        use(stage, _WRITE if build.is_khr else "MICROMAP_WRITE"), [_span(build.target.address)]
    )


def _copying(holder: Holder, what: str) -> Use:
    """Copies and queries of structures count as either stage."""
    if isinstance(holder, Micromap):
        return use("MICROMAP_BUILD", what.replace("ACCELERATION_STRUCTURE", "MICROMAP"))
    return use(_BUILD, what, _COPY)


def follow_copies(track: Track, copies: StructureCopy) -> None:
    for source, target in zip(copies.sources, copies.targets, strict=True):
        track.touch(_copying(source, _READ), [_span(source.address)])
        track.touch(_copying(target, _WRITE), [_span(target.address)])


def follow_serializations(track: Track, copies: Serialization) -> None:
    for source, start in zip(copies.sources, copies.targets, strict=True):
        track.touch(_copying(source, _READ), [_span(source.address)])
        written = rows(start, blob.Prefix.read(start).total_size)
        track.touch(_copying(source, "TRANSFER_WRITE"), written, "a blob")


def follow_deserializations(track: Track, copies: Deserialization) -> None:
    for start, target in zip(copies.sources, copies.targets, strict=True):
        read = rows(start, blob.Prefix.read(start).total_size)
        track.touch(_copying(target, "TRANSFER_READ"), read, "a blob")
        track.touch(_copying(target, _WRITE), [_span(target.address)])


def _measured(track: Track, holders: Sequence[Holder]) -> None:
    for holder in holders:
        track.touch(_copying(holder, _READ), [_span(holder.address)])


@after("vkCmdWriteAccelerationStructuresPropertiesKHR", "vkCmdWriteMicromapsPropertiesEXT")
def _write_properties(commands: CommandBuffer, holders: list[Holder], *_: object) -> None:
    note(commands, commands.commands[-1].name, _measured, holders)
