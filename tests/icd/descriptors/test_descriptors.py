"""The ways in which a descriptor reaches a shader."""

import struct

import numpy as np

from pumice.shim import vk
from pumice.tools.client.api import NULL, new
from pumice.tools.client.programs import STORAGE, Bound, Compute
from support.shaders import array_blocks, compute_shader

ADD = compute_shader("a[0] += b[0];", array_blocks("uint", "uint"), size=1)


def numbers(gpu, *values):
    return gpu.buffer(np.array(values, "u4"))


def test_dynamic_offsets_belong_to_each_bind(gpu):
    total, source = numbers(gpu, 0), numbers(gpu, 1, 0, 0, 0, 20, 0, 0, 0, 300)
    dynamic = Bound(
        vk.DESCRIPTOR_TYPE_STORAGE_BUFFER_DYNAMIC, {"pBufferInfo": [(source.handle, 0, 4)]}
    )
    program = Compute(gpu, ADD, [total, dynamic])
    with gpu.commands() as commands:
        gpu.api.vkCmdBindPipeline(commands, program.bind_point, program.pipeline)
        for offset in (32, 0, 16):
            gpu.api.vkCmdBindDescriptorSets(
                commands, program.bind_point, program.layout, 0, 1, [program.set], 1, [offset]
            )
            program.launch(commands, (1, 1, 1))
            gpu.barrier(commands)
    assert total.read("u4")[0] == 321


def test_a_template_and_an_update_after_binding(bare):
    total, first, second = numbers(bare, 0), numbers(bare, 1), numbers(bare, 20)
    program, commands = Compute(bare, ADD, [total, first]), bare.begin()
    program.record(commands, 1)
    submit = bare.submission(commands)
    submit()
    template = bare.create(
        "DescriptorUpdateTemplate",
        pDescriptorUpdateEntries=[(1, 0, 1, STORAGE, 8, 24)],
        descriptorSetLayout=program.set_layout,
    )
    bare.api.vkUpdateDescriptorSetWithTemplate(
        bare.device, program.set, template, struct.pack("=4Q", 0, second.handle, 0, 4)
    )
    submit()
    assert total.read("u4")[0] == 21


def test_pushed_descriptors_change_only_later_commands(bare):
    total = numbers(bare, 0)
    program = Compute(bare, ADD, [total, total])
    with bare.commands() as commands:
        bare.api.vkCmdBindPipeline(commands, program.bind_point, program.pipeline)
        for resources in ([total, numbers(bare, 1)], [Bound(STORAGE, {}), numbers(bare, 20)]):
            writes = program.writes(resources)
            bare.api.vkCmdPushDescriptorSetKHR(
                commands, program.bind_point, program.layout, 0, len(writes), writes
            )
            program.launch(commands, (1, 1, 1))
    assert total.read("u4")[0] == 21


def test_an_inline_uniform_block_and_a_texel_buffer(bare):
    data = new(
        "VkWriteDescriptorSetInlineUniformBlock",
        dataSize=20,
        pData=struct.pack("=5f", 1, 2, 3, 4, 5),
    )
    view = bare.create(
        "BufferView",
        buffer=bare.buffer(bytes([0, 0, 51, 255])).handle,
        format=vk.FORMAT_R8G8_UNORM,
        range=4,
    )
    declarations = (
        array_blocks("vec4")
        + """layout(binding = 1) uniform Inline { vec4 four; float fifth; };
        layout(binding = 2) uniform samplerBuffer texels;"""
    )
    result = bare.buffer(16)
    bindings = [
        result,
        Bound(vk.DESCRIPTOR_TYPE_INLINE_UNIFORM_BLOCK, {"pNext": data}, 20),
        Bound(vk.DESCRIPTOR_TYPE_UNIFORM_TEXEL_BUFFER, {"pTexelBufferView": [view]}),
    ]
    Compute(
        bare, compute_shader("a[0] = four * fifth + texelFetch(texels, 1);", declarations), bindings
    ).run(1)
    np.testing.assert_allclose(result.read("f4"), [5.2, 11, 15, 21])


def test_the_shader_clock_runs_and_the_budget_counts_allocations(gpu):
    def usage():
        budget = new("VkPhysicalDeviceMemoryBudgetPropertiesEXT")
        gpu.api.vkGetPhysicalDeviceMemoryProperties2(
            gpu.physical, new("VkPhysicalDeviceMemoryProperties2", pNext=budget)
        )
        assert budget.heapUsage[0] < budget.heapBudget[0]
        return budget.heapUsage[0]

    before = usage()
    gpu.allocate(1 << 20)
    assert usage() == before + (1 << 20)
    times = gpu.buffer(16)
    program = Compute(
        gpu,
        compute_shader("a[0] = a[1]; a[1] = clockRealtimeEXT();", array_blocks("uint64_t"), size=1),
        [times],
    )
    program.run(1)
    program.run(1)
    assert 0 < times.read("u8")[0] < times.read("u8")[1]


def test_a_mutable_descriptor_is_what_was_last_written_or_copied(whole):
    total, source = numbers(whole, 0), numbers(whole, 1, 0, 0, 0, 20)
    mutable = Bound(vk.DESCRIPTOR_TYPE_MUTABLE_EXT, {})
    texels = compute_shader(
        "a[0] += texelFetch(b, 0).x;",
        array_blocks("uint") + "layout(binding = 1) uniform usamplerBuffer b;",
        size=1,
    )
    first, second = (Compute(whole, code, [total, mutable]) for code in (texels, ADD))
    view = whole.create("BufferView", buffer=source.handle, format=vk.FORMAT_R32_UINT, range=4)
    first.update(
        [total, Bound(vk.DESCRIPTOR_TYPE_UNIFORM_TEXEL_BUFFER, {"pTexelBufferView": [view]})]
    )
    first.run(1)
    first.update([total, Bound(STORAGE, {"pBufferInfo": [(source.handle, 16, 4)]})])
    copy = new(
        "VkCopyDescriptorSet",
        srcSet=first.set,
        srcBinding=1,
        dstSet=second.set,
        dstBinding=1,
        descriptorCount=1,
    )
    whole.api.vkUpdateDescriptorSets(whole.device, 0, NULL, 1, copy)
    second.run(1)
    assert total.read("u4")[0] == 21


def test_nested_command_buffers_run_in_order(whole):
    total = numbers(whole, 0)
    code = compute_shader(
        "a[0] = a[0] * 10 + digit;",
        array_blocks("uint") + "layout(push_constant) uniform Push { uint digit; };",
        size=1,
    )
    program, inner = Compute(whole, code, [total]), 0
    for digit in (1, 2, 3):
        commands = whole.begin(vk.COMMAND_BUFFER_LEVEL_SECONDARY)
        program.record(commands, 1, push=struct.pack("=I", digit))
        whole.barrier(commands)
        if inner:
            whole.api.vkCmdExecuteCommands(commands, 1, [inner])
            whole.barrier(commands)
            program.record(commands, 1, push=struct.pack("=I", digit))
        whole.api.vkEndCommandBuffer(inner := commands)
    with whole.commands() as commands:
        whole.api.vkCmdExecuteCommands(commands, 1, [inner])
    assert total.read("u4")[0] == 32123
