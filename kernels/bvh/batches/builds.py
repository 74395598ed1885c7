"""Checks and carries out a run of builds. A wave of them is checked before any of it is built."""

from ...bulk import copy_memory
from ...language import (
    Address,
    Ptr,
    boolean,
    cold,
    copy_bytes,
    exported,
    inline,
    load,
    select,
    u32,
    u64,
)
from ...limits import MAX_INSTANCES, MAX_PRIMITIVES
from ...threads.team import Team
from ..building.build import build_structures
from ..building.inputs import Geometry, MicromapSource, Sweep, list_references
from ..building.job import Job, scratch_size
from ..building.micromaps import micromap_index
from ..building.sphere_inputs import last_sphere
from ..format.layout import (
    ALLOW_UPDATE,
    INSTANCES,
    MAGIC,
    TRIANGLES,
    Header,
    has_wide_leaves,
    is_bottom_kind,
    is_round,
    max_size,
)
from ..format.micromaps import FIRST_SPECIAL, has_triangle
from .memory import Memory, holds
from .orders import Builds, Fault, Order, Part, Problem, Source

_TRANSFORM_SIZE = 48


@cold
def _note(fault: Fault, problem: u32, first: u64, second: u64) -> boolean:
    fault.problem, fault.first, fault.second = problem, first, second
    return False


@inline
def _is_live(builds: Builds, problem: int, start: Address, size: u64) -> boolean:
    return holds(builds.inputs, u64(start), size) or _note(builds.fault, problem, u64(start), size)


@inline
def _place(geometry: Geometry, source: Source, part: Part, kind: u32) -> None:
    encoding, indexed = source.encoding, source.index_size != 0
    skipped = select(has_wide_leaves(kind), part.first_vertex * source.stride, 0)
    geometry.data = source.data + skipped + select(indexed, 0, part.offset)
    geometry.indices = source.indices + part.offset if indexed else Address(0)
    moved = source.transform + select(u64(source.transform) != 0, part.transform_offset, 0)
    geometry.transform, geometry.stride = moved, source.stride
    geometry.count, geometry.flags = part.count, source.flags
    geometry.index_size, geometry.by_pointer = source.index_size, encoding.by_pointer
    geometry.component, geometry.component_count = encoding.component, encoding.component_count
    geometry.divisor = encoding.divisor
    if is_round(kind):
        copy_bytes(geometry.sweep, source.sweep, Sweep.SIZE)
        skipped = u64(part.first_vertex) * source.sweep.radius_stride
        geometry.sweep.radii += skipped + select(indexed, 0, part.offset)


@cold
def _check_spheres(builds: Builds, geometry: Geometry, source: Source) -> boolean:
    """They have no maxVertex, so their indices tell what the build reads."""
    sweep = geometry.sweep
    size = (u64(geometry.count) * u64(sweep.listed) - 1) * sweep.index_stride + source.index_size
    if source.index_size and not _is_live(builds, Problem.INDICES, geometry.indices, size):
        return False
    last = last_sphere(geometry)
    centers = last * source.stride + source.encoding.size
    radii = last * sweep.radius_stride + sweep.radius_size
    if not _is_live(builds, Problem.DATA, geometry.data, centers):
        return False
    return _is_live(builds, Problem.RADII, sweep.radii, radii)


@inline
def _check_geometry(builds: Builds, geometry: Geometry, source: Source, kind: u32) -> boolean:
    """The memory that the build is sure to read."""
    if is_round(kind):
        return _check_spheres(builds, geometry, source)
    elements = u64(geometry.count) * select(kind == TRIANGLES, u32(3), 1)
    size = 1 if geometry.index_size else (elements - 1) * source.stride + source.encoding.size
    if not _is_live(builds, Problem.DATA, geometry.data, size):
        return False
    index_bytes = elements * geometry.index_size
    if index_bytes and not _is_live(builds, Problem.INDICES, geometry.indices, index_bytes):
        return False
    transform = Address(geometry.transform)
    return not transform or _is_live(builds, Problem.TRANSFORM, transform, _TRANSFORM_SIZE)


@inline
def _check_micromap(builds: Builds, source: MicromapSource, count: u32) -> boolean:
    size = u64(count - 1) * source.stride + source.index_size
    if source.index_size and not _is_live(builds, Problem.MICROMAP_INDICES, source.indices, size):
        return False
    for triangle in range(count if source.micromap or source.index_size else 0):
        index = micromap_index(source, triangle)
        if index < FIRST_SPECIAL and not has_triangle(Header.at(source.micromap), index):
            builds.warning.order, builds.warning.geometry = (
                builds.fault.order,
                builds.fault.geometry,
            )
            _note(builds.warning, Problem.NO_MICROMAP_TRIANGLE, triangle, index)
            break
    return True


@inline
def _check_geometries(builds: Builds, order: Order, job: Job) -> boolean:
    sources, parts = builds.sources + order.first_geometry, builds.parts + order.first_geometry
    total = u64(0)
    for number in range(order.geometry_count):
        _place(job.geometries[number], sources[number], parts[number], order.kind)
        job.geometries[number].first = u32(total)
        total += parts[number].count
    if total > select(order.kind == INSTANCES, u64(MAX_INSTANCES), MAX_PRIMITIVES):
        return _note(builds.fault, Problem.TOO_MANY, total, 0)
    job.primitive_count = u32(total)
    for number in range(order.geometry_count):
        builds.fault.geometry, count = number, parts[number].count
        if count and not _check_geometry(builds, job.geometries[number], sources[number], job.kind):
            return False
        if count and job.micromaps and not _check_micromap(builds, job.micromaps[number], count):
            return False
    return True


@inline
def _check_update(fault: Fault, order: Order, job: Job) -> boolean:
    header, room = order.source.header, order.source.room
    if room < Header.SIZE or header.magic != MAGIC or header.size > room:
        return _note(fault, Problem.SOURCE_NOT_BUILT, 0, 0)
    if not header.flags & ALLOW_UPDATE:
        return _note(fault, Problem.NOT_UPDATABLE, 0, 0)
    if header.kind != job.kind and header.primitive_count:
        return _note(fault, Problem.OTHER_KIND, header.kind, 0)
    if header.geometry_count != job.geometry_count:
        return _note(fault, Problem.OTHER_GEOMETRIES, header.geometry_count, 0)
    differs = header.primitive_count != job.primitive_count
    for number in range(job.geometry_count):
        built = load(u32, header, header.geometries + u64(number) * u32.size)
        differs |= built != job.geometries[number].first
    if differs:
        return _note(fault, Problem.OTHER_COUNTS, 0, 0)
    if job.micromaps and not header.micromaps:
        return _note(fault, Problem.NEW_MICROMAPS, 0, 0)
    if header.size > order.target.room:
        return _note(fault, Problem.TOO_SMALL, header.size, 0)
    distance = max(u64(header), u64(job.target)) - min(u64(header), u64(job.target))
    return not 0 < distance < header.size or _note(fault, Problem.OVERLAP, 0, 0)


@inline
def _check_room(builds: Builds, order: Order, job: Job) -> boolean:
    count = u64(job.primitive_count)
    size = max_size(job.kind, u64(job.geometry_count), count, order.micromaps != 0)
    if size > order.target.room:
        return _note(builds.fault, Problem.TOO_SMALL, size, 0)
    return _is_live(builds, Problem.SCRATCH, job.scratch, scratch_size(job.kind, count, job.flags))


@inline
def _is_bottom_level(allocations: Memory, start: u64) -> boolean:
    header = Header.at(Address(start))
    if not holds(allocations, start, Header.SIZE):
        return False
    is_built = header.magic == MAGIC and is_bottom_kind(header.kind)
    return is_built and holds(allocations, start, header.size)


@inline
def _check_instances(builds: Builds, job: Job) -> boolean:
    references = Ptr[u64](job.bottom_levels)
    if not builds.on_host:
        list_references(job.geometries, references)
    for index in range(job.primitive_count):
        if references[index] and not _is_bottom_level(builds.allocations, references[index]):
            return _note(builds.fault, Problem.NO_BOTTOM_LEVEL, index, references[index])
    return True


@inline
def _prepare(builds: Builds, index: u32) -> boolean:
    """Fills in a job, and tells whether it is fit to run."""
    order, job = builds.orders[index], builds.jobs[index]
    builds.fault.order = index
    job.target, job.scratch = order.target.header, Address(order.scratch)
    job.kind, job.flags = order.kind, order.flags
    job.updating = u32(u64(order.source.header) != 0)
    job.geometries = builds.geometries + order.first_geometry
    job.geometry_count = order.geometry_count
    if order.micromaps:
        job.micromaps = builds.micromaps + (order.micromaps - 1)
    if not _check_geometries(builds, order, job):
        return False
    if job.updating and not _check_update(builds.fault, order, job):
        return False
    if not job.updating and not _check_room(builds, order, job):
        return False
    if job.kind != INSTANCES or not job.primitive_count or builds.only_checks:
        return True
    return _check_instances(builds, job)


@exported
def run_builds(team: Team, builds: Builds) -> None:
    """Stops at the first fault."""
    begin = u32(0)
    for index in range(builds.count):
        if not _prepare(builds, index):
            return
        end = index + 1
        if not builds.only_checks and (end == builds.count or builds.orders[end].waits):
            for member in range(begin, end):
                source, target = builds.orders[member].source.header, builds.jobs[member].target
                if source and u64(source) != u64(target):
                    copy_memory(team, Address(target), Address(source), source.size)
            build_structures(team, builds.jobs + begin, end - begin)
            begin = end
