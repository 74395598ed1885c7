"""Reads the triangles of one leaf, and starts the loads for the leaves after it."""

from ...language import (
    Address,
    Ptr,
    Rows,
    Value,
    all_lanes,
    boolean,
    f32x4,
    inline,
    local,
    prefetch,
    transpose,
    u16,
    u32,
    u32x4,
    u32x8,
    u64,
    unrolled,
)
from ..format.boxes import load_point
from ..format.layout import OPAQUE_GEOMETRY, WIDTH
from .inputs import Geometry, is_plain, triangle_vertices, vertex_indices
from .job import Job, geometry_of

_CACHE_LINE = 64
_LEAF_DISTANCE = 2048  # how far ahead of the present leaf the structure is fetched
_CACHED_TRIANGLES = 1 << 12  # the input of smaller meshes is at hand, and not worth fetching


@inline
def _indices(geometry: Geometry, index_size: int, triangle: u64) -> Rows:
    if not index_size:
        return [u32(3 * triangle) + corner for corner in unrolled(3)]
    table = Ptr[u32 if index_size == 4 else u16](geometry.indices)
    return [u32(table[3 * triangle + corner]) for corner in unrolled(3)]


@inline
def read_triangles(job: Job, ordinals: u32x8, vertices: Ptr[f32x4]) -> u32:
    """Fills `vertices` corner by corner. Gives a bit for each opaque triangle."""
    geometry, triangles = geometry_of(job, ordinals[0]), local(u32, WIDTH)
    Ptr[u32x8](triangles)[0] = ordinals - geometry.first
    if all_lanes(ordinals - geometry.first < geometry.count) & is_plain(geometry):
        data, stride = geometry.data, geometry.stride
        for index_size in (4, 2, 0):
            if geometry.index_size == index_size:
                for lane in unrolled(WIDTH):
                    indices = _indices(geometry, index_size, u64(triangles[lane]))
                    for corner, index in enumerate(indices):
                        vertices[corner * WIDTH + lane] = load_point(data + index * stride)
                return -(geometry.flags & OPAQUE_GEOMETRY)
    opaque = u32(0)
    for lane in range(WIDTH):
        geometry = geometry_of(job, ordinals[lane])
        indices = vertex_indices(geometry, ordinals[lane] - geometry.first)
        for corner, vertex in enumerate(triangle_vertices(geometry, indices)):
            vertices[corner * WIDTH + lane] = vertex
        opaque |= (geometry.flags & OPAQUE_GEOMETRY) << lane
    return opaque


@inline
def vertex_names(job: Job, ordinals: u32x8) -> list[list[Value]]:
    """What tells vertices apart when they can move: by corner, their index and their geometry."""
    names = local(u32x4, WIDTH)
    for lane in range(WIDTH):
        geometry = geometry_of(job, ordinals[lane])
        indices = vertex_indices(geometry, ordinals[lane] - geometry.first)
        names[lane] = u32x4(*indices, geometry.first)
    columns = transpose([names[lane] for lane in unrolled(WIDTH)])
    return [[columns[corner], columns[3], u32x8(0)] for corner in unrolled(3)]


@inline
def fetch_structure(leaf: Address) -> None:
    for offset in unrolled(0, 6 * _CACHE_LINE, _CACHE_LINE):
        prefetch(leaf, _LEAF_DISTANCE + offset)


def is_large(job: Job) -> boolean:
    return job.primitive_count > _CACHED_TRIANGLES


@inline
def fetch_input(job: Job, next_: u32x8, later: u32x8) -> None:
    """Fetches the vertices of the `next_` ordinals, and the indices of the `later` ones.

    Those in another geometry than the first are passed over.
    """
    geometry, triangles = geometry_of(job, next_[0]), local(u32, 2 * WIDTH)
    for turn, ordinals in enumerate((next_, later)):
        Ptr[u32x8](triangles)[turn] = min(ordinals - geometry.first, geometry.count - 1)
    start = geometry.indices if geometry.index_size else geometry.data
    step = 3 * (u64(geometry.index_size) if geometry.index_size else geometry.stride)
    for lane in unrolled(WIDTH):
        prefetch(start, triangles[WIDTH + lane] * step)
    data, stride = geometry.data, geometry.stride
    for index_size in (4, 2):
        if geometry.index_size == index_size:
            for lane in unrolled(WIDTH):
                index = _indices(geometry, index_size, u64(triangles[lane]))[lane % 3]
                prefetch(data, index * stride)
