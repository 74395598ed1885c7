"""Asking for the sizes of structures and micromaps, and whether a blob will load."""

import sys
from collections.abc import Sequence
from typing import NamedTuple

from ...kernels.bvh.format.layout import INSTANCES, handle_count
from ...shim import vk
from ...shim.structs import Bytes, Pointer, VkAccelerationStructureVersionInfoKHR
from ..devices.device import Device
from ..devices.properties import DRIVER_UUID
from ..execution.commands import CommandBuffer, Execution
from ..execution.queries import QueryPool
from ..runtime.dispatch import also, entry
from ..runtime.errors import Misuse
from ..runtime.structs import address, memory_at, read_bytes
from . import blob
from .structures import AccelerationStructure, Holder, Micromap


class _Asking(NamedTuple):
    """A command, and the rules that it checks."""

    command: str
    built: str
    compactable: str
    applies: str
    fits: str
    same_type: str = ""  # as its pool

    def vuid(self, rule: str) -> str:
        return rule and f"{self.command}-{rule}"


_STRUCTURES_ON_HOST = _Asking(
    "vkWriteAccelerationStructuresPropertiesKHR",
    built="pAccelerationStructures-11591",
    compactable="accelerationStructures-03431",
    applies="queryType-06742",
    fits="dataSize-03452",
)
_STRUCTURES = _STRUCTURES_ON_HOST._replace(
    command="vkCmdWriteAccelerationStructuresPropertiesKHR",
    built="pAccelerationStructures-11684",
    fits="query-04880",
    same_type="queryPool-02493",
)
_MICROMAPS_ON_HOST = _Asking(
    "vkWriteMicromapsPropertiesEXT",
    built="pMicromaps-11671",
    compactable="pMicromaps-07502",
    applies="queryType-07503",
    fits="dataSize-07576",
)
_MICROMAPS = _MICROMAPS_ON_HOST._replace(
    command="vkCmdWriteMicromapsPropertiesEXT",
    built="pMicromaps-11662",
    fits="query-07528",
    same_type="queryPool-07525",
)
_COMPACTED_SIZE = (
    vk.QUERY_TYPE_ACCELERATION_STRUCTURE_COMPACTED_SIZE_KHR,
    vk.QUERY_TYPE_MICROMAP_COMPACTED_SIZE_EXT,
)
_SERIALIZED_SIZE = (
    vk.QUERY_TYPE_ACCELERATION_STRUCTURE_SERIALIZATION_SIZE_KHR,
    vk.QUERY_TYPE_MICROMAP_SERIALIZATION_SIZE_EXT,
)


def _measure(asking: _Asking, holders: Sequence[Holder], query: int) -> list[int]:
    built = asking.vuid(asking.built)
    headers = [holder.built(built) for holder in holders]
    if query in _COMPACTED_SIZE:
        vuid, pairs = asking.vuid(asking.compactable), zip(holders, headers, strict=True)
        return [holder.compacted_size(header, vuid) for holder, header in pairs]
    if query in _SERIALIZED_SIZE:
        return [blob.serialized_size(header) for header in headers]
    if query == vk.QUERY_TYPE_ACCELERATION_STRUCTURE_SERIALIZATION_BOTTOM_LEVEL_POINTERS_KHR:
        return [handle_count(header) if header.kind == INSTANCES else 0 for header in headers]
    if query == vk.QUERY_TYPE_ACCELERATION_STRUCTURE_SIZE_KHR:
        return [header.size for header in headers]
    raise Misuse(asking.vuid(asking.applies), f"query type {query} does not apply to structures")


def _answer(
    asking: _Asking, holders: Sequence[Holder], query: int, size: int, data: Bytes, stride: int
) -> None:
    if size < max(len(holders) * stride, 8):
        message = f"{size} bytes cannot hold {len(holders)} results {stride} apart"
        raise Misuse(asking.vuid(asking.fits), message)
    for index, value in enumerate(_measure(asking, holders, query)):
        memory_at(address(data) + index * stride, 8)[:] = value.to_bytes(8, sys.byteorder)


def _write(
    _: Execution, asking: _Asking, holders: Sequence[Holder], pool: QueryPool, first: int
) -> None:
    pool.write(first, _measure(asking, holders, pool.type))


def _record(
    asking: _Asking,
    commands: CommandBuffer,
    holders: Sequence[Holder],
    query: int,
    pool: QueryPool,
    first: int,
) -> None:
    if pool.type != query:
        raise Misuse(asking.vuid(asking.same_type), f"{pool} is for another type of query", pool)
    pool.check_range(first, len(holders), asking.vuid(asking.fits))
    commands.record(asking.command, _write, asking, holders, pool, first)


@entry
def vkWriteAccelerationStructuresPropertiesKHR(
    device: Device,
    structures: list[AccelerationStructure],
    query: int,
    size: int,
    data: Bytes,
    stride: int,
) -> None:
    feature = "accelerationStructureHostCommands"
    device.require(feature, _STRUCTURES_ON_HOST.vuid(f"{feature}-03585"))
    _answer(_STRUCTURES_ON_HOST, structures, query, size, data, stride)


@entry
def vkWriteMicromapsPropertiesEXT(
    device: Device, micromaps: list[Micromap], query: int, size: int, data: Bytes, stride: int
) -> None:
    device.require("micromapHostCommands", _MICROMAPS_ON_HOST.vuid("micromapHostCommands-07578"))
    _answer(_MICROMAPS_ON_HOST, micromaps, query, size, data, stride)


@entry
def vkCmdWriteAccelerationStructuresPropertiesKHR(
    commands: CommandBuffer,
    structures: list[AccelerationStructure],
    query: int,
    pool: QueryPool,
    first: int,
) -> None:
    commands.device.require(
        "accelerationStructure", _STRUCTURES.vuid("accelerationStructure-08924")
    )
    _record(_STRUCTURES, commands, structures, query, pool, first)


@entry
def vkCmdWriteMicromapsPropertiesEXT(
    commands: CommandBuffer, micromaps: list[Micromap], query: int, pool: QueryPool, first: int
) -> None:
    _record(_MICROMAPS, commands, micromaps, query, pool, first)


@entry
def vkGetDeviceAccelerationStructureCompatibilityKHR(
    _: Device, info: VkAccelerationStructureVersionInfoKHR, answer: Pointer[int]
) -> None:
    identity = read_bytes(info.pVersionData, 2 * vk.UUID_SIZE)
    answer[0] = vk.ACCELERATION_STRUCTURE_COMPATIBILITY_INCOMPATIBLE_KHR
    if any(identity == DRIVER_UUID + each for each in blob.COMPATIBLE):
        answer[0] = vk.ACCELERATION_STRUCTURE_COMPATIBILITY_COMPATIBLE_KHR


also(vkGetDeviceAccelerationStructureCompatibilityKHR, "vkGetDeviceMicromapCompatibilityEXT")
