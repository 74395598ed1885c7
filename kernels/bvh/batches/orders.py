"""What the recording of builds leaves for the kernel, and what that tells of a fault."""

from enum import IntEnum, auto

from ...language import Address, Ptr, Struct, f32, u8, u32, u64
from ..building.inputs import Geometry, MicromapSource, Sweep
from ..building.job import Job
from .copies import Place
from .memory import Memory


class Order(Struct):
    """One build or update."""

    target: Place
    source: Place  # null but for an update
    scratch: u64
    first_geometry: u32
    geometry_count: u32
    kind: u32
    flags: u32
    micromaps: u32  # 1 more than the index of its first MicromapSource, or 0
    waits: u32  # whether all before it must be complete first


class Encoding(Struct):
    """How vertices are stored."""

    divisor: f32
    component: u8
    component_count: u8
    size: u8  # the bytes that are read of a vertex, a box, an instance or a pointer to one
    by_pointer: u8


class Source(Struct):
    """A geometry before its range is applied."""

    data: Address
    stride: u64
    indices: Address
    transform: Address
    encoding: Encoding
    index_size: u32
    flags: u32
    sweep: Sweep


class Part(Struct):
    """A build range."""

    count: u32
    offset: u32
    first_vertex: u32
    transform_offset: u32


class Problem(IntEnum):
    """With the meaning of a fault's two values."""

    TOO_MANY = auto()  # the count
    DATA = auto()  # these six lie outside live memory: start and size
    INDICES = auto()
    RADII = auto()
    TRANSFORM = auto()
    MICROMAP_INDICES = auto()
    SCRATCH = auto()
    TOO_SMALL = auto()  # the size needed
    SOURCE_NOT_BUILT = auto()
    NOT_UPDATABLE = auto()
    OTHER_KIND = auto()  # the source's
    OTHER_GEOMETRIES = auto()  # the source's count
    OTHER_COUNTS = auto()
    NEW_MICROMAPS = auto()
    OVERLAP = auto()
    NO_BOTTOM_LEVEL = auto()  # the instance and its reference
    NO_MICROMAP_TRIANGLE = auto()  # the triangle and its index; only a warning


class Fault(Struct):
    problem: u32
    order: u32
    geometry: u32
    first: u64
    second: u64


class Builds(Struct):
    orders: Ptr[Order]
    sources: Ptr[Source]
    parts: Ptr[Part]
    micromaps: Ptr[MicromapSource]
    geometries: Ptr[Geometry]  # room for one for each source
    jobs: Ptr[Job]  # zeroed, but that a top level has room in `bottom_levels`
    count: u32
    on_host: u32  # then the caller fills in `bottom_levels`, after a first pass
    inputs: Memory
    allocations: Memory
    only_checks: u32  # makes it a first pass, which follows no pointer to an instance
    fault: Fault
    warning: Fault
