"""What a draw is given. Enumerations have Vulkan's values."""

import operator
from functools import reduce
from typing import NamedTuple

from ..images.formats import FORMATS
from ..images.views import View
from ..interface.root import Root
from ..language import Address, Ptr, Struct, array, f32, i32, u8, u16, u32, u64
from ..limits import (
    MAX_ATTACHMENTS,
    MAX_FEEDBACK_BUFFERS,
    MAX_LOCATIONS,
    MAX_SAMPLES,
    MAX_VERTEX_WORDS,
    MAX_VIEWPORTS,
)

POINTS, LINES, LINE_STRIP, TRIANGLES, TRIANGLE_STRIP, TRIANGLE_FAN = range(6)
ADJACENT_LINES, ADJACENT_LINE_STRIP, ADJACENT_TRIANGLES, ADJACENT_TRIANGLE_STRIP = range(6, 10)
PATCHES = 10
FILLED, OUTLINED, DOTTED = range(3)  # polygon modes
BRESENHAM, SMOOTH = 2, 3  # line modes
FORMAT_NUMBERS = {name: number for number, name in enumerate(FORMATS)}
LOGIC, ADVANCED = 16, 32  # in place of a blend operation, with the number of another kind added
PLACES_APART = 1 << 12
UNORM_BIAS, FLOAT_BIAS, EXACT_BIAS = 1, 2, 4  # a bias's representation, and a flag beside it
CLIPS_UNLESS_CLAMPED = 2  # for `clips_depth`, beside false and true

# The flags of a stage that makes vertices.
WRITES_LAYER, WRITES_VIEWPORT, WRITES_PRIMITIVE_ID, POINT_MODE = 1, 2, 4, 8
WRITES_CULLING = 16
# Those of a fragment shader.
TESTS_FIRST, WRITES_DEPTH, PER_SAMPLE, DISCARDS, HAS_EFFECTS, READS_IMAGES = 1, 2, 4, 8, 16, 32
NEEDS_HELPERS, PACKS_LANES, WRITES_STENCIL, INTERLOCKS = 64, 128, 256, 512
MAY_BE_COARSE = 1024

# Tessellation modes. 0 is one that a shader leaves to the other.
TRIANGLE_DOMAIN, QUAD_DOMAIN, ISOLINE_DOMAIN = 1, 2, 3
EQUAL_SPACING, EVEN_SPACING, ODD_SPACING = 1, 2, 3
CLOCKWISE, COUNTERCLOCKWISE = 1, 2


class Equation(NamedTuple):
    """Of blending: factors and an operation for the colour, and then for alpha.

    With an advanced operation, the other fields are the rest of a VkColorBlendAdvancedEXT.
    """

    source: int
    target: int
    operation: int
    alpha_source: int
    alpha_target: int
    alpha_operation: int

    def packed(self) -> int:
        """A byte for each field."""
        return reduce(operator.or_, (field << 8 * index for index, field in enumerate(self)))


class Traits(Struct):
    """What the compiler tells of a shader."""

    flags: u32
    locations: u32  # a bit for each attribute that it reads, or colour that it writes
    rows: u32  # in each vertex that it makes
    clip_count: u32
    cull_count: u32
    vertices: u32  # in the patch that it makes, or the most that it emits
    invocations: u32  # for each primitive, or in a workgroup
    primitive_size: u32  # the vertices in each primitive that it emits
    domain: u32
    spacing: u32
    winding: u32
    primitives: u32  # the most that a mesh has
    payload_bytes: u32
    of_primitive: Ptr[u32] = array(-(-MAX_VERTEX_WORDS // 32))  # a bit for each such row
    other_streams: u32  # a bit for each that it emits to, but for the first
    # For transform feedback: of each buffer, and the `capture_place` of each row, or 0.
    strides: Ptr[u16] = array(MAX_FEEDBACK_BUFFERS)
    streams: Ptr[u8] = array(MAX_FEEDBACK_BUFFERS)
    places: Ptr[u16] = array(MAX_VERTEX_WORDS)


def capture_place(buffer: int, offset: int) -> int:
    return (buffer + 1) * PLACES_APART + offset


class Step(Struct):
    """One stage of a program. It is all zeros if the program lacks that stage."""

    entry: Address
    traits: Traits


class Program(Struct):
    vertex: Step
    control: Step
    evaluation: Step  # with the modes of both tessellation shaders
    geometry: Step
    task: Step
    mesh: Step
    fragment: Step
    last: Traits  # of the last stage that makes vertices
    # The kernels around the optional stages, which are only loaded for programs that have them.
    run_patches: Address
    run_geometry: Address
    add_meshes: Address
    shade_meshes: Address
    sample_shading: f32  # the least share of a pixel's samples that are shaded apart


class Stream(Struct):
    """A range of a buffer."""

    address: Address
    size: u64


class Feedback(Struct):
    buffers: Ptr[Stream] = array(MAX_FEEDBACK_BUFFERS)
    written: Ptr[u64] = array(MAX_FEEDBACK_BUFFERS)  # bytes
    full: u32  # a bit for each vertex stream that has run out of room


class Attribute(Struct):
    fetch: Address  # the routine for its format, or null if it is not there
    binding: u32
    offset: u32
    per_instance: u32
    divisor: u32


class Targets(Struct):
    """A view of zeros is an attachment that is not there."""

    colours: Ptr[View] = array(MAX_ATTACHMENTS)
    formats: Ptr[u32] = array(MAX_ATTACHMENTS)  # their FORMAT_NUMBERS
    locations: Ptr[u32] = array(MAX_ATTACHMENTS)  # of the outputs that they take
    depth: View
    stencil: View
    depth_bits: u32
    area: Ptr[i32] = array(4)  # x, y, width, height
    layers: u32
    view_mask: u32  # 1 without multiview
    samples: u32  # the fewest of any attachment


class Draw(Struct):
    root: Root
    program: Ptr[Program]
    commands: Address  # null for a direct draw
    counter: Ptr[u32]  # may lower their count; in a direct draw, it has the bytes of its vertices
    command_stride: u32
    command_count: u32
    is_indexed: u32
    numbers: Ptr[u32] = array(5)  # of a direct draw, as in an indexed command
    sizes_corners: u32  # whether PointSize counts for a polygon that is drawn as points
    frees_depth: u32  # whether a float may lie outside 0 to 1
    first_number: u32  # the DrawIndex of its first command
    index_size: u32
    restart_index: u32
    indices: Stream
    streams: Ptr[Stream] = array(MAX_LOCATIONS)
    # The rest is set by a pipeline, or dynamically, and lies in the order of a pipeline's four
    # subsets. Stencil state is of the front, then the back.
    attributes: Ptr[Attribute] = array(MAX_LOCATIONS)
    strides: Ptr[u32] = array(MAX_LOCATIONS)
    topology: u32
    restarts: u32
    viewports: Ptr[f32] = array(6 * MAX_VIEWPORTS)
    scissors: Ptr[i32] = array(4 * MAX_VIEWPORTS)
    patch_size: u32
    lower_left_origin: u32
    discards_all: u32
    drawn_stream: u32
    clamps_depth: u32
    clips_depth: u32
    has_signed_depth: u32  # in clip coordinates
    provokes_last: u32
    polygon_mode: u32
    cull_mode: u32
    clockwise: u32
    conservative: u32
    line_mode: u32
    line_width: f32
    stipples: u32
    stipple: Ptr[u32] = array(2)  # factor, pattern
    biases_depth: u32
    depth_bias: Ptr[f32] = array(4)  # constant, clamp, slope, representation
    tests_depth: u32
    writes_depth: u32
    depth_comparison: u32
    tests_bounds: u32
    depth_bounds: Ptr[f32] = array(2)
    orders_depths: u32  # whether a shader reads what the primitives before it have written
    fragment_size: Ptr[u32] = array(2)  # in pixels; 0 counts as 1
    tests_stencil: u32
    stencil_operations: Ptr[u32] = array(8)  # fail, pass, depth fail, comparison
    compare_masks: Ptr[u32] = array(2)
    write_masks: Ptr[u32] = array(2)
    references: Ptr[u32] = array(2)
    samples: u32
    sample_mask: u32
    places_samples: u32
    sample_places: Ptr[u8] = array(2 * MAX_SAMPLES)  # in sixteenths; fewer samples repeat
    orders_colours: u32
    alpha_to_coverage: u32
    alpha_to_one: u32
    fed_back: u32  # the aspects of attachments that shaders may sample
    uses_logic: u32
    logic_operation: u32
    blend_constants: Ptr[f32] = array(4)
    blends: Ptr[u32] = array(MAX_ATTACHMENTS)
    keeps_colours: u32  # a bit for each attachment whose writes are switched off
    colour_masks: Ptr[u32] = array(MAX_ATTACHMENTS)
    equations: Ptr[u64] = array(MAX_ATTACHMENTS)  # the bytes of an Equation


class Call(Struct):
    """One command of a draw, in one view. The first three of a mesh draw count its workgroups."""

    count: u32
    instance_count: u32
    first: u32
    vertex_offset: u32
    first_instance: u32
    draw_index: u32
    view_index: u32
