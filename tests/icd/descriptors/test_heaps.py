"""Descriptor heaps, through mappings and directly."""

import struct

import numpy as np
import pytest

from pumice.shim import vk
from pumice.tools.client.api import NULL, VulkanFailure, ffi, new
from pumice.tools.client.gpu import Gpu
from pumice.tools.client.structures import Triangles, build, top_level
from support.images import Picture
from support.scenes import TRIANGLE
from support.shaders import array_blocks, assemble, compute_shader, newer

SIZE = 16  # of a descriptor


class Heaps:
    def __init__(self, gpu):
        self.gpu, self.resources, self.samplers = gpu, gpu.buffer(1024), gpu.buffer(1024)

    def write(self, index, kind, **data):
        info = new(
            "VkResourceDescriptorInfoEXT", type=getattr(vk, f"DESCRIPTOR_TYPE_{kind}"), data=data
        )
        self.gpu.api.vkWriteResourceDescriptorsEXT(
            self.gpu.device, 1, info, place(self.resources, index)
        )

    def buffer(self, index, content):
        made = self.gpu.buffer(np.array(content, "u4"))
        self.write(index, "STORAGE_BUFFER", pAddressRange=[(made.address, made.size)])
        return made

    def run(self, code, *mappings, push=b"\0\0\0\0"):
        gpu, api = self.gpu, self.gpu.api
        listed = [mapping(at, *each) for at, each in enumerate(mappings)] or NULL
        stage = {
            "pNext": new("VkShaderDescriptorSetAndBindingMappingInfoEXT", pMappings=listed),
            "stage": vk.SHADER_STAGE_COMPUTE_BIT,
            "module": gpu.create("ShaderModule", codeSize=len(code), pCode=code),
            "pName": "main",
        }
        flags = new(
            "VkPipelineCreateFlags2CreateInfo", flags=vk.PIPELINE_CREATE_2_DESCRIPTOR_HEAP_BIT_EXT
        )
        info = new("VkComputePipelineCreateInfo", pNext=flags, stage=stage)
        pipeline = api.get("vkCreateComputePipelines", "uint64_t", gpu.device, 0, 1, info, NULL)
        pushed = ffi.new("char[]", push)
        with gpu.commands() as commands:
            for kind, heap in (("Resource", self.resources), ("Sampler", self.samplers)):
                bound = new("VkBindHeapInfoEXT", heapRange=(heap.address, heap.size))
                getattr(api, f"vkCmdBind{kind}HeapEXT")(commands, bound)
            api.vkCmdPushDataEXT(
                commands, new("VkPushDataInfoEXT", data={"address": pushed, "size": len(push)})
            )
            api.vkCmdBindPipeline(
                commands, vk.PIPELINE_BIND_POINT_COMPUTE, gpu.adopt("Pipeline", pipeline)
            )
            api.vkCmdDispatch(commands, 1, 1, 1)


def place(heap, index):
    return new(
        "VkHostAddressRangeEXT", address=ffi.cast("void *", heap.address + index * SIZE), size=SIZE
    )


def mapping(binding, source, data):
    return {
        "firstBinding": binding,
        "bindingCount": 1,
        "resourceMask": vk.SPIRV_RESOURCE_TYPE_ALL_EXT,
        "source": getattr(vk, f"DESCRIPTOR_MAPPING_SOURCE_{source}_EXT"),
        "sourceData": data,
    }


def at(index, **more):
    return "HEAP_WITH_CONSTANT_OFFSET", {"constantOffset": {"heapOffset": index * SIZE, **more}}


@pytest.fixture
def heaps():
    with Gpu(also={"VK_EXT_descriptor_heap": "DescriptorHeapFeaturesEXT"}) as gpu:
        yield Heaps(gpu)


def test_each_source_leads_to_its_buffer(heaps):
    result = heaps.buffer(0, [0] * 6)
    held = [heaps.buffer(index, [10 * index]) for index in range(1, 7)]
    table = heaps.gpu.buffer(struct.pack("=4IQ", 0, 3, 5, 1, held[5].address))
    steps = {"heapIndexStride": SIZE, "pushOffset": 8}
    declarations = """layout(binding = 1) buffer A { uint v; } pushed;
        layout(binding = 2) buffer B { uint v; } indirect;
        layout(binding = 3) buffer C { uint v; } listed[2];
        layout(binding = 4) buffer D { uint v; } addressed;
        layout(binding = 5) uniform E { uint v; } given;"""
    body = """a[0] = pushed.v; a[1] = indirect.v; a[2 + i] = listed[nonuniformEXT(i)].v;
        a[4] = addressed.v; a[5] = given.v;"""
    heaps.run(
        compute_shader(body, array_blocks("uint") + declarations, size=2),
        at(0),
        ("HEAP_WITH_PUSH_INDEX", {"pushIndex": {"heapIndexStride": SIZE}}),
        ("HEAP_WITH_INDIRECT_INDEX", {"indirectIndex": {"addressOffset": 4, **steps}}),
        ("HEAP_WITH_INDIRECT_INDEX_ARRAY", {"indirectIndexArray": {"addressOffset": 8, **steps}}),
        ("INDIRECT_ADDRESS", {"indirectAddress": (8, 16)}),
        ("PUSH_DATA", {"pushDataOffset": 4}),
        push=struct.pack("=2IQ", 2, 77, table.address),
    )
    assert result.read("u4").tolist() == [20, 30, 50, 10, 60, 77]


@pytest.mark.parametrize("is_embedded", [False, True])
def test_an_image_is_combined_with_its_sampler(heaps, is_embedded):
    gpu, result = heaps.gpu, heaps.buffer(0, [0])
    picture = Picture(gpu, "R32_SFLOAT", (2, 1)).write(np.array([2, 6], "f4"))
    view = {
        "image": picture.handle,
        "viewType": 1,
        "format": picture.format,
        "subresourceRange": picture.whole,
    }
    heaps.write(1, "SAMPLED_IMAGE", pImage={"pView": view})
    sampler = new("VkSamplerCreateInfo", magFilter=vk.FILTER_LINEAR)
    gpu.api.vkWriteSamplerDescriptorsEXT(gpu.device, 1, sampler, place(heaps.samplers, 3))
    which = {"pEmbeddedSampler": sampler} if is_embedded else {"samplerHeapOffset": 3 * SIZE}
    declarations = array_blocks("float") + "layout(binding = 1) uniform sampler2D t;"
    heaps.run(
        compute_shader("a[0] = texture(t, vec2(0.5)).x;", declarations, 1), at(0), at(1, **which)
    )
    assert result.read("f4").tolist() == [4]


def test_a_ray_query_finds_its_structure(heaps):
    result, top = (
        heaps.buffer(0, [0]),
        top_level(heaps.gpu, build(heaps.gpu, [Triangles(TRIANGLE)])),
    )
    heaps.write(5, "ACCELERATION_STRUCTURE_KHR", pAddressRange=[(top.address, 0)])
    declarations = (
        array_blocks("float") + "layout(binding = 1) uniform accelerationStructureEXT top;"
    )
    body = """rayQueryEXT q; rayQueryInitializeEXT(q, top, 1, 255, vec3(0, 0, 3), 0, vec3(0, 0, -1), 9);
        rayQueryProceedEXT(q); a[0] = rayQueryGetIntersectionTEXT(q, true);"""
    heaps.run(compute_shader(body, declarations, 1), at(0), at(5))
    assert result.read("f4").tolist() == [3]


def test_a_binding_with_no_mapping_is_named(heaps):
    with pytest.raises(VulkanFailure):
        heaps.run(compute_shader("a[0] = b[0];", array_blocks("uint", "uint")), at(0))
    assert "no mapping has the writable buffer at set 0, binding 1" in heaps.gpu.messages[0].text


def test_a_shader_indexes_the_heap_itself(heaps):
    result, texels = heaps.buffer(1, [0]), heaps.gpu.buffer(np.array([5, 6, 7], "u4"))
    described = {"format": vk.FORMAT_R32_UINT, "addressRange": (texels.address, texels.size)}
    heaps.write(2, "UNIFORM_TEXEL_BUFFER", pTexelBuffer=described)
    code = assemble(f"""OpCapability Shader OpCapability !4473 OpCapability !5128
        OpMemoryModel Logical GLSL450
        OpEntryPoint GLCompute %main "main" %heap OpExecutionMode %main LocalSize 1 1 1
        OpDecorate %heap BuiltIn !5123 {newer(332, "%slots 5124 %size")}
        %void = OpTypeVoid %signature = OpTypeFunction %void
        %u = OpTypeInt 32 0 %u4 = OpTypeVector %u 4 %c1 = OpConstant %u 1 %c2 = OpConstant %u 2
        %texels = OpTypeImage %u Buffer 0 0 0 1 Unknown {newer(5129, "%u %size %texels")}
        %slots = OpTypeRuntimeArray %texels
        {newer(4417, "%in_heap 0")} {newer(4417, "%in_buffer 12")} {newer(4418, "%in_heap %heap 0")}
        %main = OpFunction %void None %signature %start = OpLabel
        {newer(4419, "%in_heap %first %slots %heap %c1")} {newer(5119, "%in_buffer %result %first")}
        {newer(4419, "%in_heap %second %slots %heap %c2")}
        %image = OpLoad %texels %second %texel = OpImageFetch %u4 %image %c2
        %red = OpCompositeExtract %u %texel 0 OpStore %result %red OpReturn OpFunctionEnd""")
    heaps.run(code)
    assert result.read("u4").tolist() == [7]
