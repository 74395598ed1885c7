"""Kernels that serve a command before it reaches Python, for those that come by the million.

shim/generators/bridge.py lists the commands that can have one.
"""

from ...kernels.language import Struct, address_of
from ...kernels.language.library import Exported
from ...kernels.process.lifetime import keep_forever
from ...shim._bridge import lib
from ...shim.commands import Command
from ...shim.registry import COMMANDS


def open_shortcut(name: str, kernel: Exported, context: Struct) -> None:
    """The kernel takes the context and the command's arguments. It gives 0 to pass them on."""
    number = Command(*COMMANDS[name]).number
    lib.open_shortcut(number, kernel.address(), address_of(keep_forever(context)))
