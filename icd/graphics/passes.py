"""Render passes and framebuffers."""

from typing import Any, NamedTuple

from ...shim import vk
from ..devices.device import Device
from ..execution.commands import CommandBuffer
from ..resources.views import ImageView
from ..runtime.dispatch import also, destroys, entry
from ..runtime.objects import DeviceChild, required
from ..runtime.structs import Info, Out, extension, items
from .rendering import Plane, Rendering, plane_of, rectangle, value_bytes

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


def _subpass(info: Info, view_mask: int) -> Subpass:
    def numbers(references: Any, count: int) -> list[int]:
        return [each.attachment for each in items(references, count)]

    resolve = hasattr(info, "pNext") and extension(info, "VkSubpassDescriptionDepthStencilResolve")
    depths = info.pDepthStencilAttachment, resolve and resolve.pDepthStencilResolveAttachment
    depth, depth_resolve = (each.attachment if each else _UNUSED for each in depths)
    return Subpass(
        numbers(info.pInputAttachments, info.inputAttachmentCount),
        numbers(info.pColorAttachments, info.colorAttachmentCount),
        numbers(info.pResolveAttachments, info.colorAttachmentCount),
        depth,
        depth_resolve,
        (bool(resolve and resolve.depthResolveMode), bool(resolve and resolve.stencilResolveMode)),
        getattr(info, "viewMask", view_mask),
    )


class RenderPass(DeviceChild):
    def __init__(self, device: Device, info: Info) -> None:
        super().__init__(device)
        self.load_operations = [
            (each.loadOp, each.stencilLoadOp)
            for each in items(info.pAttachments, info.attachmentCount)
        ]
        multiview = extension(info, "VkRenderPassMultiviewCreateInfo")
        masks = items(multiview.pViewMasks, multiview.subpassCount) if multiview else []
        described = items(info.pSubpasses, info.subpassCount)
        self.subpasses = list(map(_subpass, described, masks or [0] * len(described)))


class Framebuffer(DeviceChild):
    def __init__(self, device: Device, info: Info) -> None:
        imageless = info.flags & vk.FRAMEBUFFER_CREATE_IMAGELESS_BIT
        self.views = [] if imageless else _views(info)
        self.layers = info.layers
        super().__init__(device)


def _views(info: Info) -> list[ImageView]:
    return [
        required(ImageView, handle) for handle in items(info.pAttachments, info.attachmentCount)
    ]


class PassInstance:
    def __init__(self, info: Info) -> None:
        render_pass, framebuffer = (
            required(RenderPass, info.renderPass),
            required(Framebuffer, info.framebuffer),
        )
        late = extension(info, "VkRenderPassAttachmentBeginInfo")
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
        rendering = Rendering(self.area, self.layers, subpass.view_mask, colours, *depths)
        pairs = list(zip(colours, map(self.plane, subpass.resolves), strict=False))
        for stencil in (False, True):
            if subpass.resolved_aspects[stencil]:
                pairs.append((depths[stencil], self.plane(subpass.depth_resolve, stencil)))
        for source, target in pairs:
            if source and target:
                rendering.resolves.append(
                    (source, target, not (source.format.is_integer or source.format.is_depth))
                )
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
                clears.append((plane, self.values[number], sorted(set(rendering.layers) - done)))
                done.update(rendering.layers)
        rendering.begin(commands, clears)


destroys("vkDestroyRenderPass", "vkDestroyFramebuffer")


@entry
def vkCreateRenderPass(device: Device, info: Info) -> RenderPass:
    return RenderPass(device, info)


@entry
def vkCreateFramebuffer(device: Device, info: Info) -> Framebuffer:
    return Framebuffer(device, info)


@entry
def vkGetRenderAreaGranularity(_: Device, render_pass: RenderPass, granularity: Out) -> None:
    granularity.width = granularity.height = 1


@entry
def vkCmdBeginRenderPass(commands: CommandBuffer, info: Info, _: Any) -> None:
    commands.render_pass = PassInstance(info)
    commands.render_pass.begin_subpass(commands)


@entry
def vkCmdNextSubpass(commands: CommandBuffer, *_: Any) -> None:
    commands.rendering.end(commands)
    commands.render_pass.begin_subpass(commands)


@entry
def vkCmdEndRenderPass(commands: CommandBuffer, *_: Any) -> None:
    commands.rendering.end(commands)


also(vkCreateRenderPass, "vkCreateRenderPass2")
also(vkCmdBeginRenderPass, "vkCmdBeginRenderPass2")
also(vkCmdNextSubpass, "vkCmdNextSubpass2")
also(vkCmdEndRenderPass, "vkCmdEndRenderPass2")
