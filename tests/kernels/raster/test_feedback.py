"""Transform feedback, its queries, and conditional rendering."""

import numpy as np
import pytest

from pumice.shim import vk
from pumice.tools.client.api import NULL, new, new_array
from pumice.tools.client.programs import Compute
from support.drawing import PIXELS, WHOLE, draw, vertices
from support.shaders import array_blocks, compute_shader

CAPTURING = """#version 460
layout(location = 0) in vec4 position;
layout(location = 0) out vec4 colour;
layout(xfb_buffer = 0, xfb_stride = 24) out gl_PerVertex { layout(xfb_offset = 4) vec4 gl_Position; };
layout(location = 1, xfb_buffer = 0, xfb_offset = 20) out int vertex;
layout(location = 2, xfb_buffer = 2, xfb_offset = 0) out double halves[2];
void main() {
    gl_Position = position; colour = vec4(1); vertex = gl_VertexIndex;
    halves[0] = 0.5lf * gl_VertexIndex; halves[1] = gl_InstanceIndex;
}"""
SORTING = """#version 460
layout(points) in;
layout(points, max_vertices = 2) out;
layout(location = 0, stream = 0) out vec4 colour;
layout(location = 1, stream = 0, xfb_buffer = 0, xfb_offset = 0) out int each;
layout(location = 2, stream = 3, xfb_buffer = 1, xfb_offset = 0) out int third;
void main() {
    if (gl_PrimitiveIDIn % 3 == 0) { third = -gl_PrimitiveIDIn; EmitStreamVertex(3); }
    gl_Position = gl_in[0].gl_Position; colour = vec4(1); each = gl_PrimitiveIDIn;
    EmitStreamVertex(0);
}"""
ROWS = vertices(np.random.default_rng(2).uniform(-1, 1, (3000, 2)))


@pytest.fixture
def gpu(extended):
    return extended


class Capture:
    """Counts the primitives of one stream, and draws with feedback into some buffers."""

    def __init__(self, gpu, *sizes, stream=0):
        self.gpu, self.stream, self.counter = gpu, stream, gpu.buffer(np.zeros(1, "u4"))
        self.buffers = [gpu.buffer(np.full(size // 4, -7, "i4")) for size in sizes]
        kinds = vk.QUERY_TYPE_TRANSFORM_FEEDBACK_STREAM_EXT, vk.QUERY_TYPE_PRIMITIVES_GENERATED_EXT
        self.pools = [gpu.create("QueryPool", queryType=kind, queryCount=1) for kind in kinds]

    def drawing(self, *draws):
        """Each is the arguments of a vkCmdDraw. Feedback pauses between them."""
        api, handles = self.gpu.api, [each.handle for each in self.buffers]

        def record(commands):
            offsets, counter = [0] * len(handles), (0, 1, [self.counter.handle], NULL)
            api.vkCmdBindTransformFeedbackBuffersEXT(
                commands, 0, len(handles), handles, offsets, NULL
            )
            for pool in self.pools:
                api.vkCmdBeginQueryIndexedEXT(commands, pool, 0, 0, self.stream)
            for arguments in draws:
                api.vkCmdBeginTransformFeedbackEXT(commands, *counter)
                api.vkCmdDraw(commands, *arguments)
                api.vkCmdEndTransformFeedbackEXT(commands, *counter)
            for pool in self.pools:
                api.vkCmdEndQueryIndexedEXT(commands, pool, 0, self.stream)

        return record

    def counts(self):
        """Of the primitives that were written, needed and generated."""
        found = new_array("uint32_t", [0] * 3)
        for pool, place in zip(self.pools, (found, found + 2), strict=True):
            self.gpu.api.vkGetQueryPoolResults(self.gpu.device, pool, 0, 1, 8, place, 8, 0)
        return list(found)


def test_a_strip_is_captured_in_order_with_its_provoking_vertices(gpu):
    capture = Capture(gpu, 24 * 18000, 4, 16 * 18000)
    record = capture.drawing((3000, 2, 0, 0))
    draw(gpu, ROWS, shaders={"vert": CAPTURING}, topology=4, record=record)
    first = np.arange(2998)[:, None]
    order = np.tile((first + np.where(first % 2, (0, 2, 1), (0, 1, 2))).ravel(), 2)
    words = capture.buffers[0].read("i4").reshape(-1, 6)[: len(order)]
    assert (words[:, 0] == -7).all() and (words[:, 5] == order).all()
    assert (words[:, 1:5].view("f4") == ROWS[order, :4]).all()
    doubles = capture.buffers[2].read("f8").reshape(-1, 2)[: len(order)]
    assert ([order / 2, np.repeat([0, 1], len(order) // 2)] == doubles.T).all()
    assert capture.counts() == [5996] * 3 and capture.buffers[1].read("i4") == -7


def test_capture_resumes_and_stops_at_the_last_primitive_that_fits(gpu):
    capture = Capture(gpu, 24 * 14)
    record = capture.drawing((6, 1, 0, 0), (9, 1, 30, 0))
    draw(gpu, ROWS, shaders={"vert": CAPTURING}, record=record)
    assert capture.buffers[0].read("i4")[5::6].tolist() == [*range(6), *range(30, 36), -7, -7]
    assert capture.counts() == [4, 5, 5] and capture.counter.read("u4") == 24 * 12


@pytest.mark.parametrize("drawn", [0, 3])
def test_streams_go_to_their_own_buffers_and_one_is_drawn(gpu, drawn):
    capture = Capture(gpu, 4 * 300, 4 * 100, stream=3)
    chosen = new("VkPipelineRasterizationStateStreamCreateInfoEXT", rasterizationStream=drawn)
    options = {"shaders": {"geom": SORTING}, "topology": 0, "raster": {"pNext": chosen}}
    clipped = vk.QUERY_PIPELINE_STATISTIC_CLIPPING_INVOCATIONS_BIT
    _, counts = draw(
        gpu, ROWS, record=capture.drawing((300, 1, 0, 0)), statistics=clipped, **options
    )
    assert capture.buffers[0].read("i4").tolist() == [*range(300)]
    assert capture.buffers[1].read("i4").tolist() == [*range(0, -300, -3)]
    assert capture.counts() == [100] * 3 and counts == [100 if drawn else 300]


@pytest.mark.parametrize(("size", "triangles"), [(7, 0), (8 + 3 * 32 - 1, 0), (8 + 6 * 32, 2)])
def test_a_draw_takes_its_count_from_a_counter(gpu, size, triangles):
    counter = gpu.buffer(np.array([0, size], "u4")).handle

    def record(commands):
        gpu.api.vkCmdDrawIndirectByteCountEXT(commands, 1, 0, counter, 4, 8, 32)

    assert draw(gpu, np.tile(WHOLE, (3, 1)), record=record)[1] == triangles * PIXELS


@pytest.mark.parametrize("inverted", [0, 1])
@pytest.mark.parametrize("value", [0, 1 << 24])
def test_a_predicate_discards_draws_clears_and_dispatches(gpu, value, inverted):
    api, passes = gpu.api, bool(value) != inverted
    predicate, count = gpu.buffer(np.array([1, value], "u4")), gpu.buffer(np.zeros(1, "u4"))
    info = new(
        "VkConditionalRenderingBeginInfoEXT", buffer=predicate.handle, offset=4, flags=inverted
    )
    red = new("VkClearAttachment", aspectMask=1, clearValue={"color": {"float32": (9, 0, 0, 0)}})

    def record(commands):
        api.vkCmdDraw(commands, 3, 1, 0, 0)
        api.vkCmdBeginConditionalRenderingEXT(commands, info)
        api.vkCmdDraw(commands, 3, 1, 0, 0)
        api.vkCmdClearAttachments(
            commands, 1, red, 1, new("VkClearRect", rect=((0, 0), (1, 1)), layerCount=1)
        )
        api.vkCmdEndConditionalRenderingEXT(commands)

    picture, passed = draw(gpu, WHOLE, record=record)
    assert (picture[0, 0, 0], passed) == ((9, 2 * PIXELS) if passes else (1, PIXELS))
    adding = Compute(gpu, compute_shader("a[0]++;", array_blocks("uint"), 1), [count])
    with gpu.commands() as commands:
        api.vkCmdBeginConditionalRenderingEXT(commands, info)
        adding.record(commands, 1)
        api.vkCmdEndConditionalRenderingEXT(commands)
        adding.record(commands, 1)
    assert count.read("u4") == 1 + passes
