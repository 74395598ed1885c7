"""What programs that the tests cannot build demand of a device, and the calls that they make.

docs/applications.md names the revisions that the lists are from.
"""

import struct

import numpy as np
import pytest

from pumice.shim import vk
from pumice.shim._bridge import ffi
from pumice.tools.client.api import NULL, new, new_array
from pumice.tools.client.glsl import compile_source
from pumice.tools.client.programs import Program
from pumice.tools.client.ray_pipelines import RayPipeline
from pumice.tools.client.structures import Triangles, build, top_level
from support.demands import DemandedGpu, Demands
from support.images import COLOUR, GENERAL, Picture
from support.memory import USAGE, allocate
from support.scenes import TRIANGLE

RAYS = """KHR_swapchain KHR_acceleration_structure KHR_deferred_host_operations
KHR_ray_tracing_pipeline KHR_ray_query """
RAY_FEATURES = "accelerationStructure rayTracingPipeline rayQuery bufferDeviceAddress "
NVIDIA = Demands(
    4,
    RAYS + "KHR_push_descriptor EXT_shader_object ",
    RAY_FEATURES
    + """shaderObject maintenance5 maintenance6 pushDescriptor dynamicRendering synchronization2
    timelineSemaphore """,
)
PROGRAMS = {
    "NVIDIA's tutorial": NVIDIA,
    "its chapter on reordering": Demands(
        4,
        NVIDIA.extensions + "NV_ray_tracing_invocation_reorder KHR_shader_clock",
        NVIDIA.features + "rayTracingInvocationReorder shaderDeviceClock",
    ),
    "vk_gltf_renderer": Demands(
        4,
        NVIDIA.extensions
        + """KHR_compute_shader_derivatives KHR_fragment_shader_barycentric
        EXT_nested_command_buffer""",
        NVIDIA.features
        + """computeDerivativeGroupQuads fragmentShaderBarycentric nestedCommandBuffer
        nestedCommandBufferRendering""",
    ),
    "Quake II RTX": Demands(
        2,
        RAYS + "KHR_pipeline_library KHR_device_group KHR_bind_memory2",
        RAY_FEATURES
        + """descriptorIndexing shaderSampledImageArrayNonUniformIndexing runtimeDescriptorArray
        shaderStorageBufferArrayNonUniformIndexing samplerFilterMinmax robustBufferAccess
        fullDrawIndexUint32 imageCubeArray independentBlend samplerAnisotropy
        pipelineStatisticsQuery shaderStorageImageExtendedFormats
        shaderUniformBufferArrayDynamicIndexing shaderSampledImageArrayDynamicIndexing
        shaderStorageBufferArrayDynamicIndexing shaderStorageImageArrayDynamicIndexing""",
    ),
    "Donut": Demands(
        3,
        RAYS + "KHR_pipeline_library KHR_swapchain_mutable_format EXT_mutable_descriptor_type",
        RAY_FEATURES
        + """rayTraversalPrimitiveCulling mutableDescriptorType dynamicRendering synchronization2
        maintenance4 shaderImageGatherExtended samplerAnisotropy tessellationShader geometryShader
        textureCompressionBC imageCubeArray shaderInt16 shaderInt64 fillModeNonSolid dualSrcBlend
        fragmentStoresAndAtomics vertexPipelineStoresAndAtomics storageBuffer16BitAccess
        shaderStorageImageWriteWithoutFormat shaderStorageImageReadWithoutFormat
        descriptorIndexing runtimeDescriptorArray descriptorBindingPartiallyBound
        descriptorBindingVariableDescriptorCount timelineSemaphore scalarBlockLayout
        shaderSampledImageArrayNonUniformIndexing shaderSubgroupExtendedTypes""",
    ),
    "Blender": Demands(
        2,
        RAYS
        + """KHR_dynamic_rendering KHR_timeline_semaphore KHR_buffer_device_address
        KHR_depth_stencil_resolve KHR_create_renderpass2 KHR_separate_depth_stencil_layouts""",
        RAY_FEATURES + "geometryShader fragmentStoresAndAtomics dualSrcBlend imageCubeArray "
        "drawIndirectFirstInstance",
    ),
    "Falcor": Demands(2, RAYS + "EXT_conservative_rasterization", RAY_FEATURES),
    "Tauray": Demands(
        2,
        RAYS
        + """KHR_pipeline_library KHR_maintenance1 KHR_multiview KHR_push_descriptor
        EXT_calibrated_timestamps EXT_robustness2 EXT_external_memory_host""",
        RAY_FEATURES
        + """samplerAnisotropy timelineSemaphore shaderSampledImageArrayNonUniformIndexing
        multiview nullDescriptor""",
    ),
}


@pytest.fixture
def nvidia(monkeypatch):
    with DemandedGpu(PROGRAMS["vk_gltf_renderer"], monkeypatch) as gpu:
        yield gpu
    assert gpu.messages == []


@pytest.mark.parametrize("name", PROGRAMS)
def test_the_device_that_a_program_demands_can_be_made_and_copies_on_its_transfer_queue(
    name, monkeypatch
):
    with DemandedGpu(PROGRAMS[name], monkeypatch) as gpu:
        gpu.queue = gpu.api.get("vkGetDeviceQueue", "uint64_t", gpu.device, 2, 0)
        gpu.pool = gpu.create("CommandPool", queueFamilyIndex=2)
        source, target = gpu.buffer(b"data"), gpu.buffer(4)
        with gpu.commands() as commands:
            region = new("VkBufferCopy", size=4)
            gpu.api.vkCmdCopyBuffer(commands, source.handle, target.handle, 1, region)
        assert target.bytes == b"data"
    assert gpu.messages == []


def push(program, commands, number):
    values = {"size": 4, "pValues": struct.pack("=f", number)}
    info = new(
        "VkPushConstantsInfo", layout=program.layout, stageFlags=vk.SHADER_STAGE_ALL, **values
    )
    program.gpu.api.vkCmdPushConstants2(commands, info)


GENERATION = """#version 460
#extension GL_EXT_ray_tracing : require
layout(binding = 0) uniform accelerationStructureEXT scene;
layout(binding = 1) buffer Result { float distances[]; };
layout(push_constant) uniform Push { float height; };
layout(location = 0) rayPayloadEXT float t;
void main() {
    t = -1;
    vec3 origin = vec3(3 * gl_LaunchIDEXT.x, 0, height);
    traceRayEXT(scene, 0, 255, 0, 0, 0, origin, 0, vec3(0, 0, -1), 9, 0);
    distances[gl_LaunchIDEXT.x] = t;
}"""
HIT = """#version 460
#extension GL_EXT_ray_tracing : require
layout(location = 0) rayPayloadInEXT float t;
void main() { t = gl_HitTEXT; }"""


class WithoutModules(RayPipeline):
    def stage(self, stage, code, constants=None):
        module = new("VkShaderModuleCreateInfo", codeSize=len(code), pCode=code)
        return {"pNext": module, "stage": stage, "pName": "main"}

    def describe(self, groups):
        return super().describe(groups, pNext=new("VkPipelineCreateFlags2CreateInfo"))


def test_a_launch_with_the_commands_of_vulkan_1_4(nvidia):
    api, device = nvidia.api, nvidia.device
    usage = new("VkBufferUsageFlags2CreateInfo", usage=USAGE)
    buffer, memory = nvidia.create("Buffer", pNext=usage, size=8), allocate(nvidia, 8)
    status = new("VkBindMemoryStatus", pResult=[1])
    bind = new("VkBindBufferMemoryInfo", pNext=status, buffer=buffer, memory=memory.handle)
    api.vkBindBufferMemory2(device, 1, bind)
    assert status.pResult[0] == vk.SUCCESS
    scene, unused = top_level(nvidia, build(nvidia, [Triangles(TRIANGLE)])), nvidia.buffer(8)
    hits = [{"rchit": compile_source(HIT, "rchit")}]
    code = compile_source(GENERATION, "rgen")
    program = WithoutModules(nvidia, [scene, unused], code, hits=hits)
    writes = program.writes([scene, unused])
    writes[1].pBufferInfo.buffer = buffer
    pushed = new(
        "VkPushDescriptorSetInfo",
        stageFlags=vk.SHADER_STAGE_ALL,
        layout=program.layout,
        descriptorWriteCount=2,
        pDescriptorWrites=writes,
    )
    with nvidia.commands() as commands:
        api.vkCmdBindPipeline(commands, program.bind_point, program.pipeline)
        api.vkCmdPushDescriptorSet2(commands, pushed)
        push(program, commands, 4)
        program.launch(commands, (2, 1, 1))
    mapping = new("VkMemoryMapInfo", memory=memory.handle, size=vk.WHOLE_SIZE)
    mapped = api.get("vkMapMemory2", "void *", device, mapping)
    assert struct.unpack("=2f", ffi.buffer(mapped, 8)) == (4, -1)
    api.vkUnmapMemory2(device, new("VkMemoryUnmapInfo", memory=memory.handle))


VERTEX = """#version 460
layout(binding = 0) readonly buffer Mesh { vec2 corners[]; };
void main() { gl_Position = vec4(corners[gl_VertexIndex], 0, 1); }"""
FRAGMENT = """#version 460
#extension GL_EXT_fragment_shader_barycentric : require
layout(push_constant) uniform Push { float alpha; };
layout(location = 0) out vec4 colour;
void main() { colour = vec4(gl_BaryCoordEXT, alpha); }"""
SIDE = 4
OFF = """CullMode FrontFace DepthTestEnable DepthWriteEnable DepthBiasEnable DepthBoundsTestEnable
StencilTestEnable PrimitiveRestartEnable RasterizerDiscardEnable PolygonModeEXT DepthClampEnableEXT
AlphaToCoverageEnableEXT AlphaToOneEnableEXT LogicOpEnableEXT LineRasterizationModeEXT
LineStippleEnableEXT""".split()


def shader_object(program, stage, code):
    gpu = program.gpu
    info = new(
        "VkShaderCreateInfoEXT",
        stage=stage,
        codeType=vk.SHADER_CODE_TYPE_SPIRV_EXT,
        codeSize=len(code),
        pCode=code,
        pName="main",
        pSetLayouts=[program.set_layout],
        pPushConstantRanges=[{"stageFlags": vk.SHADER_STAGE_ALL, "size": 128}],
    )
    handle = gpu.api.get("vkCreateShadersEXT", "uint64_t", gpu.device, 1, info, NULL)
    return gpu.adopt("ShaderEXT", handle)


def set_every_state(api, commands):
    for name in OFF:
        getattr(api, f"vkCmdSet{name}")(commands, 0)
    api.vkCmdSetPrimitiveTopology(commands, vk.PRIMITIVE_TOPOLOGY_TRIANGLE_LIST)
    api.vkCmdSetLineWidth(commands, 1)
    api.vkCmdSetLineStipple(commands, 1, 0xAAAA)
    api.vkCmdSetRasterizationSamplesEXT(commands, 1)
    api.vkCmdSetSampleMaskEXT(commands, 1, [1])
    api.vkCmdSetColorBlendEnableEXT(commands, 0, 1, [False])
    api.vkCmdSetColorBlendEquationEXT(commands, 0, 1, new("VkColorBlendEquationEXT"))
    api.vkCmdSetColorWriteMaskEXT(commands, 0, 1, [15])
    api.vkCmdSetVertexInputEXT(commands, 0, NULL, 0, NULL)
    api.vkCmdSetViewportWithCount(commands, 1, new("VkViewport", width=SIDE, height=SIDE))
    api.vkCmdSetScissorWithCount(commands, 1, new("VkRect2D", extent=(SIDE, SIDE)))


def test_shader_objects_draw_pulled_vertices_from_a_nested_command_buffer(nvidia):
    api, picture = nvidia.api, Picture(nvidia, "R32G32B32A32_SFLOAT", (SIDE, SIDE), COLOUR)
    program = Program(nvidia, [nvidia.buffer(np.array([-1, -1, 3, -1, -1, 3], "f4"))])
    shaders = {
        vk.SHADER_STAGE_VERTEX_BIT: compile_source(VERTEX, "vert"),
        vk.SHADER_STAGE_FRAGMENT_BIT: compile_source(FRAGMENT, "frag"),
        vk.SHADER_STAGE_GEOMETRY_BIT: b"",
        vk.SHADER_STAGE_TESSELLATION_CONTROL_BIT: b"",
        vk.SHADER_STAGE_TESSELLATION_EVALUATION_BIT: b"",
    }
    handles = [
        shader_object(program, stage, code) if code else 0 for stage, code in shaders.items()
    ]
    inherited = new(
        "VkCommandBufferInheritanceRenderingInfo",
        pColorAttachmentFormats=[picture.format],
        rasterizationSamples=1,
    )
    continuing = new(
        "VkCommandBufferBeginInfo",
        flags=vk.COMMAND_BUFFER_USAGE_RENDER_PASS_CONTINUE_BIT,
        pInheritanceInfo={"pNext": inherited},
    )
    info = new(
        "VkCommandBufferAllocateInfo", commandPool=nvidia.pool, level=1, commandBufferCount=2
    )
    secondaries = new_array("uint64_t", [0, 0])
    api.vkAllocateCommandBuffers(nvidia.device, info, secondaries)
    inner, outer = secondaries

    api.vkBeginCommandBuffer(inner, continuing)
    set_every_state(api, inner)
    api.vkCmdBindShadersEXT(inner, len(shaders), list(shaders), handles)
    sets = {"layout": program.layout, "pDescriptorSets": [program.set]}
    stages = vk.SHADER_STAGE_ALL_GRAPHICS
    api.vkCmdBindDescriptorSets2(inner, new("VkBindDescriptorSetsInfo", stageFlags=stages, **sets))
    push(program, inner, 0.5)
    api.vkCmdBindIndexBuffer2(inner, nvidia.buffer(b"\0\1\2").handle, 0, 3, vk.INDEX_TYPE_UINT8)
    api.vkCmdDrawIndexed(inner, 3, 1, 0, 0, 0)
    api.vkEndCommandBuffer(inner)
    api.vkBeginCommandBuffer(outer, continuing)
    api.vkCmdExecuteCommands(outer, 1, [inner])
    api.vkEndCommandBuffer(outer)

    rendering = new(
        "VkRenderingInfo",
        flags=vk.RENDERING_CONTENTS_SECONDARY_COMMAND_BUFFERS_BIT,
        renderArea={"extent": (SIDE, SIDE)},
        layerCount=1,
        pColorAttachments=[{"imageView": picture.view, "imageLayout": GENERAL}],
    )
    with nvidia.commands() as commands:
        api.vkCmdBeginRendering(commands, rendering)
        api.vkCmdExecuteCommands(commands, 1, [outer])
        api.vkCmdEndRendering(commands)
    u, v = np.meshgrid(*[(np.arange(SIDE) + 0.5) / (2 * SIDE)] * 2)
    right = np.stack([1 - u - v, u, v, np.full_like(u, 0.5)], -1)
    np.testing.assert_allclose(picture.read("f4"), right, atol=1e-5)
