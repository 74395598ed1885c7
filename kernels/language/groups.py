"""Several values as one, so that a native function can take or return them all in registers."""

from collections.abc import Sequence

from .types import Type
from .values import Value, coerce, emit


class Group(Type):
    """`length` values of the type `member`."""

    def __init__(self, member: Type, length: int) -> None:
        super().__init__("g", member.size * length * 8)
        self.member, self.length = member, length
        self.ir = "{" + ", ".join([member.ir] * length) + "}"

    def pack(self, values: Sequence[Value]) -> Value:
        """Any members after these stay unused."""
        group = unused(self)
        for index, value in enumerate(values):
            group = emit(self, f"insertvalue {group}, {coerce(value, self.member)}, {index}")
        return group

    def unpack(self, group: Value) -> list[Value]:
        return [emit(self.member, f"extractvalue {group}, {at}") for at in range(self.length)]


def unused(type_: Type) -> Value:
    """An argument that the callee does not look at. It costs no instruction."""
    return Value(type_, "poison")
