"""Shader objects. Each is bound as if it were a pipeline of one stage."""

import copy
import marshal
from collections.abc import Iterable
from typing import Any, cast

from ...kernels.interface.root import Binding, HeapPlace, Mapping
from ...kernels.jit import cache
from ...kernels.jit.digests import sources_digest
from ...shim import vk
from ...shim.structs import Bytes, Pointer, VkPipelineLayoutCreateInfo, VkShaderCreateInfoEXT
from ..descriptors.binding import DRAWING_STAGES
from ..descriptors.layouts import PipelineLayout
from ..descriptors.sets import BindPoints
from ..devices.device import Device
from ..execution.commands import CommandBuffer
from ..pipelines.code import Shader
from ..pipelines.compute import ComputePipeline
from ..pipelines.pipeline import Pipeline
from ..pipelines.shaders import Inputs, Request
from ..runtime.dispatch import destroys, entry
from ..runtime.errors import VulkanError, report
from ..runtime.structs import address, memory_at, read_bytes
from .programs import Drawer, Linked
from .state import DrawState

_STEADY_MARSHAL = 2  # later versions write the same value in different ways


def _plain(values: tuple[object, ...]) -> tuple[Any, ...]:
    return tuple(_plain(each) if isinstance(each, tuple) else each for each in values)


def _binary(inputs: Inputs) -> bytes:
    """All that made the shader, sealed. Its native code is found in the disk cache."""
    return cache.seal(sources_digest(), marshal.dumps(_plain(inputs), _STEADY_MARSHAL))


def _inputs(device: Device, info: VkShaderCreateInfoEXT) -> Inputs:
    code = read_bytes(info.pCode, info.codeSize)
    if info.codeType != vk.SHADER_CODE_TYPE_BINARY_EXT:
        layout = PipelineLayout(device, cast(VkPipelineLayoutCreateInfo, info))
        layout.destroy()
        return Inputs.of(info, code, layout)
    if not (content := cache.unseal(sources_digest(), code)):
        raise VulkanError(vk.INCOMPATIBLE_SHADER_BINARY_EXT)
    inputs = Inputs(*marshal.loads(content))
    mappings = (Mapping(*each) for each in inputs.mappings)
    return inputs._replace(
        bindings=tuple((at, Binding(*each)) for at, each in inputs.bindings),
        mappings=tuple(
            each._replace(
                place=HeapPlace(*each.place), sampler_place=HeapPlace(*each.sampler_place)
            )
            for each in mappings
        ),
    )


class ShaderEXT(Drawer):
    def __init__(self, device: Device, info: VkShaderCreateInfoEXT) -> None:
        self.inputs = _inputs(device, info)
        request = Request.for_object(device, info.stage, self.inputs)
        self.shader = request.compile(None, 0)
        self.shaders = [self.shader]
        self.links: dict[tuple[Shader, ...], ShaderEXT] = {}  # those that start with this one
        Pipeline.__init__(self, device, info, [request])

    def linked_with(self, objects: Iterable["ShaderEXT"]) -> "ShaderEXT":
        """What stands for this vertex or mesh shader and the other stages, as a pipeline would."""
        shaders = tuple(each.shader for each in objects)
        if shaders not in self.links:
            whole = copy.copy(self)
            whole.shaders, whole.linked, whole.links = list(shaders), Linked(shaders), {}
            self.links[shaders] = whole
        return self.links[shaders]


class _ComputeShader(ShaderEXT, ComputePipeline):
    bind_point = vk.PIPELINE_BIND_POINT_COMPUTE


destroys("vkDestroyShaderEXT")


@entry
def vkCreateShadersEXT(
    device: Device, infos: list[VkShaderCreateInfoEXT], handles: Pointer[int]
) -> int:
    """Stops at the first that fails. Linked shaders are made all together, or not at all."""
    handles[0 : len(infos)], made = [0] * len(infos), list[ShaderEXT]()
    result = vk.SUCCESS
    try:
        for info in infos:
            kind = _ComputeShader if info.stage == vk.SHADER_STAGE_COMPUTE_BIT else ShaderEXT
            made.append(kind(device, info))
    except Exception as error:
        result = report(device.instance, "vkCreateShadersEXT", error)
    for index, shader in enumerate(made):
        if (
            result
            and infos[index].flags & infos[len(made)].flags & vk.SHADER_CREATE_LINK_STAGE_BIT_EXT
        ):
            shader.destroy()
        else:
            handles[index] = shader.handle
    return result


@entry
def vkGetShaderBinaryDataEXT(_: Device, shader: ShaderEXT, size: Pointer[int], data: Bytes) -> int:
    binary = _binary(shader.inputs)
    if data and size[0] < len(binary):
        size[0] = 0
        return vk.INCOMPLETE
    size[0] = len(binary)
    if data:
        memory_at(address(data), len(binary))[:] = binary
    return vk.SUCCESS


@entry
def vkCmdBindShadersEXT(
    commands: CommandBuffer, stages: list[int], shaders: list[ShaderEXT | None]
) -> None:
    state = commands.parts[DrawState]
    for stage, shader in zip(stages, shaders or [None] * len(stages), strict=True):
        if stage == vk.SHADER_STAGE_COMPUTE_BIT:
            commands.parts[BindPoints].at[vk.PIPELINE_BIND_POINT_COMPUTE].pipeline = shader
        elif stage & DRAWING_STAGES:
            commands.parts[BindPoints].at[
                Drawer.bind_point
            ].pipeline = None  # until the next draw links them
            state.objects.pop(stage, None)
            if shader:
                state.objects[stage] = shader
