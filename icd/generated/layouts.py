"""Layouts of generated commands. Each token records the ordinary command that it stands for."""

from collections.abc import Callable
from functools import partial
from struct import Struct
from typing import NamedTuple, cast

from ...shim import vk
from ...shim.structs import VkIndirectCommandsLayoutCreateInfoEXT, VkIndirectCommandsLayoutTokenEXT
from ..devices.device import Device, DeviceChild
from ..execution.commands import CommandBuffer, vkCmdPushConstants
from ..graphics import draws
from ..graphics.shader_objects import ShaderEXT, vkCmdBindShadersEXT
from ..graphics.state import vkCmdBindIndexBuffer, vkCmdBindVertexBuffers
from ..pipelines.binding import vkCmdBindPipeline
from ..pipelines.dispatches import vkCmdDispatch
from ..ray_tracing.launches import INDIRECT_LAUNCH, vkCmdTraceRaysIndirect2KHR
from ..resources.ranges import BufferRange, range_at
from ..runtime.dispatch import destroys, entry, functions
from ..runtime.errors import Misuse
from ..runtime.structs import MEMORY, items, memory_at
from .sets import IndirectExecutionSetEXT

_WORD, _GROUPS, _RANGE = Struct("=I"), Struct("=3I"), Struct("=Q2I")
_DXGI_INDEX_TYPES = {42: vk.INDEX_TYPE_UINT32, 57: vk.INDEX_TYPE_UINT16, 62: vk.INDEX_TYPE_UINT8}


class Sequence(NamedTuple):
    """What a token is recorded for."""

    commands: CommandBuffer
    number: int
    choices: IndirectExecutionSetEXT | None
    most_draws: int

    def range_at(self, address: int, size: int) -> BufferRange | None:
        return range_at(self.commands.device, address, size, is_bound=True) if address else None


class Token(NamedTuple):
    offset: int
    size: int
    record: Callable[[Sequence, int], None]  # takes the address of the token's data


def _bind_choice(stages: list[int], sequence: Sequence, data: int) -> None:
    """With no `stages`, it is a pipeline."""
    if not (choices := sequence.choices):
        raise Misuse(
            "VkGeneratedCommandsInfoEXT-indirectCommandsLayout-11083", "there is no execution set"
        )
    picked = [choices.member(index) for index in memory_at(data, 4 * (len(stages) or 1)).cast("I")]
    if stages:
        vkCmdBindShadersEXT(sequence.commands, stages, cast(list[ShaderEXT | None], picked))
    else:
        vkCmdBindPipeline(sequence.commands, picked[0].bind_point, picked[0])


def _push(offset: int, size: int, sequence: Sequence, data: int) -> None:
    """With no `size`, it pushes the sequence's number."""
    values = bytes(memory_at(data, size)) if size else _WORD.pack(sequence.number)
    vkCmdPushConstants(sequence.commands, None, 0, offset, values)


def _bind_indices(is_dxgi: bool, sequence: Sequence, data: int) -> None:
    address, size, type_ = _RANGE.unpack_from(MEMORY, data)
    type_ = _DXGI_INDEX_TYPES.get(type_, vk.INDEX_TYPE_UINT32) if is_dxgi else type_
    vkCmdBindIndexBuffer(sequence.commands, sequence.range_at(address, size), 0, type_)


def _bind_vertices(binding: int, sequence: Sequence, data: int) -> None:
    address, size, stride = _RANGE.unpack_from(MEMORY, data)
    vkCmdBindVertexBuffers(
        sequence.commands, binding, [sequence.range_at(address, size)], [0], (), [stride]
    )


def _direct(
    command: Callable[..., None], arguments: Struct
) -> tuple[int, Callable[[Sequence, int], None]]:
    def record(sequence: Sequence, data: int) -> None:
        command(sequence.commands, *arguments.unpack_from(MEMORY, data))

    return arguments.size, record


def _counted(name: str, size: int) -> tuple[int, Callable[[Sequence, int], None]]:
    """Of draws whose commands have so many bytes."""

    def record(sequence: Sequence, data: int) -> None:
        address, stride, count = _RANGE.unpack_from(MEMORY, data)
        if count := min(count, sequence.most_draws):
            listed = sequence.range_at(address, (count - 1) * stride + size)
            functions[name](sequence.commands, listed, 0, count, stride)

    return _RANGE.size, record


_ACTIONS = {
    vk.INDIRECT_COMMANDS_TOKEN_TYPE_DRAW_EXT: _direct(draws.vkCmdDraw, Struct("=4I")),
    vk.INDIRECT_COMMANDS_TOKEN_TYPE_DRAW_INDEXED_EXT: _direct(
        draws.vkCmdDrawIndexed, Struct("=3IiI")
    ),
    vk.INDIRECT_COMMANDS_TOKEN_TYPE_DRAW_MESH_TASKS_EXT: _direct(
        draws.vkCmdDrawMeshTasksEXT, _GROUPS
    ),
    vk.INDIRECT_COMMANDS_TOKEN_TYPE_DISPATCH_EXT: _direct(vkCmdDispatch, _GROUPS),
    vk.INDIRECT_COMMANDS_TOKEN_TYPE_DRAW_COUNT_EXT: _counted("vkCmdDrawIndirect", 16),
    vk.INDIRECT_COMMANDS_TOKEN_TYPE_DRAW_INDEXED_COUNT_EXT: _counted(
        "vkCmdDrawIndexedIndirect", 20
    ),
    vk.INDIRECT_COMMANDS_TOKEN_TYPE_DRAW_MESH_TASKS_COUNT_EXT: _counted(
        "vkCmdDrawMeshTasksIndirectEXT", 12
    ),
    vk.INDIRECT_COMMANDS_TOKEN_TYPE_TRACE_RAYS2_EXT: (
        INDIRECT_LAUNCH.size,
        lambda sequence, data: vkCmdTraceRaysIndirect2KHR(sequence.commands, data),
    ),
}


def _token(given: VkIndirectCommandsLayoutTokenEXT) -> Token:
    data, token = given.data, partial(Token, given.offset)
    match given.type:
        case vk.INDIRECT_COMMANDS_TOKEN_TYPE_EXECUTION_SET_EXT:
            of_shaders = (
                data.pExecutionSet.type != vk.INDIRECT_EXECUTION_SET_INFO_TYPE_PIPELINES_EXT
            )
            mask = data.pExecutionSet.shaderStages * of_shaders
            stages = [1 << bit for bit in range(32) if mask >> bit & 1]
            return token(4 * (len(stages) or 1), partial(_bind_choice, stages))
        case (
            vk.INDIRECT_COMMANDS_TOKEN_TYPE_PUSH_CONSTANT_EXT
            | vk.INDIRECT_COMMANDS_TOKEN_TYPE_PUSH_DATA_EXT
        ):
            pushed = data.pPushConstant.updateRange
            return token(pushed.size, partial(_push, pushed.offset, pushed.size))
        case (
            vk.INDIRECT_COMMANDS_TOKEN_TYPE_SEQUENCE_INDEX_EXT
            | vk.INDIRECT_COMMANDS_TOKEN_TYPE_PUSH_DATA_SEQUENCE_INDEX_EXT
        ):
            return Token(0, 0, partial(_push, data.pPushConstant.updateRange.offset, 0))
        case vk.INDIRECT_COMMANDS_TOKEN_TYPE_INDEX_BUFFER_EXT:
            is_dxgi = (
                data.pIndexBuffer.mode == vk.INDIRECT_COMMANDS_INPUT_MODE_DXGI_INDEX_BUFFER_EXT
            )
            return token(_RANGE.size, partial(_bind_indices, is_dxgi))
        case vk.INDIRECT_COMMANDS_TOKEN_TYPE_VERTEX_BUFFER_EXT:
            return token(_RANGE.size, partial(_bind_vertices, data.pVertexBuffer.vertexBindingUnit))
    if given.type not in _ACTIONS:
        raise Misuse("", f"a token of type {given.type} is not supported")
    return token(*_ACTIONS[given.type])


class IndirectCommandsLayoutEXT(DeviceChild):
    def __init__(self, device: Device, info: VkIndirectCommandsLayoutCreateInfoEXT) -> None:
        self.tokens = [_token(each) for each in items(info.pTokens, info.tokenCount)]
        self.stride = info.indirectStride
        self.size = max(
            (each.offset + each.size for each in self.tokens), default=0
        )  # of a sequence
        super().__init__(device)


destroys("vkDestroyIndirectCommandsLayoutEXT")


@entry
def vkCreateIndirectCommandsLayoutEXT(
    device: Device, info: VkIndirectCommandsLayoutCreateInfoEXT
) -> IndirectCommandsLayoutEXT:
    return IndirectCommandsLayoutEXT(device, info)
