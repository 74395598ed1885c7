"""Compute pipelines, with one descriptor set and push constants."""

from collections.abc import Mapping, Sequence
from importlib.resources import files
from typing import Any, NamedTuple

from ...shim import vk
from .api import NULL, new, new_array
from .gpu import Buffer, Gpu

STRUCTURE = vk.DESCRIPTOR_TYPE_ACCELERATION_STRUCTURE_KHR
STORAGE = vk.DESCRIPTOR_TYPE_STORAGE_BUFFER
_PUSH_BYTES = 128


class Bound(NamedTuple):
    """A binding spelled out: its type, and the members of its VkWriteDescriptorSet."""

    type: int
    members: dict[str, Any]
    length: int = 1


def built_in_shader(name: str) -> bytes:
    return (files("pumice.tools") / "shaders" / f"{name}.spv").read_bytes()


def as_binding(resource: Any) -> Bound:
    """A Buffer is a storage buffer, and anything else with a handle a top-level structure."""
    if isinstance(resource, Bound):
        return resource
    if isinstance(resource, Buffer):
        return Bound(
            STORAGE, {"pBufferInfo": [{"buffer": resource.handle, "range": vk.WHOLE_SIZE}]}
        )
    named = new(
        "VkWriteDescriptorSetAccelerationStructureKHR", pAccelerationStructures=[resource.handle]
    )
    return Bound(STRUCTURE, {"pNext": named})


class Program:
    """A pipeline's layout and its one set, with the resources at bindings 0, 1 and so on."""

    bind_point = vk.PIPELINE_BIND_POINT_COMPUTE

    def __init__(self, gpu: Gpu, resources: Sequence[Any]) -> None:
        self.gpu, self.pipeline, self.modules = gpu, 0, list[int]()
        bindings = [as_binding(resource) for resource in resources]
        described = [
            {
                "binding": index,
                "descriptorType": each.type,
                "descriptorCount": each.length,
                "stageFlags": vk.SHADER_STAGE_ALL,
            }
            for index, each in enumerate(bindings)
        ]
        self.set_layout = gpu.create("DescriptorSetLayout", pBindings=described)
        pushed = {"stageFlags": vk.SHADER_STAGE_ALL, "size": _PUSH_BYTES}
        self.layout = gpu.create(
            "PipelineLayout", pSetLayouts=[self.set_layout], pPushConstantRanges=[pushed]
        )
        sizes = [{"type": each.type, "descriptorCount": each.length} for each in bindings]
        self.pool = gpu.create(
            "DescriptorPool", maxSets=1, pPoolSizes=sizes or [{"descriptorCount": 1}]
        )
        info = new(
            "VkDescriptorSetAllocateInfo", descriptorPool=self.pool, pSetLayouts=[self.set_layout]
        )
        self.set = gpu.api.get("vkAllocateDescriptorSets", "uint64_t", gpu.device, info)
        self.update(resources)

    def writes(self, resources: Sequence[Any]) -> Any:
        listed = [
            {
                "dstSet": self.set,
                "dstBinding": index,
                "descriptorCount": each.length,
                "descriptorType": each.type,
            }
            | each.members
            for index, each in enumerate(map(as_binding, resources))
            if each.members
        ]
        return new_array("VkWriteDescriptorSet", listed)

    def update(self, resources: Sequence[Any]) -> None:
        writes = self.writes(resources)
        self.gpu.api.vkUpdateDescriptorSets(self.gpu.device, len(writes), writes, 0, NULL)

    def stage(
        self, stage: int, code: bytes, constants: Mapping[int, int] | None = None
    ) -> dict[str, Any]:
        """A VkPipelineShaderStageCreateInfo. Each specialization constant is a 32-bit word."""
        self.modules.append(self.gpu.create("ShaderModule", codeSize=len(code), pCode=code))
        constants = constants or {}
        entries = [
            {"constantID": id_, "offset": 4 * index, "size": 4}
            for index, id_ in enumerate(constants)
        ]
        data = new_array("uint32_t", list(constants.values()))
        specialization = {"pMapEntries": entries, "dataSize": 4 * len(entries), "pData": data}
        return {
            "stage": stage,
            "module": self.modules[-1],
            "pName": "main",
            "pSpecializationInfo": specialization,
        }

    def bind(self, commands: int, push: bytes = b"") -> None:
        api, sets = self.gpu.api, new_array("uint64_t", [self.set])
        api.vkCmdBindPipeline(commands, self.bind_point, self.pipeline)
        api.vkCmdBindDescriptorSets(commands, self.bind_point, self.layout, 0, 1, sets, 0, NULL)
        if push:
            api.vkCmdPushConstants(commands, self.layout, vk.SHADER_STAGE_ALL, 0, len(push), push)

    def launch(self, commands: int, size: Sequence[int]) -> None:
        self.gpu.api.vkCmdDispatch(commands, *size)

    def record(self, commands: int, *size: int, push: bytes = b"") -> None:
        self.bind(commands, push)
        self.launch(commands, (*size, 1, 1, 1)[:3])

    def run(self, *size: int, push: bytes = b"") -> None:
        with self.gpu.commands() as commands:
            self.record(commands, *size, push=push)

    def destroy(self) -> None:
        self.gpu.destroy(self.pipeline, self.pool, self.layout, self.set_layout, *self.modules)


class Compute(Program):
    def __init__(
        self,
        gpu: Gpu,
        code: bytes,
        resources: Sequence[Any],
        constants: Mapping[int, int] | None = None,
        cache: int = 0,
        subgroup_size: int = 0,
        **members: Any,
    ) -> None:
        super().__init__(gpu, resources)
        stage = self.stage(vk.SHADER_STAGE_COMPUTE_BIT, code, constants)
        if subgroup_size:
            stage["pNext"] = new(
                "VkPipelineShaderStageRequiredSubgroupSizeCreateInfo",
                requiredSubgroupSize=subgroup_size,
            )
        info = new("VkComputePipelineCreateInfo", stage=stage, layout=self.layout, **members)
        handle = gpu.api.get(
            "vkCreateComputePipelines", "uint64_t", gpu.device, cache, 1, info, NULL
        )
        self.pipeline = gpu.adopt("Pipeline", handle)
