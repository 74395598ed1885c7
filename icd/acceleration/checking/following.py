"""Follows what the inputs of builds refer to: handles on the host, and all in checked mode."""

from array import array
from typing import TYPE_CHECKING

from ....kernels.bvh.batches.orders import Builds
from ....kernels.bvh.building.inputs import Geometry, Instance, farthest_triangle, list_references
from ....kernels.bvh.building.job import Job
from ....kernels.bvh.building.sphere_inputs import first_negative_radius, last_sphere
from ....kernels.bvh.format.layout import is_round
from ....kernels.language import address_of
from ...resources.pages import is_mapped
from ...runtime.errors import Misuse
from ...runtime.objects import live
from ...runtime.structs import memory_at
from ..spheres import rule
from ..structures import AccelerationStructure, is_bottom_level
from .faults import no_bottom_level, outside_memory

if TYPE_CHECKING:
    from ..build_lists import BuildList


def _check_content(listed: "BuildList", order: int, number: int, geometry: Geometry) -> None:
    """Follows the indices and pointers that the build will."""
    place = listed.order(order).first_geometry + number

    def check(what: str, start: int, size: int) -> None:
        if not (is_mapped if listed.on_host else listed.device.buffers.holds)(start, size):
            raise outside_memory(listed, order, what, start, size)

    if is_round(kind := listed.order(order).kind):
        last, sweep = last_sphere(address_of(geometry)), geometry.sweep
        size = last * geometry.stride + listed.source(place).encoding.size
        check(f"geometry {number}'s vertices", geometry.data, size)
        size = last * sweep.radius_stride + sweep.radius_size
        check(f"geometry {number}'s radii", sweep.radii, size)
        if (wrong := first_negative_radius(address_of(geometry))) < geometry.count:
            message = f"primitive {wrong} of geometry {number} has a negative radius"
            raise Misuse(rule(kind, "radiusData"), message, listed.targets[order])
        return
    if geometry.by_pointer:
        for index, start in enumerate(memory_at(geometry.data, 8 * geometry.count).cast("Q")):
            check(f"instance {index}", start, Instance.SIZE)
    if geometry.index_size:
        index, triangle = divmod(farthest_triangle(address_of(geometry)), 1 << 32)
        what = f"geometry {number}'s vertex with index {index}, in triangle {triangle},"
        start, size = geometry.data + index * geometry.stride, listed.source(place).encoding.size
        check(what, start, size)
        if not listed.on_host:  # it may have landed in some other buffer
            check(f"vertices up to {what}", geometry.data, start + size - geometry.data)
        if index > listed.max_vertices[place]:
            message = f"{what} is past its maxVertex of {listed.max_vertices[place]}"
            vuid = "VkAccelerationStructureBuildRangeInfoKHR-maxVertex-10774"
            listed.device.warn(vuid, message, listed.targets[order])


def _map_handles(listed: "BuildList", order: int, job: Job) -> None:
    """Each distinct handle is checked once."""
    list_references(job.geometries, job.bottom_levels)
    references, addresses = memory_at(job.bottom_levels, 8 * job.primitive_count).cast("Q"), {0: 0}
    for handle in set(references) - {0}:
        named = live.get(handle)
        if not (isinstance(named, AccelerationStructure) and is_bottom_level(named)):
            raise no_bottom_level(listed, order, references.tolist().index(handle), handle)
        addresses[handle] = named.address
    references[:] = array("Q", map(addresses.__getitem__, references))


def follow_inputs(listed: "BuildList", builds: Builds) -> None:
    """The kernel has filled in the jobs, and checked the memory that they are sure to read."""
    for order in range(builds.count):
        job = Job.view(builds.jobs + order * Job.SIZE)
        for number in range(job.geometry_count if listed.checked else 0):
            if (geometry := Geometry.view(job.geometries + number * Geometry.SIZE)).count:
                _check_content(listed, order, number, geometry)
        if listed.on_host and order in listed.top_levels and job.primitive_count:
            _map_handles(listed, order, job)
