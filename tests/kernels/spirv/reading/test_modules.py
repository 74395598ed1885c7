"""Layouts, pointers, constants, and modules that cannot be compiled."""

import re

import numpy as np
import pytest

from pumice.shim import vk
from pumice.tools.client.api import VulkanFailure
from pumice.tools.client.glsl import compile_file, compile_source
from pumice.tools.client.gpu import Gpu
from pumice.tools.client.programs import STORAGE, Bound, Compute
from pumice.tools.client.structures import ALLOW_COMPACTION, COMPACT, top_level
from support import drawing
from support.errors import refused
from support.scenes import terrain
from support.shaders import array_blocks, assemble, compute_shader, disassemble, run_shader
from support.tracing import SHADER, built


def test_std140_with_row_major_matrices(gpu):
    block = "layout(binding = 1, std140, row_major) buffer Laid { float first; vec3 v; mat2x3 m; float last[2]; };"
    code = compute_shader(
        "a[0] = vec4(first, v.z, m[1][2], last[1]); m[0] = vec3(-1);",
        array_blocks("vec4") + block,
        size=1,
    )
    result, words = run_shader(gpu, code, np.zeros(4, "f4"), np.arange(28, dtype="f4"))
    assert result.tolist() == [0, 6, 17, 24]
    assert np.flatnonzero(words == -1).tolist() == [8, 12, 16]


def test_offsets_past_two_gibibytes(bare):
    """Only the touched pages cost memory."""
    huge, first = bare.buffer(2**31 + 4096), 2**29 - 32
    body = f"a[{first} + i] = i; barrier(); b[i] = a[{first} + 63 - i / 2] + a[{first + 40}];"
    result = bare.buffer(256)
    Compute(bare, compute_shader(body, array_blocks("uint", "uint")), [huge, result]).run(1)
    assert (result.read("u4") == 103 - np.arange(64) // 2).all()


def test_buffer_references_follow_a_list(gpu):
    nodes = gpu.buffer(16 * 64)
    nodes.bytes[:] = np.array(
        [(nodes.address + 16 * (at - 1) if at else 0, at) for at in range(64)], "u8"
    ).tobytes()
    types = "layout(buffer_reference) buffer Node; layout(buffer_reference) buffer Node { Node next; uint value; };"
    body = "Node node = Node(a[0] + 16 * i); for (; uint64_t(node) != 0; node = node.next) b[i] += node.value;"
    code = compute_shader(body, types + array_blocks("uint64_t", "uint"))
    assert (
        run_shader(gpu, code, np.array([nodes.address], "u8"), np.zeros(64, "u4"))[1]
        == np.arange(64).cumsum()
    ).all()


def test_specialization_constants_size_arrays(gpu):
    declarations = (
        array_blocks("uint")
        + "layout(constant_id = 7) const uint N = 1; const uint M = N * 2 + 1; shared uint s[M];"
    )
    assert (
        run_shader(
            gpu,
            compute_shader("a[0] = s.length();", declarations),
            np.zeros(1, "u4"),
            constants={7: 20},
        )[0]
        == 41
    )


def test_descriptors_indexed_by_lane(gpu):
    listed = [
        {"buffer": gpu.buffer(np.full(1, 10 * at, "u4")).handle, "range": 4} for at in range(5)
    ]
    declarations = array_blocks("uint") + "layout(binding = 1) buffer Many { uint value; } many[5];"
    code = compute_shader("a[i] = many[nonuniformEXT(i % 5)].value;", declarations)
    (result,) = run_shader(
        gpu, code, np.zeros(64, "u4"), others=[Bound(STORAGE, {"pBufferInfo": listed}, 5)]
    )
    assert (result == np.arange(64) % 5 * 10).all()


def test_a_variable_pointer_chooses_between_arrays_of_buffers(bare):
    blocks = "layout(binding = 1) buffer One { uint value; } one[2]; layout(binding = 2) buffer Two { uint value; } two[2];"
    text = disassemble(
        compute_shader(
            "bool odd = i % 2 == 1; a[i] = one[1].value * 0 + two[1].value;",
            array_blocks("uint") + blocks,
        )
    )
    text = text.replace(
        "%two = OpVariable %_ptr_StorageBuffer__arr_Two",
        "%two = OpVariable %_ptr_StorageBuffer__arr_One",
    )
    choice = "%is_odd = OpLoad %bool %odd\n%chosen = OpSelect %_ptr_StorageBuffer__arr_One_uint_2 %is_odd %one %two\n"
    text, count = re.subn(r"(%\w+ = OpAccessChain \S+) %two ", choice + r"\1 %chosen ", text)
    arrays = [
        Bound(
            STORAGE,
            {
                "pBufferInfo": [
                    (bare.buffer(np.full(1, at + base, "u4")).handle, 0, 4) for at in (0, 1)
                ]
            },
            2,
        )
        for base in (10, 20)
    ]
    assert count == 1
    assert (
        run_shader(bare, assemble(text), np.zeros(64, "u4"), others=arrays)[0].tolist()
        == [21, 11] * 32
    )


def test_robust_access_and_null_descriptors():
    with Gpu(validate=True, without=()) as gpu:
        code = compute_shader(
            "a[i] = b[i * 1000] + b[i] + c[i]; b[i + 2] = 9; c[i] = 9;",
            array_blocks("uint", "uint", "uint"),
        )
        null = Bound(STORAGE, {"pBufferInfo": [{"range": vk.WHOLE_SIZE}]})
        first, second = run_shader(
            gpu, code, np.ones(64, "u4"), np.array([3, 4], "u4"), others=[null]
        )
    assert (first.tolist(), second.tolist(), gpu.messages) == ([6, 4] + [0] * 62, [3, 4], [])


@pytest.mark.parametrize("compacted", [False, True])
def test_position_fetch(bare, compacted):
    """Debian 12's glslang lacks the extension, so the instruction takes the place of another."""
    body = """rayQueryEXT q; rayQueryInitializeEXT(q, scene, 0, 255, vec3(i / 40.0 - 0.8, 0.1, 5), 0.0, vec3(0, 0, -1), 9.0);
        rayQueryProceedEXT(q); b[i] = rayQueryGetIntersectionPrimitiveIndexEXT(q, true);
        mat4x3 m = rayQueryGetIntersectionObjectToWorldEXT(q, true); a[i] = mat3(m[0], m[1], m[2]);"""
    code = compute_shader(
        body,
        array_blocks("mat3", "uint")
        + "layout(binding = 2) uniform accelerationStructureEXT scene;",
    )
    text = disassemble(code).replace("OpTypeMatrix %v3float 4", "OpTypeArray %v3float %three")
    text = text.replace(
        "%v3float = OpTypeVector %float 3",
        "%v3float = OpTypeVector %float 3\n%three = OpConstant %uint 3",
    )
    words = np.frombuffer(assemble(text), "u4").copy()
    words[words == 5 << 16 | 6031] = 5 << 16 | 5340
    mesh = terrain(9)
    bottom = built(
        bare,
        mesh,
        flags=ALLOW_COMPACTION | vk.BUILD_ACCELERATION_STRUCTURE_ALLOW_DATA_ACCESS_BIT_KHR,
    )
    scene = top_level(bare, bottom.copy(COMPACT) if compacted else bottom)
    positions, primitives = run_shader(
        bare, words.tobytes(), np.zeros((64, 3, 3), "f4"), np.zeros(64, "u4"), others=[scene]
    )
    assert (positions == mesh.vertices[mesh.indices[primitives]]).all()


def test_a_ray_query_passed_as_a_value(bare):
    body = """rayQueryEXT first, second;
        rayQueryInitializeEXT(first, scene, 0, 255, vec3(0, 0, 5), 0.25, vec3(0, 0, -1), 9.0);
        a[0] = rayQueryGetRayTMinEXT(second);"""
    text = disassemble(
        compute_shader(
            body,
            array_blocks("float") + "layout(binding = 1) uniform accelerationStructureEXT scene;",
        )
    )
    (kind,) = re.findall(r"(%\w+) = OpTypeRayQueryKHR", text)
    text = re.sub(
        r"(.*OpRayQueryGetRayTMin)",
        rf"%value = OpLoad {kind} %first\nOpStore %second %value\n\1",
        text,
    )
    scene = top_level(bare, built(bare, terrain(1)))
    assert run_shader(bare, assemble(text), np.zeros(1, "f4"), others=[scene])[0] == 0.25


def test_an_output_that_is_only_initialized_counts(gpu, monkeypatch):
    def with_initializer(source, stage):
        text = disassemble(compile_source(source, stage))
        if stage == "frag":
            text = text.replace("OpStore %gl_FragDepth %float_1", "")
            text = text.replace("%float_1 = OpConstant %float 1", "")
            variable = "%gl_FragDepth = OpVariable %_ptr_Output_float Output"
            text = text.replace(variable, f"%float_1 = OpConstant %float 1\n{variable} %float_1")
        return assemble(text)

    monkeypatch.setattr(drawing, "compile_source", with_initializer)
    tests = {"depthTestEnable": True, "depthCompareOp": vk.COMPARE_OP_EQUAL}
    assert drawing.draw(gpu, drawing.WHOLE, "gl_FragDepth = 1.0;", tests=tests)[0].all()


def test_debug_information_after_the_end_of_a_block(bare):
    text = disassemble(compute_shader("a[0] = 5;", array_blocks("uint")))
    code = assemble(text.replace("OpReturn", "OpReturn\nOpNoLine"))
    assert run_shader(bare, code, np.zeros(1, "u4"))[0] == 5


def test_unsupported_instruction_is_named(bare):
    text = disassemble(compute_shader("a[i] = uint(isnan(float(a[i])));", array_blocks("uint")))
    with refused(bare, "cannot be compiled: OpIsNormal is not supported"):
        Compute(bare, assemble(text.replace("OpIsNan", "OpIsNormal")), [bare.buffer(4)])


@pytest.mark.parametrize(
    ("change", "pattern"),
    [
        (lambda code: code[:8], "8 bytes cannot be"),
        (lambda code: b"GLSL" + code[4:], "magic number"),
        (lambda code: code[:-4], "ends inside a function"),
    ],
)
def test_broken_modules_are_named(bare, change, pattern):
    with refused(bare, pattern):
        Compute(bare, change(compute_shader("")), [])


@pytest.mark.parametrize("seed", range(4))
def test_mutated_modules_compile_or_are_refused(bare, seed):
    random, sound = np.random.default_rng(seed), np.frombuffer(compile_file(SHADER), "u4")
    resources, refusals = [Bound(STORAGE, {})] * 3, 0
    for _ in range(60):
        words = sound.copy()
        for at in random.integers(5, len(words), random.integers(1, 4)):
            words[at] = random.choice(
                [0, 1, 2**32 - 1, words[at] ^ 1 << random.integers(32), random.integers(words[3])]
            )
        try:
            Compute(bare, words.tobytes(), resources).destroy()
        except VulkanFailure:
            refusals += 1
    assert refusals > 20
    assert all("cannot be compiled" in message.text for message in bare.messages)


@pytest.mark.parametrize("size", [2**32 - 4, 2**32 + 4096])
def test_the_last_bytes_of_the_longest_range(bare, capfd, size):
    huge, result, last = bare.buffer(size), bare.buffer(256), 2**30 - 2
    body = f"""if (i < 61) a[{last - 60} + i] = i + 1; if (i > 2) a[i - 3] = i; barrier();
        b[i] = a[{last}] + a[{last} - i % 5 * 2] + a[0] + a.length() - {last + 1};"""
    Compute(bare, compute_shader(body, array_blocks("uint", "uint")), [huge, result]).run(1)
    assert (result.read("u4") == 125 - np.arange(64) % 5 * 2).all()
    assert np.frombuffer(huge.bytes, "u4")[last - 1 : last + 1].tolist() == [60, 61]
    assert ("shaders reach only the first 4294967295" in capfd.readouterr().err) == (size > 2**32)
