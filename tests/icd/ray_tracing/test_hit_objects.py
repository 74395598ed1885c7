"""Hit objects, in the NV form, which is the one that Debian's glslang knows."""

import struct

import numpy as np
import pytest

from pumice.shim import vk
from pumice.tools.client.api import new
from pumice.tools.client.glsl import compile_source
from pumice.tools.client.gpu import Gpu
from pumice.tools.client.ray_pipelines import RayPipeline
from pumice.tools.client.structures import Instance, Instances, Triangles
from support.scenes import TRIANGLE, shifted
from support.tracing import built

HEAD = """#version 460
#extension GL_EXT_ray_tracing : require
#extension GL_NV_shader_invocation_reorder : require
#extension GL_EXT_buffer_reference_uvec2 : require
layout(binding = 0) uniform accelerationStructureEXT scene;
layout(binding = 1) buffer Results { vec4 results[]; };
"""
GENERATION = """layout(location = 0) rayPayloadEXT vec4 result;
layout(location = 1) hitObjectAttributeNV vec2 weights;
layout(buffer_reference, buffer_reference_align = 4) buffer Record { float mark; };
#define RAY vec3(3.0 * i, 0, 5), 0.5, vec3(0, 0, -1), 99.0
#define TRACE(object) hitObjectTraceRayNV(object, scene, 0, 255, 0, 1, 0, RAY, 0)
void main() {
    uint i = gl_LaunchIDEXT.x;
    hitObjectNV object;
    result = vec4(0);
    %s
    results[i] = result;
}"""
SHADED = """layout(location = 0) rayPayloadInEXT vec4 result;
layout(shaderRecordEXT) buffer Record { float mark; };
hitAttributeEXT vec2 weights;
void main() { result = vec4(mark, gl_HitTEXT, gl_InstanceCustomIndexEXT, weights.y); }"""
MISSED = """layout(location = 0) rayPayloadInEXT vec4 result;
void main() { result = vec4(-1, gl_RayTmaxEXT, gl_WorldRayOriginEXT.x, 0); }"""
FIRST, SECOND, NEITHER = [10, 5, 70, 0.5], [11, 4, 71, 0.5], [-1, 99, 6, 0]


@pytest.fixture(scope="module")
def gpu():
    also = {"VK_NV_ray_tracing_invocation_reorder": "RayTracingInvocationReorderFeaturesNV"}
    with Gpu(also=also) as device:
        yield device


def outcome(gpu, body):
    """Of three rays: one at each of two instances, and one that misses."""
    bottom = built(gpu, Triangles(TRIANGLE))
    items = [Instance(bottom, shifted(3 * at, 0, at), 70 + at, record_offset=at) for at in (0, 1)]
    scene, results = built(gpu, Instances(items)), gpu.buffer(3 * 16)
    shaded = compile_source(HEAD + SHADED, "rchit")
    RayPipeline(
        gpu,
        [scene, results],
        compile_source(HEAD + GENERATION % body, "rgen"),
        [compile_source(HEAD + MISSED, "rmiss")],
        [{"rchit": shaded, "data": struct.pack("=f", 10 + at)} for at in (0, 1)],
    ).run(3)
    return results.read("f4").reshape(-1, 4).tolist()


def test_it_says_that_it_does_not_reorder(gpu):
    own = new("VkPhysicalDeviceRayTracingInvocationReorderPropertiesNV")
    own.rayTracingInvocationReorderReorderingHint = 7
    gpu.api.vkGetPhysicalDeviceProperties2(
        gpu.physical, new("VkPhysicalDeviceProperties2", pNext=own)
    )
    none = vk.RAY_TRACING_INVOCATION_REORDER_MODE_NONE_EXT
    assert own.rayTracingInvocationReorderReorderingHint == none


def test_shaders_run_only_when_the_object_is_executed(gpu):
    assert outcome(gpu, "TRACE(object);") == [[0] * 4] * 3
    body = "TRACE(object); reorderThreadNV(object, i, 2); hitObjectExecuteShaderNV(object, 0);"
    assert outcome(gpu, body) == [FIRST, SECOND, NEITHER]


def test_getters(gpu):
    body = """TRACE(object);
        hitObjectGetAttributesNV(object, 1);
        if (hitObjectIsHitNV(object))
            result = vec4(hitObjectGetObjectToWorldNV(object)[3].x, hitObjectGetObjectRayOriginNV(object).z,
                          Record(hitObjectGetShaderRecordBufferHandleNV(object)).mark, weights.x);
        else
            result = vec4(hitObjectIsMissNV(object), hitObjectIsEmptyNV(object),
                          hitObjectGetRayTMinNV(object), hitObjectGetWorldRayOriginNV(object).x);"""
    assert outcome(gpu, body) == [[0, 5, 10, 0.25], [3, 4, 11, 0.25], [1, 0, 0.5, 6]]


def test_lanes_record_different_things(gpu):
    body = """weights = vec2(0, 0.75);
        if (i == 0) hitObjectRecordHitNV(object, scene, 1, 0, 0, 9, 0, 1, RAY, 1);
        if (i == 1) hitObjectRecordEmptyNV(object);
        if (i == 2) hitObjectRecordMissNV(object, 0, RAY);
        hitObjectExecuteShaderNV(object, 0);"""
    assert outcome(gpu, body) == [[11, 99, 71, 0.75], [0] * 4, NEITHER]


def test_an_object_outlives_later_rays(gpu):
    body = """hitObjectNV others[2];
        TRACE(others[i % 2]);
        hitObjectRecordHitWithIndexNV(others[1 - i % 2], scene, 0, 0, 0, 9, 1, RAY, 1);
        traceRayEXT(scene, 0, 255, 0, 1, 0, vec3(50), 0.0, vec3(1), 1.0, 0);
        hitObjectExecuteShaderNV(others[i % 2], 0);"""
    np.testing.assert_array_equal(outcome(gpu, body), [FIRST, SECOND, NEITHER])
