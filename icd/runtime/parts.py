"""State that a layer keeps for an object of a lower one, which need not know its type."""

from typing import TYPE_CHECKING, Generic, TypeVar

_Owner = TypeVar("_Owner")


class Part(Generic[_Owner]):
    """It is made at first need. Of two that threads make at once, one is dropped unreleased."""

    def __init__(self, owner: _Owner) -> None:
        pass

    def release(self) -> None:
        """Ends whatever would not end with the last reference to it."""


_Part = TypeVar("_Part")


class Parts(dict[type[Part[_Owner]], Part[_Owner]]):
    """`parts[Kind]` is the owner's one part of that kind."""

    def __init__(self, owner: _Owner) -> None:
        self.owner = owner

    def __missing__(self, kind: type[Part[_Owner]]) -> Part[_Owner]:
        return self.setdefault(kind, kind(self.owner))

    if TYPE_CHECKING:  # a method of our own would slow every command

        def __getitem__(self, kind: type[_Part]) -> _Part: ...

    def release(self) -> None:
        """The oldest goes first, and may still use the others."""
        for part in list(self.values()):
            part.release()
        self.clear()

    def close(self) -> None:
        """For an owner that ends. It is then freed at once, and not by the garbage collector."""
        self.release()
        del self.owner
