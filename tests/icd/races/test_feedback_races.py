"""Transform feedback, predicates, mesh shaders, generated commands and partly resident images."""

import numpy as np
import pytest

from pumice.shim import vk
from pumice.tools.client.api import NULL, new
from pumice.tools.client.programs import Compute
from support.drawing import VERTEX
from support.generated import executing, open_gpu, token
from support.images import COLOUR, STORAGE, Picture
from support.memory import BLOCK, allocate, bind_sparse
from support.racing import assert_mended, copy, fill, launch, races
from support.racing_draws import DRAWN, FILLED, Drawing, colour, rendering
from support.shaders import array_blocks, compute_shader

READ = "COPY:TRANSFER_READ"
MESH = """#version 460
#extension GL_EXT_mesh_shader : require
layout(triangles, max_vertices = 3, max_primitives = 1) out;
layout(binding = 0) buffer Counts { uint count; };
void main() { SetMeshOutputsEXT(count & 1, 0); }"""


@pytest.fixture
def gpu():
    with open_gpu() as device:
        yield device


def test_feedback_writes_what_it_captures_and_its_counter(gpu):
    capturing = VERTEX.replace("location = 0) out", "location = 0, xfb_offset = 0) out")
    draw, api = Drawing(gpu, first=("vert", capturing)), gpu.api
    captured, counter = gpu.buffer(64), gpu.buffer(4)

    def with_feedback(commands):
        api.vkCmdBindTransformFeedbackBuffersEXT(commands, 0, 1, [captured.handle], [0], NULL)
        api.vkCmdBeginTransformFeedbackEXT(commands, 0, 0, NULL, NULL)
        draw(commands)
        api.vkCmdEndTransformFeedbackEXT(commands, 0, 1, [counter.handle], NULL)

    def by_count(commands):
        draw.bind(commands)
        api.vkCmdDrawIndirectByteCountEXT(commands, 1, 0, counter.handle, 0, 0, 16)

    first, stage = rendering(colour(gpu), with_feedback), "TRANSFORM_FEEDBACK"
    assert races(gpu, first, copy(captured, gpu.buffer(4), offset=48)) == []
    assert_mended(
        gpu, first, f"{stage}:{stage}_WRITE", READ, copy(captured, gpu.buffer(4), offset=44)
    )
    source, target = f"{stage}:{stage}_COUNTER_WRITE", f"DRAW_INDIRECT:{stage}_COUNTER_READ"
    assert_mended(gpu, first, source, target, rendering(colour(gpu), by_count))


def test_a_predicate_is_read_and_what_it_discards_touches_nothing(gpu):
    predicate, words = gpu.buffer(np.zeros(1, "u4")), gpu.buffer(4)
    info = new("VkConditionalRenderingBeginInfoEXT", buffer=predicate.handle)
    program = Compute(gpu, compute_shader("a[0] = 1;", array_blocks("uint"), 1), [words])

    def conditionally(commands):
        gpu.api.vkCmdBeginConditionalRenderingEXT(commands, info)
        program.record(commands, 1)
        gpu.api.vkCmdEndConditionalRenderingEXT(commands)

    assert races(gpu, fill(words), conditionally) == []
    target = "CONDITIONAL_RENDERING:CONDITIONAL_RENDERING_READ"
    assert_mended(gpu, fill(predicate), FILLED, target, conditionally)


def test_a_mesh_draw_reads_its_arguments_and_its_buffers(gpu):
    counts, groups = gpu.buffer(np.zeros(1, "u4")), gpu.buffer(np.ones(4, "u4"))
    draw = Drawing(gpu, bound=[counts], first=("mesh", MESH))

    def meshes(commands):
        draw.bind(commands)
        gpu.api.vkCmdDrawMeshTasksIndirectEXT(commands, groups.handle, 0, 1, 12)

    second = rendering(colour(gpu), meshes)
    assert races(gpu, fill(groups, 12), second) == []
    assert_mended(gpu, fill(counts), FILLED, "MESH_SHADER:SHADER_STORAGE_READ", second)
    assert_mended(gpu, fill(groups), FILLED, "DRAW_INDIRECT:INDIRECT_COMMAND_READ", second)


def test_generated_commands_read_their_stream_and_are_followed(gpu):
    words, stream = gpu.buffer(4), gpu.buffer(np.ones(3, "u4"))
    program = Compute(gpu, compute_shader("a[0] = 1;", array_blocks("uint"), 1), [words])
    execute = executing(gpu, [token("DISPATCH", 0)], 12, stream)

    def generated(commands):
        program.bind(commands)
        execute(commands)

    written = "COMPUTE_SHADER:SHADER_STORAGE_WRITE"
    assert "vkCmdDispatch (generated)" in assert_mended(
        gpu, generated, written, READ, copy(words, gpu.buffer(4))
    )
    assert_mended(gpu, fill(stream), FILLED, "DRAW_INDIRECT:INDIRECT_COMMAND_READ", generated)


def test_passes_and_shaders_agree_where_the_texels_of_a_tiled_image_lie(gpu):
    flags = vk.IMAGE_CREATE_SPARSE_BINDING_BIT | vk.IMAGE_CREATE_SPARSE_RESIDENCY_BIT
    picture = Picture(gpu, "R32_UINT", (256, 128), COLOUR | STORAGE, flags=flags)
    whole = (0, 2 * BLOCK, allocate(gpu, 2 * BLOCK, 1).handle, 0, 0)
    bind_sparse(gpu, pImageOpaqueBinds=[{"image": picture.handle, "pBinds": [whole]}])
    declared = "layout(binding = 1, r32ui) uniform uimage2D image;" + array_blocks("uint")
    beside, inside = (
        launch(
            Compute(
                gpu,
                compute_shader(f"a[0] = imageLoad(image, ivec2({x}, 9)).x;", declared, 1),
                [gpu.buffer(4), picture.stored()],
            )
        )
        for x in (130, 129)
    )
    clear = rendering(picture, area=((120, 8), (10, 2)))
    assert races(gpu, clear, beside) == []
    assert_mended(gpu, clear, DRAWN, "COMPUTE_SHADER:SHADER_STORAGE_READ", inside)
