"""Binary layouts, declared once for kernels and for Python.

    class Span(Struct):
        first: u32
        items: Ptr[f32] = array(8)

A kernel holds a struct by reference. Python sees the same bytes through `new` and `view`.
"""

import ctypes
from collections.abc import Callable, MutableSequence
from typing import Any, ClassVar, NamedTuple, Self, TypeVar, cast

from ..process.memos import cache
from .types import Target, Type
from .values import Operand, Value, offset_by, size_of

_C_TYPES: dict[tuple[str, int], Any] = {
    ("f", 32): ctypes.c_float,
    ("f", 64): ctypes.c_double,
    ("p", 64): ctypes.c_uint64,
    ("b", 1): ctypes.c_bool,
    **{("i", bits): getattr(ctypes, f"c_int{bits}") for bits in (8, 16, 32, 64)},
    **{("u", bits): getattr(ctypes, f"c_uint{bits}") for bits in (8, 16, 32, 64)},
}


_Struct = TypeVar("_Struct", bound="Struct")
StructArray = MutableSequence  # of fixed length


class Field(NamedTuple):
    type: Target
    offset: int
    count: int  # type: ignore[assignment]  # of an array; 0 for a single value


def array(count: int) -> Any:
    """Makes a `Ptr[T]` field an array of `count` elements, stored in place."""
    return count


def alignment_of(target: Target) -> int:
    return int(target.element.size if isinstance(target, Type) else target.ALIGNMENT)


def _make_c_type(target: Target) -> Any:
    """The ctypes twin of a type or struct. Pointers become plain addresses."""
    if isinstance(target, Type):
        element = _C_TYPES[target.kind, target.bits]
        return element * target.count if target.count else element
    fields = [
        (name, c_type(field.type) * field.count if field.count else c_type(field.type))
        for name, field in target.FIELDS.items()
    ]
    return type(target.__name__, (ctypes.Structure,), {"_fields_": fields})


c_type: Callable[..., Any] = cache(_make_c_type)


class Struct:
    """Fields lie in order, each aligned to its element, as C would place them."""

    FIELDS: ClassVar[dict[str, Field]] = {}
    SIZE: ClassVar[int] = 0
    ALIGNMENT: ClassVar[int] = 1

    def __init_subclass__(cls) -> None:
        cls.FIELDS = dict(cls.FIELDS)
        end = cls.SIZE
        for name, type_ in cls.__annotations__.items():
            count = vars(cls).get(name, 0)
            stored = type_.target if count else type_
            alignment = alignment_of(stored)
            offset = end + -end % alignment
            cls.FIELDS[name] = Field(stored, offset, count)
            cls.ALIGNMENT = max(cls.ALIGNMENT, alignment)
            end = offset + size_of(stored) * max(count, 1)
        cls.SIZE = end + -end % cls.ALIGNMENT

    @classmethod
    def at(cls, base: Any, offset: Operand = 0) -> Self:
        """In a kernel: the struct that lies `offset` bytes after the pointer `base`."""
        return cast(Self, offset_by(base, offset, cls))

    @classmethod
    def new(cls, **fields: object) -> Self:
        """In Python: a zeroed struct in memory of its own."""
        instance: Self = c_type(cls)(**fields)
        return instance

    @classmethod
    def new_array(cls, count: int) -> "StructArray[Self]":
        """In Python: `count` zeroed structs in a row."""
        structs: StructArray[Self] = (c_type(cls) * count)()
        return structs

    @classmethod
    def view(cls, address: int) -> Self:
        """In Python: the struct at `address`, in place."""
        instance: Self = c_type(cls).from_address(address)
        return instance

    @classmethod
    def offset_of(cls, name: str) -> int:
        return cls.FIELDS[name].offset


def address_of(memory: Any) -> int:
    """In Python: where the result of `new`, `new_array` or `view` lies."""
    assert not isinstance(memory, Value)
    return ctypes.addressof(memory)


def duplicate(struct: _Struct) -> _Struct:
    """In Python: a copy of a struct, in memory of its own."""
    twin: Any = type(struct)
    return cast(_Struct, twin.from_buffer_copy(struct))


def overwrite(struct: Any, *fields: float) -> None:
    """In Python: sets a struct's first fields, in order, which is quicker than by name."""
    struct.__init__(*fields)
