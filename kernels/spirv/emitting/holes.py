"""Keeps shaders from leaving anything in the unbound parts of sparse resources."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from ...images.tiles import forget_writes, in_holes
from ...language import Mask8, inline, mask_bits, spill, u64x8, unlikely
from ..reading.trees import Leaf, Mask
from .lanes import only_if

if TYPE_CHECKING:
    from ..stages.stage import Stage


def undo_writes(
    stage: "Stage", addresses: Callable[[], Leaf], size: Leaf | int, mask: Mask
) -> None:
    """Follows a store, so that the usual path only looks whether there are any holes."""
    if stage.options.heeds_holes:
        with only_if(unlikely(holes := stage.report.holes)):
            forget_writes(holes, spill(u64x8(addresses())), size, mask_bits(mask))


@inline
def lanes_in_holes(stage: "Stage", addresses: Leaf, mask: Mask) -> Mask:
    if stage.options.heeds_holes and unlikely(stage.report.holes):
        return in_holes(stage.report.holes, addresses, mask)
    return Mask8(False)
