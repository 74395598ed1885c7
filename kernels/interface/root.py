"""What the driver and compiled shaders agree on."""

from typing import NamedTuple

from ..language import Address, Ptr, Struct, array, u8, u32, u64
from ..limits import LANES, MAX_SETS, PUSH_CONSTANT_BYTES

NO_BOUNDS, ROUGH_BOUNDS, EXACT_BOUNDS = range(3)  # robustBufferAccess is rough, its successor exact
ENTRY = "shader:main"  # the symbol of every compiled shader
PRINT_BYTES = 1 << 20


class Descriptor(Struct):
    """All zero until it is written."""

    address: u64  # of a buffer range, an image view or a top-level structure
    extra: u64  # the size of the range, or the address of a sampler


class Ranges(Struct):
    bounds: Ptr[u64]  # starts and ends, sorted and without overlaps
    count: u64


class Report(Struct):
    """Where shaders leave the first fault, and what they print."""

    faulted: u32
    invocation: Ptr[u32] = array(3)
    message: Address  # a format, for str.format, with room for the values and for {shader}
    values: Ptr[u64] = array(2)
    printed: u64  # bytes; each print is the addresses of its format and types, then its values
    prints: Address
    overdue: u32  # makes shaders stop with a fault
    tally: Address  # where rays are counted, or null
    holes: Ptr[u64]  # their table, while there are partly resident resources
    # For checked mode:
    buffers: Ranges
    structures: Ranges  # the first byte of each live one
    nothing: u64  # what null descriptors point at
    sound_top: u64  # the top level that was last found sound
    marks: Address  # where accesses are marked, if races are looked for


class Root(Struct):
    """How every launch of shaders starts."""

    sets: Ptr[u64] = array(MAX_SETS)
    dynamic_offsets: Ptr[u64] = array(MAX_SETS)  # of each set: where its u32 offsets lie
    push_constants: Ptr[u8] = array(PUSH_CONSTANT_BYTES)
    report: Ptr[Report]


class Dispatch(Struct):
    root: Root
    base: Ptr[u32] = array(3)
    counts: Ptr[u32] = array(3)
    share: u64  # workgroups in one task


class Binding(NamedTuple):
    offset: int  # bytes into its set
    count: int  # type: ignore[assignment]
    inline: bool  # an inline uniform block of `count` bytes
    dynamic: int | None = None  # the place of its first among its set's dynamic offsets


class HeapPlace(NamedTuple):
    """How a descriptor's place follows from an index that is read as the shader runs."""

    start: int = 0  # bytes into the heap
    given_at: int = 0  # bytes into push data or the shader record: the index, or an address
    indirect_at: int = 0  # bytes from that address
    index_stride: int = 0
    array_stride: int = 0


class Mapping(NamedTuple):
    """A VkDescriptorSetAndBindingMappingEXT."""

    set: int
    first: int
    bindings: int
    kinds: int
    source: str  # the name of a VkDescriptorMappingSourceEXT, less its prefix and suffix
    place: HeapPlace
    sampler_place: HeapPlace = HeapPlace()  # of one that is combined with an image
    shares_index: bool = False  # whether that image's index has the sampler's in its high bits
    embedded: bytes = b""  # a Sampler


class Options(NamedTuple):
    """All that decides a shader's code, beside its module."""

    model: str
    entry_point: str
    specialization: tuple[tuple[int, bytes], ...]
    bindings: tuple[tuple[tuple[int, int], Binding], ...]  # by set and binding
    bounds: int = NO_BOUNDS
    checked: bool = False
    view_is_device: bool = False  # ViewIndex reads as DeviceIndex
    finds_races: bool = False  # only if it is checked
    subgroup_size: int = LANES
    heeds_holes: bool = False  # whether resources may be partly resident
    may_be_coarse: bool = False  # whether a fragment may have several pixels
    mappings: tuple[Mapping, ...] = ()  # in place of bindings
