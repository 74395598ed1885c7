"""What the registry says of each command."""

from typing import NamedTuple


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
    lines: str  # one for each parameter, which few commands are ever asked for

    @property
    def parameters(self) -> list[Parameter]:
        rows = map(str.split, self.lines.splitlines())
        return [Parameter(kind, int(at), int(count_at), name) for kind, at, count_at, name in rows]

    @property
    def is_of_device(self) -> bool:
        return self.owner in ("VkDevice", "VkQueue", "VkCommandBuffer")
