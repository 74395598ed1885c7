"""Gives a reason when a program looks at the device, and ends without using it."""

from ...shim.structs import Chained


def note_look(query: Chained | None = None) -> None:
    """The program has listed the device, or asked about the structs in a chain."""
