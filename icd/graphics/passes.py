"""Render passes and framebuffers."""

from typing import NamedTuple

from ...shim import vk
from ...shim.structs import (
    VkAttachmentReference,
    VkAttachmentReference2,
    VkExtent2D,
    VkFramebufferCreateInfo,
    VkRenderPassAttachmentBeginInfo,
    VkRenderPassBeginInfo,
    VkRenderPassCreateInfo,
    VkRenderPassCreateInfo2,
    VkRenderPassMultiviewCreateInfo,
    VkSubpassDescription,
    VkSubpassDescription2,
    VkSubpassDescriptionDepthStencilResolve,
)
from ..devices.device import Device, DeviceChild
from ..execution.commands import CommandBuffer
from ..resources.views import ImageView
from ..runtime.dispatch import also, destroys, entry
from ..runtime.errors import Misuse
from ..runtime.objects import required
from ..runtime.parts import Part
from ..runtime.structs import extension, items
from ..transfer.images import is_averaged
from .rendering import (
    Clear,
    Plane,
    Rendering,
    Resolution,
    plane_of,
    rectangle,
    samples_asked,
    value_bytes,
    vkCmdEndRendering,
)

Reference = VkAttachmentReference | VkAttachmentReference2

_UNUSED = vk.ATTACHMENT_UNUSED


class Subpass(NamedTuple):
    """Attachments by their numbers."""

    inputs: list[int]
    colours: list[int]
    resolves: list[int]
    depth: int  # and stencil
    depth_resolve: int
    resolved_aspects: tuple[bool, bool]  # depth, stencil
    view_mask: int
    samples: int = 1  # that attachments of one sample are drawn with


def _numbers(references: Reference, count: int) -> list[int]:
    return [references[index].attachment for index in range(count if references else 0)]


def _subpass(
    info: VkSubpassDescription | VkSubpassDescription2,
    view_mask: int,
    resolve: VkSubpassDescriptionDepthStencilResolve | None = None,
) -> Subpass:
    depths = (
        info.pDepthStencilAttachment,
        resolve.pDepthStencilResolveAttachment if resolve else None,
    )
    depth, depth_resolve = (each.attachment if each else _UNUSED for each in depths)
    return Subpass(
        _numbers(info.pInputAttachments, info.inputAttachmentCount),
        _numbers(info.pColorAttachments, info.colorAttachmentCount),
        _numbers(info.pResolveAttachments, info.colorAttachmentCount),
        depth,
        depth_resolve,
        (bool(resolve and resolve.depthResolveMode), bool(resolve and resolve.stencilResolveMode)),
        view_mask,
    )


class RenderPass(DeviceChild):
    def __init__(
        self,
        device: Device,
        info: VkRenderPassCreateInfo | VkRenderPassCreateInfo2,
        subpasses: list[Subpass],
    ) -> None:
        super().__init__(device)
        attachments = (info.pAttachments[index] for index in range(info.attachmentCount))
        self.load_operations = [(each.loadOp, each.stencilLoadOp) for each in attachments]
        self.subpasses = subpasses


class Framebuffer(DeviceChild):
    def __init__(self, device: Device, info: VkFramebufferCreateInfo) -> None:
        imageless = info.flags & vk.FRAMEBUFFER_CREATE_IMAGELESS_BIT
        self.views = [] if imageless else _views(info)
        self.layers = info.layers
        super().__init__(device)


def _views(info: VkFramebufferCreateInfo | VkRenderPassAttachmentBeginInfo) -> list[ImageView]:
    return [
        required(ImageView, handle) for handle in items(info.pAttachments, info.attachmentCount)
    ]


class PassInstance:
    def __init__(self, info: VkRenderPassBeginInfo) -> None:
        render_pass, framebuffer = (
            required(RenderPass, info.renderPass),
            required(Framebuffer, info.framebuffer),
        )
        late = extension(info, VkRenderPassAttachmentBeginInfo)
        self.views, self.layers = (
            framebuffer.views or (_views(late) if late else []),
            framebuffer.layers,
        )
        self.area, self.subpasses = rectangle(info.renderArea), iter(render_pass.subpasses)
        self.values = list(map(value_bytes, items(info.pClearValues, info.clearValueCount)))
        # The layers that have been cleared, by attachment and whether it is the stencil.
        self.cleared: dict[tuple[int, bool], set[int]] = {
            (number, bool(stencil)): set()
            for number, operations in enumerate(render_pass.load_operations)
            for stencil, operation in enumerate(operations)
            if operation == vk.ATTACHMENT_LOAD_OP_CLEAR
        }

    def plane(self, number: int, stencil: bool = False) -> Plane | None:
        return None if number == _UNUSED else plane_of(self.views[number], stencil)

    def begin_subpass(self, commands: CommandBuffer) -> None:
        subpass = next(self.subpasses)
        colours, depths = (
            [*map(self.plane, subpass.colours)],
            [self.plane(subpass.depth, each) for each in (False, True)],
        )
        rendering = Rendering(
            self.area, self.layers, subpass.view_mask, colours, *depths, samples=subpass.samples
        )
        pairs = list(zip(colours, map(self.plane, subpass.resolves), strict=False))
        for stencil in (False, True):
            if subpass.resolved_aspects[stencil]:
                pairs.append((depths[stencil], self.plane(subpass.depth_resolve, stencil)))
        for source, target in pairs:
            if source and target:
                rendering.resolves.append(Resolution(source, target, is_averaged(source.format)))
        used = {
            *subpass.inputs,
            *subpass.colours,
            *subpass.resolves,
            subpass.depth,
            subpass.depth_resolve,
        }
        clears = []
        for (number, stencil), done in self.cleared.items():
            if number in used and (plane := self.plane(number, stencil)):
                clears.append(
                    Clear(plane, self.values[number], sorted(set(rendering.layers) - done))
                )
                done.update(rendering.layers)
        rendering.begin(commands, clears)


class Begun(Part[CommandBuffer]):
    instance: PassInstance | None = None


destroys("vkDestroyRenderPass", "vkDestroyFramebuffer")


@entry
def vkCreateRenderPass(device: Device, info: VkRenderPassCreateInfo) -> RenderPass:
    multiview = extension(info, VkRenderPassMultiviewCreateInfo)
    masks = items(multiview.pViewMasks, multiview.subpassCount) if multiview else []
    described = items(info.pSubpasses, info.subpassCount)
    return RenderPass(device, info, list(map(_subpass, described, masks or [0] * len(described))))


@entry
def vkCreateRenderPass2(device: Device, info: VkRenderPassCreateInfo2) -> RenderPass:
    subpasses = [
        _subpass(
            each, each.viewMask, extension(each, VkSubpassDescriptionDepthStencilResolve)
        )._replace(samples=samples_asked(each))
        for each in items(info.pSubpasses, info.subpassCount)
    ]
    return RenderPass(device, info, subpasses)


@entry
def vkCreateFramebuffer(device: Device, info: VkFramebufferCreateInfo) -> Framebuffer:
    return Framebuffer(device, info)


@entry
def vkGetRenderAreaGranularity(_: Device, render_pass: RenderPass, granularity: VkExtent2D) -> None:
    granularity.width = granularity.height = 1


@entry
def vkCmdBeginRenderPass(commands: CommandBuffer, info: VkRenderPassBeginInfo, _: object) -> None:
    commands.parts[Begun].instance = instance = PassInstance(info)
    instance.begin_subpass(commands)


@entry
def vkCmdNextSubpass(commands: CommandBuffer, *_: object) -> None:
    if not (instance := commands.parts[Begun].instance):
        raise Misuse("vkCmdNextSubpass-renderpass", "no render pass has begun", commands)
    vkCmdEndRendering(commands)
    instance.begin_subpass(commands)


@entry
def vkCmdEndRenderPass(commands: CommandBuffer, *_: object) -> None:
    vkCmdEndRendering(commands)


also(vkCmdBeginRenderPass, "vkCmdBeginRenderPass2")
also(vkCmdNextSubpass, "vkCmdNextSubpass2")
also(vkCmdEndRenderPass, "vkCmdEndRenderPass2")
