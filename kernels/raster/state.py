"""What a draw is given, and what its steps pass on. Enumerations have Vulkan's values."""

from ..images.views import View
from ..interface.root import Root
from ..language import Address, Ptr, Struct, array, f32, f32x8, i32, i32x8, u32, u32x8, u64
from ..limits import MAX_ATTACHMENTS, MAX_DISTANCES, MAX_LOCATIONS

POINTS, LINES, LINE_STRIP, TRIANGLES, TRIANGLE_STRIP, TRIANGLE_FAN = range(6)
SAMPLE_POSITIONS = ((0.375, 0.125), (0.875, 0.375), (0.125, 0.625), (0.625, 0.875))


# Eight fragments are two squares of pixels, side by side.
LANE_X, LANE_Y = (0, 1, 0, 1, 2, 3, 2, 3), (0, 0, 1, 1, 0, 0, 1, 1)

# A vertex shader writes rows of eight floats.
POSITION, POINT_SIZE, CLIP_DISTANCES = 0, 4, 5
CULL_DISTANCES = CLIP_DISTANCES + MAX_DISTANCES
VARYINGS = CULL_DISTANCES + MAX_DISTANCES  # then four for each location
MAX_ROWS = VARYINGS + 4 * MAX_LOCATIONS

# A fragment shader's traits. Above these, it has a bit for each colour that it writes.
TESTS_FIRST, MAY_TEST_FIRST, WRITES_DEPTH, PER_SAMPLE = 1, 2, 4, 8
COLOURS_SHIFT = 8


class Stream(Struct):
    """A vertex buffer binding."""

    address: Address
    size: u64


class Attribute(Struct):
    read: Address  # its format's read_texels
    binding: u32
    offset: u32
    size: u32
    components: u32
    per_instance: u32


class Blend(Struct):
    enabled: u32
    colour: Ptr[u32] = array(3)  # the source's factor, the target's, and the operation
    alpha: Ptr[u32] = array(3)
    write_mask: u32


class Fixed(Struct):
    """The state that only a pipeline sets."""

    vertex_shader: Address
    fragment_shader: Address
    rows: u32  # that the vertex shader writes
    clip_count: u32
    cull_count: u32
    traits: u32
    samples: u32
    sample_mask: u32
    alpha_to_coverage: u32
    depth_clamp: u32
    attributes: Ptr[Attribute] = array(MAX_LOCATIONS)
    blends: Ptr[Blend] = array(MAX_ATTACHMENTS)


class Targets(Struct):
    """A view of zeros is an attachment that is not there."""

    colours: Ptr[View] = array(MAX_ATTACHMENTS)
    depth: View
    stencil: View
    depth_bits: u32
    area: Ptr[i32] = array(4)  # x, y, width, height


class Draw(Struct):
    root: Root
    fixed: Ptr[Fixed]
    targets: Ptr[Targets]
    streams: Ptr[Stream] = array(MAX_LOCATIONS)
    indices: Stream
    index_size: u32  # 0 for a draw without indices
    count: u32
    instance_count: u32
    first: u32
    vertex_offset: u32
    first_instance: u32
    draw_index: u32
    view_index: u32
    # State that may be dynamic. Stencil state is of the front, then of the back.
    strides: Ptr[u32] = array(MAX_LOCATIONS)
    topology: u32
    restarts: u32
    viewport: Ptr[f32] = array(6)
    scissor: Ptr[i32] = array(4)
    discards_all: u32
    cull_mode: u32
    clockwise: u32
    biases_depth: u32
    depth_bias: Ptr[f32] = array(3)  # constant, clamp, slope
    tests_depth: u32
    writes_depth: u32
    depth_comparison: u32
    tests_bounds: u32
    depth_bounds: Ptr[f32] = array(2)
    tests_stencil: u32
    stencil_operations: Ptr[u32] = array(8)  # fail, pass, depth fail, comparison
    compare_masks: Ptr[u32] = array(2)
    write_masks: Ptr[u32] = array(2)
    references: Ptr[u32] = array(2)
    blend_constants: Ptr[f32] = array(4)


class Corner(Struct):
    """A corner on the screen. `u` and `v` are the weights of its primitive's later vertices."""

    x: i32  # in subpixels
    y: i32
    values: Ptr[f32] = array(4)  # depth, 1 / w, u / w, v / w


class Polygon(Struct):
    """What is left of a primitive after clipping. Points and lines become rectangles."""

    count: u32
    is_back: u32
    corners: Ptr[Corner] = array(12)


class Packet(Struct):
    """Eight primitives."""

    vertices: Ptr[u32x8] = array(3)
    instances: u32x8
    bounds: Ptr[i32x8] = array(4)  # in pixels: left, top, and just past right and bottom
    polygons: Ptr[Polygon] = array(8)


class Fragments(Struct):
    """A fragment shader's inputs and outputs. Coverage has eight bits for each sample."""

    x: i32
    y: i32
    coverage: u32
    sample: u32
    place: Ptr[f32] = array(2)  # in the pixel, where inputs are taken
    origin: Ptr[f32] = array(2)  # on the screen, where the planes start
    planes: Ptr[f32] = array(12)  # a Corner's four values, their steps in x, their steps in y
    vertices: Ptr[Ptr[f32]] = array(3)  # row r of each is at [8 * r]
    is_back: u32
    passed: u64  # samples, for occlusion queries
    depth: f32x8
    colours: Ptr[f32x8] = array(4 * MAX_ATTACHMENTS)
