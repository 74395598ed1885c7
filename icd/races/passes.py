"""Render pass objects: their dependencies, layout transitions, loads and stores."""

from collections.abc import Iterator
from typing import NamedTuple, TypeVar, cast
from weakref import WeakKeyDictionary

from ...shim import vk
from ...shim.structs import (
    Chained,
    VkAttachmentDescription,
    VkAttachmentDescription2,
    VkAttachmentDescriptionStencilLayout,
    VkAttachmentReferenceStencilLayout,
    VkMemoryBarrier2,
    VkRenderPassBeginInfo,
    VkRenderPassCreateInfo,
    VkRenderPassCreateInfo2,
    VkSubpassDependency,
    VkSubpassDependency2,
    VkSubpassDescription,
    VkSubpassDescription2,
    VkSubpassDescriptionDepthStencilResolve,
)
from ..devices.device import Device
from ..execution.commands import CommandBuffer
from ..graphics.passes import Begun, PassInstance, Reference, RenderPass
from ..graphics.rendering import Recorded, Rendering, under_way
from ..runtime.dispatch import after
from ..runtime.objects import required
from ..runtime.parts import Part
from ..runtime.structs import extension
from .attachments import Operation, begin_subpass, end_subpass
from .barriers import Barrier, masks_of, pass_barriers
from .footprints import Span
from .scopes import stages
from .texels import layer_spans
from .tracks import Subpass, Track, note

_Struct = TypeVar("_Struct")
Aspect = tuple[int, bool]  # an attachment's number, and whether it is the stencil
_EXTERNAL = vk.SUBPASS_EXTERNAL
_WRITES = vk.ACCESS_COLOR_ATTACHMENT_WRITE_BIT | vk.ACCESS_DEPTH_STENCIL_ATTACHMENT_WRITE_BIT
_READS = (
    vk.ACCESS_INPUT_ATTACHMENT_READ_BIT
    | vk.ACCESS_COLOR_ATTACHMENT_READ_BIT
    | vk.ACCESS_DEPTH_STENCIL_ATTACHMENT_READ_BIT
)
_IMPLICIT_START = Barrier(0, stages("ALL_COMMANDS"), 0, _READS | _WRITES)
_IMPLICIT_END = Barrier(stages("ALL_COMMANDS"), 0, _WRITES, 0)
# No stage follows the implicit dependency, yet programs order the last transitions by a barrier
# after the stores, and GPUs let them.
_STORING = stages("COLOR_ATTACHMENT_OUTPUT", "LATE_FRAGMENT_TESTS")


class Life(NamedTuple):
    """Of one aspect of an attachment."""

    load: int
    store: int
    initial: int
    final: int
    layouts: dict[int, int]  # by the subpasses that use it


class Plan(NamedTuple):
    lives: dict[Aspect, Life]
    barriers: list[tuple[int, int, Barrier]]  # each after its two subpasses


_plans: WeakKeyDictionary[RenderPass, Plan] = WeakKeyDictionary()


def _chained(given: object, kind: type[_Struct]) -> _Struct | None:
    """The structs of Vulkan 1.0 have no chain."""
    return extension(cast(Chained, given), kind) if hasattr(given, "pNext") else None


def _references(given: VkSubpassDescription | VkSubpassDescription2) -> Iterator[Reference]:
    listed = [
        (given.pInputAttachments, given.inputAttachmentCount),
        (given.pColorAttachments, given.colorAttachmentCount),
        (given.pResolveAttachments, given.colorAttachmentCount),
        (given.pDepthStencilAttachment, 1),
    ]
    for references, count in listed:
        yield from (references[index] for index in range(count if references else 0))
    resolve = _chained(given, VkSubpassDescriptionDepthStencilResolve)
    if resolve and resolve.pDepthStencilResolveAttachment:
        yield resolve.pDepthStencilResolveAttachment


def _lives(given: VkAttachmentDescription | VkAttachmentDescription2) -> tuple[Life, Life]:
    ends = given.initialLayout, given.finalLayout
    apart = _chained(given, VkAttachmentDescriptionStencilLayout)
    stencil_ends = (apart.stencilInitialLayout, apart.stencilFinalLayout) if apart else ends
    stencil = Life(given.stencilLoadOp, given.stencilStoreOp, *stencil_ends, {})
    return Life(given.loadOp, given.storeOp, *ends, {}), stencil


def _barrier(given: VkSubpassDependency | VkSubpassDependency2) -> Barrier:
    wide = _chained(given, VkMemoryBarrier2)
    return masks_of(wide or cast(VkMemoryBarrier2, given))  # whose masks have the same names


@after("vkCreateRenderPass", "vkCreateRenderPass2")
def _created(
    _: Device, info: VkRenderPassCreateInfo | VkRenderPassCreateInfo2, render_pass: RenderPass
) -> None:
    lives = {
        (number, bool(stencil)): life
        for number in range(info.attachmentCount)
        for stencil, life in enumerate(_lives(info.pAttachments[number]))
    }
    for subpass in range(info.subpassCount):
        for each in _references(info.pSubpasses[subpass]):
            if each.attachment != vk.ATTACHMENT_UNUSED:
                apart = _chained(each, VkAttachmentReferenceStencilLayout)
                lives[each.attachment, False].layouts[subpass] = each.layout
                lives[each.attachment, True].layouts[subpass] = (
                    apart.stencilLayout if apart else each.layout
                )
    dependencies = (info.pDependencies[index] for index in range(info.dependencyCount))
    barriers = [(each.srcSubpass, each.dstSubpass, _barrier(each)) for each in dependencies]
    _plans[render_pass] = Plan(lives, [each for each in barriers if each[0] != each[1]])


def _begin(track: Track, number: int, rendering: Rendering, loads: list[Operation]) -> None:
    instance = track.suspended.instance if number and track.suspended else object()
    begin_subpass(track, Subpass(instance, number), rendering, loads)


class _Walk(Part[CommandBuffer]):
    """Through the render pass instance that is being recorded."""

    plan: Plan
    instance: PassInstance
    subpass: int

    def lives(self) -> Iterator[tuple[Aspect, Life]]:
        return (
            (aspect, life)
            for aspect, life in self.plan.lives.items()
            if self.instance.plane(*aspect)
        )

    def spans(self, aspect: Aspect) -> tuple[Span, ...]:
        view = self.instance.views[aspect[0]]
        levels = [plane[0] for plane in view.planes if plane[0].format.is_stencil == aspect[1]]
        return layer_spans(view.image, levels, view.first, min(view.count, self.instance.layers))

    def operations(self, commands: CommandBuffer, loads: bool) -> list[Operation]:
        layers, pick = under_way(commands.parts[Recorded].rendering).layers, min if loads else max
        return [
            Operation(plane, life.load if loads else life.store, layers)
            for aspect, life in self.lives()
            if pick(life.layouts, default=None) == self.subpass
            and (plane := self.instance.plane(*aspect))
        ]

    def _implicit(
        self, barrier: Barrier, source: int, target: int, aspect: Aspect
    ) -> list[Barrier]:
        is_given = any(each[:2] == (source, target) for each in self.plan.barriers)
        return [] if is_given else [barrier._replace(spans=self.spans(aspect))]

    def enter(self, commands: CommandBuffer, name: str) -> None:
        """A dependency is taken to hold for all that is before its subpass, and all after."""
        now, changed = self.subpass, list[Span]()
        barriers = [each for _, target, each in self.plan.barriers if target == now]
        for aspect, life in self.lives():
            last = max((each for each in life.layouts if each < now), default=None)
            layout = life.initial if last is None else life.layouts[last]
            if life.layouts.get(now, layout) != layout:
                changed += self.spans(aspect)
                if last is None:
                    barriers += self._implicit(_IMPLICIT_START, _EXTERNAL, now, aspect)
        note(commands, name, pass_barriers, barriers, None, changed)
        rendering, loads = (
            under_way(commands.parts[Recorded].rendering),
            self.operations(commands, True),
        )
        note(commands, name, _begin, now, rendering, loads)
        self.ending = rendering, self.operations(commands, False)

    def leave(self, commands: CommandBuffer, name: str) -> None:
        barriers = [each for _, target, each in self.plan.barriers if target == _EXTERNAL]
        changed: list[Span] = []
        for aspect, life in self.lives():
            if life.layouts and life.layouts[last := max(life.layouts)] != life.final:
                changed += self.spans(aspect)
                barriers += self._implicit(_IMPLICIT_END, last, _EXTERNAL, aspect)
        note(commands, name, pass_barriers, barriers, None, changed, _STORING)


@after("vkCmdBeginRenderPass", "vkCmdBeginRenderPass2")
def _begun(commands: CommandBuffer, info: VkRenderPassBeginInfo, _: object) -> None:
    walk = commands.parts[_Walk]
    if instance := commands.parts[Begun].instance:
        walk.plan, walk.instance, walk.subpass = (
            _plans[required(RenderPass, info.renderPass)],
            instance,
            0,
        )
        walk.enter(commands, "vkCmdBeginRenderPass")


@after("vkCmdNextSubpass", "vkCmdNextSubpass2")
def _went_on(commands: CommandBuffer, *_: object) -> None:
    walk = commands.parts[_Walk]
    note(commands, "vkCmdNextSubpass", end_subpass, *walk.ending)
    walk.subpass += 1
    walk.enter(commands, "vkCmdNextSubpass")


@after("vkCmdEndRenderPass", "vkCmdEndRenderPass2")
def _ended(commands: CommandBuffer, *_: object) -> None:
    walk = commands.parts[_Walk]
    note(commands, "vkCmdEndRenderPass", end_subpass, *walk.ending)
    walk.leave(commands, "vkCmdEndRenderPass")
