"""Pipeline binaries."""

import numpy as np
import pytest

from pumice.shim import vk
from pumice.tools.client.api import NULL, ffi, new, new_array
from pumice.tools.client.gpu import Gpu
from pumice.tools.client.programs import Compute, Program
from support.errors import refused
from support.shaders import array_blocks, compute_shader


@pytest.fixture
def gpu():
    with Gpu(also={"VK_KHR_pipeline_binary": "PipelineBinaryFeaturesKHR"}) as device:
        yield device


def binary_from(gpu, **members):
    handles = new_array("uint64_t", [0])
    target = new("VkPipelineBinaryHandlesInfoKHR", pipelineBinaryCount=1, pPipelineBinaries=handles)
    gpu.api.vkCreatePipelineBinariesKHR(
        gpu.device, new("VkPipelineBinaryCreateInfoKHR", **members), NULL, target
    )
    return gpu.adopt("PipelineBinaryKHR", target.pPipelineBinaries[0])


def saved(gpu):
    program = Compute(
        gpu, compute_shader("a[i] = 3 * i + 1;", array_blocks("uint")), [gpu.buffer(256)]
    )
    info = new(
        "VkPipelineBinaryDataInfoKHR", pipelineBinary=binary_from(gpu, pipeline=program.pipeline)
    )
    key, size = new("VkPipelineBinaryKeyKHR"), ffi.new("size_t *")
    gpu.api.vkGetPipelineBinaryDataKHR(gpu.device, info, key, size, NULL)
    data = ffi.new("char[]", size[0])
    gpu.api.vkGetPipelineBinaryDataKHR(gpu.device, info, key, size, data)
    program.destroy()
    return key, data


def loaded(gpu, key, data):
    given = {"dataSize": len(data), "pData": data}
    return binary_from(
        gpu,
        pKeysAndDataInfo={
            "binaryCount": 1,
            "pPipelineBinaryKeys": key,
            "pPipelineBinaryData": [given],
        },
    )


def test_a_pipeline_is_made_from_its_binary_alone(gpu):
    binaries = new("VkPipelineBinaryInfoKHR", pPipelineBinaries=[loaded(gpu, *saved(gpu))])
    program = Program(gpu, [result := gpu.buffer(256)])
    stage = {"stage": vk.SHADER_STAGE_COMPUTE_BIT}
    info = new("VkComputePipelineCreateInfo", pNext=binaries, stage=stage, layout=program.layout)
    handle = gpu.api.get("vkCreateComputePipelines", "uint64_t", gpu.device, 0, 1, info, NULL)
    program.pipeline = gpu.adopt("Pipeline", handle)
    program.run(1)
    np.testing.assert_array_equal(result.read("u4"), 3 * np.arange(64) + 1)


def test_a_damaged_binary_is_refused(gpu):
    key, data = saved(gpu)
    ffi.buffer(data)[100:104] = b"harm"
    with refused(gpu, "binary 0 is damaged", result=vk.ERROR_INITIALIZATION_FAILED):
        loaded(gpu, key, data)
