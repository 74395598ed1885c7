"""What the registry says of each command."""

from typing import NamedTuple

from .registry import COMMANDS


class Parameter(NamedTuple):
    kind: str  # how it reaches Python: value, object(s), array, bytes, required or created
    position: int
    count_position: int  # of an array's length
    name: str


class Command(NamedTuple):
    original: str  # the command that it is an alias of, or else itself
    number: int  # among the bridge's entries
    owner: str  # the type of its first parameter
    result: str
    origins: tuple[str, ...]  # the extensions that bring it, or a version such as "1.2"
    rows: tuple[tuple[str, int, int, str], ...]

    @property
    def parameters(self) -> list[Parameter]:
        return list(map(Parameter._make, self.rows))

    @property
    def is_of_device(self) -> bool:
        return self.owner in ("VkDevice", "VkQueue", "VkCommandBuffer")


def command_named(name: str) -> Command | None:
    return Command._make(COMMANDS[name]) if name in COMMANDS else None
