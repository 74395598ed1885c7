"""The types of the kernel language: scalars, SIMD vectors and pointers.

Each type exists once, so `is` compares them. The front end checks kernels when it compiles
them; to mypy every one of these types is `Any`, and `Value` is a value of whichever type.
"""

import struct
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Union

if TYPE_CHECKING:
    from .structs import Struct
    from .values import Operand, Value

Target = Union["Type", type["Struct"]]  # what a pointer can point at
Kind = str  # "f" float, "i" signed, "u" unsigned, "b" truth value, "p" pointer


class KernelError(TypeError):
    """A kernel uses the language wrongly."""


class Type:
    """A scalar, or with `count` above 0 a vector. Calling a type converts to it."""

    construct: ClassVar[Callable[["Type", Sequence["Operand"]], "Value"]]  # set by values.py

    def __init__(self, kind: Kind, bits: int, count: int = 0, target: Any = None) -> None:
        self.kind, self.bits, self.count, self.target = kind, bits, count, target
        self.size = max(bits * max(count, 1) // 8, 1)
        self.element: Type = number(kind, bits) if count else self
        if kind == "p":
            self.ir, self.suffix = "ptr", "p0"
        elif count:
            self.ir = f"<{count} x {self.element.ir}>"
            self.suffix = f"v{count}{self.element.suffix}"
        elif kind == "f":
            self.ir, self.suffix = {16: "half", 32: "float", 64: "double"}[bits], f"f{bits}"
        else:
            self.ir = self.suffix = f"i{bits}"

    def __repr__(self) -> str:
        if self.kind == "p":
            return f"Ptr[{getattr(self.target, '__name__', self.target)}]"
        return f"{self.kind}{self.bits}" + (f"x{self.count}" if self.count else "")

    def __call__(self, *parts: "Operand") -> "Value":
        return self.construct(parts)

    def lanes(self, count: int) -> "Type":
        """The same element, `count` times; 0 gives the scalar."""
        return self if count == self.count else number(self.kind, self.bits, count)

    def of(self, kind: Kind, bits: int = 0) -> "Type":
        """The same number of lanes, with another element."""
        return number(kind, bits or self.bits, self.count)

    def literal(self, constant: float) -> str:
        """A Python number in LLVM's notation, repeated in every lane of a vector."""
        if self.count:
            return f"splat ({self.element.ir} {self.element.literal(constant)})"
        if self.kind == "p":
            return f"inttoptr (i64 {constant} to ptr)" if constant else "null"
        if self.kind == "b":
            return "true" if constant else "false"
        if self.kind != "f":
            if isinstance(constant, float):
                raise KernelError(f"{constant} is no {self}")
            return str(constant & ((1 << self.bits) - 1))
        if self.bits == 16:
            return "0xH" + struct.pack(">e", constant).hex()
        if self.bits == 32:
            (constant,) = struct.unpack("f", struct.pack("f", constant))
        return "0x" + struct.pack(">d", constant).hex()


_numbers: dict[tuple[Kind, int, int], Type] = {}
_pointers: dict[Target, Type] = {}


def number(kind: Kind, bits: int, count: int = 0) -> Type:
    key = (kind, bits, count)
    return _numbers.get(key) or _numbers.setdefault(key, Type(kind, bits, count))


def pointer_to(target: Target) -> Type:
    return _pointers.get(target) or _pointers.setdefault(target, Type("p", 64, target=target))


class _PointerSyntax:
    def __getitem__(self, target: Target) -> Type:
        return pointer_to(target)


Ptr: Any = _PointerSyntax()

boolean: Any = number("b", 1)
i8: Any = number("i", 8)
i16: Any = number("i", 16)
i32: Any = number("i", 32)
i64: Any = number("i", 64)
u8: Any = number("u", 8)
u16: Any = number("u", 16)
u32: Any = number("u", 32)
u64: Any = number("u", 64)
f16: Any = number("f", 16)
f32: Any = number("f", 32)
f64: Any = number("f", 64)

f32x4: Any = f32.lanes(4)
f32x8: Any = f32.lanes(8)
f64x4: Any = f64.lanes(4)
f64x8: Any = f64.lanes(8)
i32x4: Any = i32.lanes(4)
i32x8: Any = i32.lanes(8)
i64x8: Any = i64.lanes(8)
u8x8: Any = u8.lanes(8)
u16x8: Any = u16.lanes(8)
u32x4: Any = u32.lanes(4)
u32x8: Any = u32.lanes(8)
u64x8: Any = u64.lanes(8)
Mask8: Any = boolean.lanes(8)
Address: Any = Ptr[u8]
