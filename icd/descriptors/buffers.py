"""Descriptor buffers: sets that the application lays out in memory of its own."""

from ...kernels.interface.descriptors import Tables, write_descriptor
from ...kernels.language.routines import routine_list
from ...kernels.limits import MAX_BUFFER_RANGE
from ...kernels.process.memos import cache
from ...shim import vk
from ...shim._bridge import ffi
from ...shim.structs import (
    Bytes,
    Pointer,
    VkBindDescriptorBufferEmbeddedSamplersInfoEXT,
    VkDescriptorBufferBindingInfoEXT,
    VkDescriptorGetInfoEXT,
    VkSetDescriptorBufferOffsetsInfoEXT,
)
from ..devices.device import Device
from ..execution.commands import CommandBuffer
from ..resources.slots import slots
from ..resources.texel_buffers import shared_view, texel_buffer_words
from ..resources.views import Sampler
from ..runtime.dispatch import entry, lacks
from ..runtime.errors import Misuse
from ..runtime.objects import FIRST_HANDLE, required
from ..runtime.shortcuts import open_shortcut
from ..runtime.structs import address, items
from .binding import bind_points
from .kinds import IMAGES, KINDS, RANGES, TEXELS, Words, write_words
from .layouts import DescriptorSetLayout, PipelineLayout
from .sets import BindPoints, BoundSet, BufferedSet, SetMemory, nothing


@cache
def _open_shortcut() -> None:
    """From now on, a kernel serves the calls that it can before they reach Python."""
    tables = Tables.new(
        slots=address(ffi.from_buffer(slots())),
        first_handle=FIRST_HANDLE,
        shared_views=routine_list(shared_view),
        nothing=nothing(),
    )
    open_shortcut("vkGetDescriptorEXT", write_descriptor, tables)


def _words(info: VkDescriptorGetInfoEXT) -> Words:
    """The members of `data` are a union, so those of one type stand for one another."""
    type_, data = info.type, info.data
    if type_ in RANGES or type_ in TEXELS:
        if not (range_ := data.pStorageBuffer) or not range_.address:
            return nothing(), 0
        if type_ in TEXELS:
            return texel_buffer_words(range_.address, range_.range, range_.format)
        return range_.address, min(range_.range, MAX_BUFFER_RANGE)
    if type_ in IMAGES:
        image = data.pSampledImage
        return KINDS[type_].describe(image, 0) if image else (nothing(), nothing())
    if type_ == vk.DESCRIPTOR_TYPE_SAMPLER:
        return nothing(), required(Sampler, data.pSampler[0]).descriptor
    if type_ == vk.DESCRIPTOR_TYPE_ACCELERATION_STRUCTURE_KHR:
        return data.accelerationStructure or nothing(), 0
    message = f"a descriptor of type {type_} cannot lie in a buffer"
    raise Misuse("VkDescriptorGetInfoEXT-type-08018", message)


lacks(
    "descriptorBufferCaptureReplay",
    *(
        f"vkGet{kind}OpaqueCaptureDescriptorDataEXT"
        for kind in ("AccelerationStructure", "Buffer", "Image", "ImageView", "Sampler")
    ),
)


@entry
def vkGetDescriptorEXT(_: Device, info: VkDescriptorGetInfoEXT, size: int, target: Bytes) -> None:
    write_words(target, size, _words(info), "vkGetDescriptorEXT-dataSize-08125")
    _open_shortcut()


@entry
def vkGetDescriptorSetLayoutSizeEXT(
    _: Device, layout: DescriptorSetLayout, size: Pointer[int]
) -> None:
    size[0] = layout.size


@entry
def vkGetDescriptorSetLayoutBindingOffsetEXT(
    _: Device, layout: DescriptorSetLayout, binding: int, offset: Pointer[int]
) -> None:
    offset[0] = layout.slots[binding].place.offset if binding in layout.slots else 0


@entry
def vkCmdBindDescriptorBuffersEXT(
    commands: CommandBuffer, infos: list[VkDescriptorBufferBindingInfoEXT]
) -> None:
    commands.parts[BindPoints].descriptor_buffers = [info.address for info in infos]


@entry
def vkCmdSetDescriptorBufferOffsetsEXT(
    commands: CommandBuffer,
    bind_point: int,
    layout: PipelineLayout | None,
    first: int,
    indices: list[int],
    offsets: list[int],
) -> None:
    sets, buffers = (
        commands.parts[BindPoints].at[bind_point].sets,
        commands.parts[BindPoints].descriptor_buffers,
    )
    for number, (index, offset) in enumerate(zip(indices, offsets, strict=True), first):
        if index >= len(buffers):
            vuid = "vkCmdSetDescriptorBufferOffsetsEXT-pBufferIndices-08065"
            raise Misuse(vuid, f"no descriptor buffer {index} is bound in {commands}", commands)
        sets[number] = BoundSet(BufferedSet(buffers[index] + offset))


@entry
def vkCmdSetDescriptorBufferOffsets2EXT(
    commands: CommandBuffer, info: VkSetDescriptorBufferOffsetsInfoEXT
) -> None:
    places = items(info.pBufferIndices, info.setCount), items(info.pOffsets, info.setCount)
    for point in bind_points(info.stageFlags):
        vkCmdSetDescriptorBufferOffsetsEXT(commands, point, None, info.firstSet, *places)


@entry
def vkCmdBindDescriptorBufferEmbeddedSamplersEXT(
    commands: CommandBuffer, bind_point: int, layout: PipelineLayout, number: int
) -> None:
    commands.parts[BindPoints].at[bind_point].sets[number] = BoundSet(
        SetMemory.blank(layout.set_layout(number))
    )


@entry
def vkCmdBindDescriptorBufferEmbeddedSamplers2EXT(
    commands: CommandBuffer, info: VkBindDescriptorBufferEmbeddedSamplersInfoEXT
) -> None:
    layout = required(PipelineLayout, info.layout)
    for point in bind_points(info.stageFlags):
        vkCmdBindDescriptorBufferEmbeddedSamplersEXT(commands, point, layout, info.set)
