"""Ray tracing pipelines."""

import struct

import numpy as np
import pytest

from benchmarks.tracing import MISS, Tracer
from pumice.shim import vk
from pumice.shim._bridge import ffi
from pumice.tools.client.api import NULL
from pumice.tools.client.glsl import compile_source
from pumice.tools.client.ray_pipelines import RECORD_SIZE, RayPipeline
from pumice.tools.client.structures import Boxes, Instance, Instances, Triangles, top_level
from support.errors import refused
from support.scenes import TRIANGLE, mixed_rays, shifted, soup
from support.tracing import built, trace

_PAYLOADS = {"rgen": "rayPayloadEXT", "rcall": "callableDataInEXT"}


def stage(ending, body, declarations=""):
    """Each has the vec4 `result` as its payload, and `shoot` to trace a ray down at x."""
    payload = f"layout(location = 0) {_PAYLOADS.get(ending, 'rayPayloadInEXT')} vec4 result;" * (
        ending != "rint"
    )
    source = f"""#version 460
        #extension GL_EXT_ray_tracing : require
        #define shoot(x, offset, stride, miss) traceRayEXT(scene, 0, 255, offset, stride, miss, vec3(x, 0, 5), 0.0, vec3(0, 0, -1), 99.0, 0)
        layout(binding = 0) uniform accelerationStructureEXT scene;
        layout(binding = 1) buffer Results {{ vec4 results[]; }};
        {payload} {declarations}
        void main() {{ uint i = gl_LaunchIDEXT.x; {body} {"results[i] = result;" * (ending == "rgen")} }}"""
    return compile_source(source, ending)


class Setting(RayPipeline):
    def __init__(self, scene, generation="result = vec4(0); shoot(3.0 * i, 0, 0, 0);", **groups):
        self.results = scene.gpu.buffer(16 * 20)
        super().__init__(scene.gpu, [scene, self.results], stage("rgen", generation), **groups)

    def outcome(self, count=1):
        self.run(count)
        return self.results.read("f4").reshape(-1, 4)[:count].tolist()


def one_triangle(gpu):
    return top_level(gpu, built(gpu, Triangles(TRIANGLE)))


def marking(number):
    return {
        "rchit": stage(
            "rchit", "result.x = mark;", "layout(shaderRecordEXT) buffer Record { float mark; };"
        ),
        "data": struct.pack("=f", number),
    }


def test_pipelines_and_queries_see_the_same_hits(gpu):
    bottom, rays = built(gpu, soup(400), soup(50, 1)), mixed_rays(1000 - 8)
    scene = built(gpu, Instances([Instance(bottom), Instance(bottom, shifted(0.3))]))
    hits, expected = Tracer(gpu, scene, rays, pipeline=True).hits(), trace(scene, rays)
    found = expected["primitive"] != MISS
    assert (hits["primitive"] == expected["primitive"]).all()
    assert (
        hits[found].tolist() == expected[found][["t", "primitive", "geometry", "instance"]].tolist()
    )


def test_records_follow_the_indexing_formula(gpu):
    bottom = built(gpu, Triangles(TRIANGLE), Triangles(TRIANGLE + np.float32((3, 0, 0))))
    scene = built(gpu, Instances([Instance(bottom), Instance(bottom, shifted(6), record_offset=4)]))
    misses = [stage("rmiss", f"result.x = {-at};") for at in (1, 2)]
    setting = Setting(
        scene, "shoot(3.0 * i, 1, 2, i % 2);", misses=misses, hits=[marking(at) for at in range(8)]
    )
    assert [each[0] for each in setting.outcome(6)] == [1, 3, 5, 7, -1, -2]


def test_built_ins_of_a_closest_hit(gpu):
    scene = built(
        gpu,
        Instances(
            [Instance(None), Instance(built(gpu, Triangles(TRIANGLE)), shifted(z=1, scale=2), 77)]
        ),
    )
    body = """results[1] = vec4(gl_InstanceID, gl_InstanceCustomIndexEXT, gl_HitTEXT, gl_HitKindEXT);
        results[2] = vec4(gl_ObjectRayOriginEXT.z, gl_ObjectToWorldEXT[3].z, gl_WorldToObjectEXT[0].x, gl_ObjectRayDirectionEXT.z);
        result = vec4(weights, gl_LaunchSizeEXT.xy);"""
    setting = Setting(
        scene,
        hits=[{"rchit": stage("rchit", body, "hitAttributeEXT vec2 weights;")}],
        misses=[stage("rmiss", "")],
    )
    setting.run(1)
    assert setting.results.read("f4")[:12].tolist() == [
        0.25,
        0.5,
        1,
        1,
        1,
        77,
        4,
        0xFE,
        2,
        1,
        0.5,
        -0.5,
    ]


def test_any_hit_ignores_and_terminates(gpu):
    layers = built(
        gpu, *(Triangles(TRIANGLE + np.float32((0, 0, at)), opaque=False) for at in range(4))
    )
    body = "result.y++; if (i == 4) terminateRayEXT; if (gl_GeometryIndexEXT > i) ignoreIntersectionEXT;"
    group = {"rahit": stage("rahit", body), "rchit": stage("rchit", "result.x = gl_HitTEXT;")}
    outcome = Setting(
        top_level(gpu, layers), "result = vec4(0); shoot(0, 0, 0, 0);", hits=[group]
    ).outcome(5)
    assert [each[0] for each in outcome[:4]] == [5, 4, 3, 2]
    assert outcome[4][1] == 1


def test_intersection_shader_reports_with_attributes(gpu):
    attribute = "hitAttributeEXT vec2 told;"
    body = "for (int at = 0; at < 4; at++) { told = vec2(at, i); reportIntersectionEXT(float[](4.0, 2.0, 3.0, 1.0)[at], 10 + at); }"
    group = {
        "rint": stage("rint", body, attribute),
        "rahit": stage(
            "rahit", "if (gl_HitKindEXT == 13 && i == 1) ignoreIntersectionEXT;", attribute
        ),
        "rchit": stage("rchit", "result = vec4(gl_HitTEXT, gl_HitKindEXT, told);", attribute),
    }
    scene = top_level(gpu, built(gpu, Boxes(np.array([[-9, -1, 0, 9, 1, 5]]), opaque=False)))
    assert Setting(scene, hits=[group]).outcome(2) == [[1, 13, 3, 0], [2, 11, 1, 1]]


def test_callables_and_null_shaders(gpu):
    caller = stage(
        "rchit",
        "data = vec4(5); executeCallableEXT(i, 1); result = data;",
        "layout(location = 1) callableDataEXT vec4 data;",
    )
    callables = [
        stage("rcall", "result *= 2;"),
        stage("rcall", "result += 1;"),
        stage("rcall", "result *= 0;"),
    ]
    setting = Setting(
        one_triangle(gpu), "shoot(0, 0, 0, 0);", hits=[{"rchit": caller}], callables=callables
    )
    setting.records.bytes[4 * RECORD_SIZE : 5 * RECORD_SIZE] = bytes(RECORD_SIZE)
    assert [each[0] for each in setting.outcome(3)] == [10, 6, 5]


def test_the_instructions_of_the_older_nv_extension(bare):
    source = """#version 460
        #extension GL_NV_ray_tracing : require
        layout(binding = 0) uniform accelerationStructureNV scene;
        layout(binding = 1) buffer Results { vec4 results[]; };
        layout(location = 3) rayPayloadNV vec4 result;
        void main() {
            traceNV(scene, 0, 255, 0, 0, 0, vec3(0, 0, 5), 0.0, vec3(0, 0, -1), 99.0, 3);
            results[0] = result;
        }"""
    results = bare.buffer(16)
    RayPipeline(
        bare, [one_triangle(bare), results], compile_source(source, "rgen"), hits=[marking(8)]
    ).run(1)
    assert results.read("f4")[0] == 8


def recursing(gpu, depth):
    again = stage("rchit", "if (++result.x < 29 + i) shoot(0, 0, 0, 0);")
    return Setting(
        one_triangle(gpu),
        "result = vec4(0); shoot(0, 0, 0, 0);",
        hits=[{"rchit": again}],
        depth=depth,
    )


def test_recursion_to_depth_31(gpu):
    setting = recursing(gpu, 31)
    assert [each[0] for each in setting.outcome(3)] == [29, 30, 31]
    assert (
        gpu.api.vkGetRayTracingShaderGroupStackSizeKHR(
            gpu.device, setting.pipeline, 1, vk.SHADER_GROUP_SHADER_CLOSEST_HIT_KHR
        )
        > 0
    )


def test_recursion_past_the_stated_depth_loses_the_device(bare):
    with refused(
        bare,
        r"ClosestHit shader \w+ .* depth 30, but .*Depth is 29, in invocation \(1,",
        result=vk.ERROR_DEVICE_LOST,
    ):
        recursing(bare, 29).run(2)


def test_endless_callables_lose_the_device(bare):
    endless = stage("rcall", "executeCallableEXT(0, 0); result++;")
    caller = stage(
        "rchit", "executeCallableEXT(0, 1);", "layout(location = 1) callableDataEXT vec4 data;"
    )
    with refused(bare, "record 0 of the callable shader binding table .* no stack left"):
        Setting(one_triangle(bare), hits=[{"rchit": caller}], callables=[endless]).run(1)


def test_record_out_of_range_loses_the_device(bare):
    with refused(
        bare,
        "record 2 lies outside the hit shader binding table of 256 bytes",
        result=vk.ERROR_DEVICE_LOST,
    ):
        Setting(one_triangle(bare), "shoot(0, i, 0, 0);", hits=[marking(0)] * 2).run(3)


def test_a_table_smaller_than_its_stride_reaches_to_the_end_of_its_buffer(bare):
    setting = Setting(one_triangle(bare), "shoot(0, i, 0, 0);", hits=[marking(5), marking(6)])
    setting.regions[2].size = 32
    assert [each[0] for each in setting.outcome(2)] == [5, 6]
    with refused(bare, "record 2 lies outside"):
        setting.run(3)


@pytest.mark.parametrize("handle", ["garbage", "of another kind"])
def test_invalid_handle_loses_the_device(bare, handle):
    setting = Setting(one_triangle(bare), hits=[marking(0)])
    records = setting.records.bytes
    records[RECORD_SIZE : RECORD_SIZE + 32] = b"\x42" * 32 if handle == "garbage" else records[:32]
    with refused(
        bare,
        "record 0 of the hit shader binding table holds 0x.*not the handle",
        result=vk.ERROR_DEVICE_LOST,
    ):
        setting.run(1)


def test_libraries_link_in_a_deferred_operation_and_keep_their_handles(bare):
    api, setting = bare.api, Setting(one_triangle(bare), hits=[marking(8)])
    interface = {
        "pLibraryInterface": {"maxPipelineRayPayloadSize": 16, "maxPipelineRayHitAttributeSize": 8}
    }
    library = setting.create(
        setting.groups[1:], flags=vk.PIPELINE_CREATE_LIBRARY_BIT_KHR, **interface
    )
    infos, linked = (
        setting.describe(setting.groups[:1], pLibraryInfo={"pLibraries": [library]}, **interface),
        ffi.new("uint64_t *"),
    )
    operation = bare.adopt(
        "DeferredOperationKHR",
        api.get("vkCreateDeferredOperationKHR", "uint64_t", bare.device, NULL),
    )
    assert (
        api.vkCreateRayTracingPipelinesKHR(bare.device, operation, 0, 1, infos, NULL, linked)
        == vk.OPERATION_DEFERRED_KHR
    )
    api.vkDeferredOperationJoinKHR(bare.device, operation)
    bare.destroy(library, setting.pipeline)
    setting.pipeline = bare.adopt("Pipeline", linked[0])
    assert setting.fill_records().bytes == setting.records.bytes
    assert setting.outcome()[0][0] == 8


@pytest.mark.parametrize("form", [1, 2])
def test_indirect_launches(gpu, form):
    setting = Setting(one_triangle(gpu), "shoot(0, 0, 0, 0);", hits=[marking(8)])
    first, *others = setting.regions
    tables = [
        first.deviceAddress,
        first.size,
        *(part for each in others for part in (each.deviceAddress, each.size, each.stride)),
    ]
    arguments = gpu.buffer(struct.pack("=11Q3I", *tables, 11, 1, 1))
    with gpu.commands() as commands:
        setting.bind(commands)
        if form == 1:
            gpu.api.vkCmdTraceRaysIndirectKHR(commands, *setting.regions, arguments.address + 88)
        else:
            gpu.api.vkCmdTraceRaysIndirect2KHR(commands, arguments.address)
    assert setting.results.read("f4")[::4].tolist() == [8] * 11 + [0] * 9


@pytest.mark.parametrize("kind", ["uint8_t", "uint16_t", "uint64_t", "double"])
def test_attributes_of_any_width_stay_with_their_rays(bare, kind):
    """Rays 5 to 7 report a nearer hit than the others keep."""
    attribute = f"\n#extension GL_EXT_shader_explicit_arithmetic_types : require\nhitAttributeEXT {kind} told[2];"
    body = f"""told[0] = {kind}(i); told[1] = {kind}(10 + i); reportIntersectionEXT(3.0, 0);
        told[0] = {kind}(100 + i); told[1] = {kind}(200 + i); if (i >= 5) reportIntersectionEXT(2.0, 0);"""
    group = {
        "rint": stage("rint", body, attribute),
        "rchit": stage("rchit", "result.xy = vec2(told[0], told[i & 1]);", attribute),
    }
    scene = top_level(bare, built(bare, Boxes(np.array([[-9, -1, 0, 99, 1, 5]]))))
    assert [each[:2] for each in Setting(scene, hits=[group]).outcome(8)] == [
        [0, 0],
        [1, 11],
        [2, 2],
        [3, 13],
        [4, 4],
        [105, 205],
        [106, 106],
        [107, 207],
    ]


def test_a_group_names_a_stage_of_a_library(bare):
    setting = Setting(one_triangle(bare), hits=[marking(1)])
    extra = {"rchit": stage("rchit", "result.x = 77;")}
    library = setting.create([extra], flags=vk.PIPELINE_CREATE_LIBRARY_BIT_KHR)
    info = setting.describe(setting.groups, pLibraryInfo={"pLibraries": [library]})
    info.pGroups[1].closestHitShader = info.stageCount
    arguments = (bare.device, 0, 0, 1, info, NULL)
    setting.pipeline = bare.adopt(
        "Pipeline", bare.api.get("vkCreateRayTracingPipelinesKHR", "uint64_t", *arguments)
    )
    setting.records.bytes[:] = setting.fill_records().bytes
    assert setting.outcome()[0][0] == 77
