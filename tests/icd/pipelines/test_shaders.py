"""Pipeline caches and shader binaries: what is an input of a shader, and what is not."""

from tempfile import mkdtemp

import pytest

from pumice.shim import vk
from pumice.tools.client.api import NULL, new, new_array
from pumice.tools.client.gpu import Gpu
from pumice.tools.client.programs import Program
from support.processes import run_python
from support.shaders import array_blocks, assemble, compute_shader, disassemble

SCRIPT = """
    import sys
    from pathlib import Path
    import numpy as np
    from pumice.shim._bridge import ffi
    from pumice.tools.client.gpu import Gpu
    from support.shaders import *

    with Gpu(validate=True) as gpu:
        data, flags = Path("data").read_bytes(), int(sys.argv[1])
        cache = gpu.create("PipelineCache", initialDataSize=len(data), pInitialData=data)
        code = compute_shader("a[0] = 42;", array_blocks("uint"))
        print(run_shader(gpu, code, np.zeros(1, "u4"), cache=cache, flags=flags)[0][0])
        size, room = ffi.new("size_t *", 1 << 20), ffi.new("char[]", 1 << 20)
        gpu.api.vkGetPipelineCacheData(gpu.device, cache, size, room)
        Path("data").write_bytes(ffi.buffer(room, size[0]))
"""
MUST_NOT_COMPILE = 0x100


def test_a_pipeline_cache_spares_the_compiler_and_survives_damage(tmp_path):
    data = tmp_path / "data"
    data.write_bytes(b"")

    def outcome(flags):
        return run_python(SCRIPT, flags, cwd=tmp_path, PUMICE_CACHE=mkdtemp(dir=tmp_path)).stdout

    assert [outcome(0), outcome(MUST_NOT_COMPILE)] == ["42\n"] * 2
    data.write_bytes(data.read_bytes()[:-40] + b"\xcc" * 40)
    assert outcome(0) == "42\n"


NAMED = """
    import sys
    from pathlib import Path
    from pumice.shim import vk
    from pumice.shim._bridge import ffi
    from pumice.tools.client.api import *
    from pumice.tools.client.gpu import Gpu
    from pumice.tools.client.programs import Program
    from support.shaders import *

    gpu, data = Gpu(), Path("data").read_bytes()
    cache = gpu.create("PipelineCache", initialDataSize=len(data), pInitialData=data)
    code = compute_shader("a[99] = K + L;", array_blocks("uint") + "layout(constant_id = 0) const uint K = 0; layout(constant_id = 1) const uint L = 0;")
    for number, name in enumerate(sys.argv[1:]):
        program = Program(gpu, [gpu.buffer(4)])
        stage = program.stage(vk.SHADER_STAGE_COMPUTE_BIT, code, {0: 1, 1: 2} if number else {1: 2, 0: 1})
        naming = new("VkDebugUtilsObjectNameInfoEXT", objectType=vk.OBJECT_TYPE_SHADER_MODULE, objectHandle=stage["module"], pObjectName=name)
        gpu.api.vkSetDebugUtilsObjectNameEXT(gpu.device, naming)
        info = new("VkComputePipelineCreateInfo", flags=0x100 * bool(data or number), stage=stage, layout=program.layout)
        program.pipeline = gpu.api.get("vkCreateComputePipelines", "uint64_t", gpu.device, cache, 1, info, NULL)
        assert program.pipeline
    size, room = ffi.new("size_t *", 1 << 20), ffi.new("char[]", 1 << 20)
    gpu.api.vkGetPipelineCacheData(gpu.device, cache, size, room)
    Path("data").write_bytes(ffi.buffer(room, size[0]))
    program.run(1)
"""


@pytest.mark.parametrize(
    "runs", [[["old"], ["{new}"]], [["old", "{new}"]]], ids=["two runs", "one"]
)
def test_a_name_is_no_input_and_messages_have_the_new_one(tmp_path, runs):
    (tmp_path / "data").write_bytes(b"")
    for names in runs:
        variables = {"PUMICE_CACHE": mkdtemp(dir=tmp_path), "PUMICE_CHECK": 1}
        said = run_python(NAMED, *names, code=1, cwd=tmp_path, **variables).stderr
        assert f'device lost in vkCmdDispatch: GLCompute shader "{names[-1]}" (main): ' in said


def test_a_binary_holds_all_that_made_its_shader():
    declarations = array_blocks("uint", "uint") + "layout(constant_id = 3) const uint K = 1;"
    code = assemble(
        disassemble(compute_shader("b[0] = K;", declarations)).replace('"main"', '"start"')
    )
    with Gpu(also={"VK_EXT_shader_object": "ShaderObjectFeaturesEXT"}) as gpu:
        api, result, stage = gpu.api, gpu.buffer(4), vk.SHADER_STAGE_COMPUTE_BIT
        program = Program(gpu, [gpu.buffer(4), result])

        def create(code, **members):
            info = new(
                "VkShaderCreateInfoEXT", stage=stage, codeSize=len(code), pCode=code, **members
            )
            return api.get("vkCreateShadersEXT", "uint64_t", gpu.device, 1, info, NULL)

        def binary_of(shader):
            size, data = new_array("size_t", [1 << 16]), new_array("uint8_t", [0] * (1 << 16))
            api.vkGetShaderBinaryDataEXT(gpu.device, shader, size, data)
            return bytes(data[0 : size[0]])

        first = create(
            code,
            codeType=vk.SHADER_CODE_TYPE_SPIRV_EXT,
            pName="start",
            pSetLayouts=[program.set_layout],
            pSpecializationInfo=program.stage(stage, code, {3: 42})["pSpecializationInfo"],
        )
        second = create(binary_of(first), codeType=vk.SHADER_CODE_TYPE_BINARY_EXT)
        with gpu.commands() as commands:
            api.vkCmdBindShadersEXT(commands, 1, [stage], [second])
            api.vkCmdBindDescriptorSets(
                commands, program.bind_point, program.layout, 0, 1, [program.set], 0, NULL
            )
            api.vkCmdDispatch(commands, 1, 1, 1)
        assert result.read("u4")[0] == 42
        assert binary_of(second) == binary_of(first)
