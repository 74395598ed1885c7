"""The limits that kernels are built around, and that the device reports."""

LANES = 8  # invocations that run at once, one in each SIMD lane
SUBGROUP_SIZES = (LANES, 16, 32, 64)

FORMAT_VERSION = 3  # the latest that this release writes
MAX_GEOMETRIES = (1 << 24) - 1
MAX_INSTANCES = (1 << 24) - 1
MAX_PRIMITIVES = (1 << 29) - 1
MAX_MICROMAP_LEVEL = 13  # of subdivision: 16 MiB of states for one triangle
MAX_SIZE = 1 << 34  # as far as a link in a structure reaches
MAX_RECURSION = 31

MAX_INVOCATIONS = 1024  # in a workgroup
MAX_SHARED_BYTES = 1 << 16
MAX_VECTOR_COMPONENTS = 1024
MAX_BUFFER_RANGE = 2**32 - 1
MAX_SETS = 32
MAX_DESCRIPTORS = 1 << 20  # in a set
PUSH_CONSTANT_BYTES = 256
RESOURCE_HEAP, SAMPLER_HEAP = range(2)  # the sets whose places they take
OVERREAD = 16  # the bytes after an image's last texel that sampling reads, where memory has them
MAX_LEVELS = 16  # of an image
MAX_IMAGE_BYTES = 1 << 31  # so that offsets into one fit a signed 32-bit lane

GROUP_HANDLE_SIZE = 32
HIT_ATTRIBUTE_BYTES = 32
# Of each thread that runs shaders; only touched pages cost memory. It holds their private arrays
# and ray queries, for eight lanes and the deepest recursion.
STACK_SIZE = 256 << 20
STACK_RESERVE = 16 << 20  # more than any one shader takes
LEAST_STACK_SIZE = 24 << 20  # where the job has few addresses
# Subgroups that trace rays may run several at once on a thread, each in a part of its stack.
FIBERS, FIBER_STACK_SIZE = 8, 2560 << 10  # all fit in the least stack

MAX_FRAMEBUFFER_EXTENT = 1 << 14  # so that an edge function fits 32 bits across a tile
MAX_ATTACHMENTS = 8
MAX_LOCATIONS = 32
MAX_POINT_SIZE = 256.0
SUBPIXEL_BITS = 8
MAX_DISTANCES = 8  # for clipping, and as many for culling
MAX_SAMPLES = 8
MAX_VIEWPORTS = 16
MAX_LINE_WIDTH = 128.0
MAX_PATCH_SIZE = 32
MAX_TESSELLATION_LEVEL = 64
MAX_GEOMETRY_VERTICES = 256
MAX_GEOMETRY_INVOCATIONS = 32
MAX_VERTEX_WORDS = 8 + 2 * MAX_DISTANCES + 4 * MAX_LOCATIONS  # with its built-ins
MAX_STREAMS = MAX_FEEDBACK_BUFFERS = 4
MAX_FEEDBACK_STRIDE = 2048
MAX_FRAGMENT_SIDE, MAX_COARSE_SAMPLES = 2, 4  # in pixels; and in each of those
MAX_MESH_OUTPUTS = 256  # vertices, and as many primitives
MAX_MESH_GROUPS = 1 << 22  # in one draw, or from one task
MAX_TASK_PAYLOAD = 1 << 15
