"""SPIR-V types, and where their parts lie in memory."""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple, TypeVar

from ...bvh.tracing.query import Query
from ...language import Type, boolean, u8, u32, u64
from ...limits import LANES
from ...process.memos import cached_property
from ..errors import ShaderError
from .trees import Nested

_Leaf = TypeVar("_Leaf")

MAX_LEAVES = 1 << 16  # scalars in one value
_REGISTER_LEAVES = 64


def is_coherent(decorations: Mapping[str, int]) -> bool:
    """Whether other threads may watch or change it while the shader runs."""
    return "Coherent" in decorations or "Volatile" in decorations


class MatrixLayout(NamedTuple):
    stride: int
    row_major: bool


class ImageKind(NamedTuple):
    dimension: str  # the name of a Dim
    arrayed: bool


class Shape:
    """A SPIR-V type. `kind` is its instruction's name, less "OpType".

    A value of a scalar type is one leaf; that of a composite is a list of its parts' values.
    """

    leaf: Type  # the kernel type of a scalar; integers are all unsigned
    signed = False
    is_block = False  # a struct that is a whole buffer
    is_untyped = False  # a pointer that each use gives a type
    is_packed = False  # a pointer to shared memory whose layout the module leaves open
    is_cooperative = False  # a vector that is one lane's column of a square matrix
    is_sampled = False  # an image that is no storage image
    element: "Shape"  # of a vector, matrix or array; what a pointer points at; a sampled image's
    count = 0
    room = 0  # of an array whose memory holds more elements than its type says
    stride: int | None = None
    storage = ""
    image: ImageKind
    _packed: "Shape | None" = None

    def __init__(self, kind: str, **details: object) -> None:
        self.kind = kind
        self.members: list[Shape] = []
        self.decorations: list[dict[str, int]] = []  # of each member
        vars(self).update(details)
        self.depth: int = 0  # of the arrays and structs in it, itself included
        if kind in ("Array", "RuntimeArray", "Struct"):
            inner = self.members if kind == "Struct" else [self.element]
            self.depth = 1 + max((each.depth for each in inner), default=0)

    @property
    def is_composite(self) -> bool:
        return self.kind in ("Vector", "Matrix", "Array", "RuntimeArray", "Struct")

    @property
    def is_opaque(self) -> bool:
        """Then it lives in a struct that holds all lanes, and is never a value."""
        return self.kind == "RayQueryKHR"

    @property
    def is_descriptor(self) -> bool:
        return self.kind in ("Image", "Sampler", "AccelerationStructureKHR", "BufferEXT")

    @property
    def lists_buffers(self) -> bool:
        return self.kind in ("Array", "RuntimeArray") and self.element.is_block

    @property
    def scalar(self) -> "Shape":
        return self.element.scalar if self.kind in ("Vector", "Matrix") else self

    @property
    def parts(self) -> list["Shape"]:
        if self.members or self.kind == "Struct":
            return self.members
        if self.leaf_count > MAX_LEAVES:
            raise ShaderError(f"a value of {self.leaf_count} scalars is too large to handle whole")
        return [self.element] * self.count

    def part(self, index: int) -> "Shape":
        return self.members[index] if self.kind == "Struct" else self.element

    @cached_property
    def leaf_count(self) -> int:
        if self.kind == "Struct":
            return sum(member.leaf_count for member in self.members)
        return self.count * self.element.leaf_count if self.is_composite else 1

    @property
    def is_large(self) -> bool:
        """Then it is better off in memory than in registers."""
        return self.leaf_count > _REGISTER_LEAVES

    @cached_property
    def fits_registers(self) -> bool:
        parts = (
            self.members if self.kind == "Struct" else [self.element] if self.is_composite else []
        )
        return not (self.is_large or self.is_opaque) and all(part.fits_registers for part in parts)

    @cached_property
    def has_coherent_part(self) -> bool:
        if self.kind == "Struct":
            inner = (member.has_coherent_part for member in self.members)
            return any(map(is_coherent, self.decorations)) or any(inner)
        return self.is_composite and self.element.has_coherent_part

    def build(self, make: Callable[[Type], _Leaf]) -> Nested[_Leaf]:
        """A value whose leaves `make` gives, in order, from their kernel types."""
        return (
            [part.build(make) for part in self.parts]
            if self.is_composite or self.members
            else make(self.leaf)
        )

    @cached_property
    def stored(self) -> Type:
        """The kernel type of a leaf in memory."""
        return u32 if self.leaf is boolean else self.leaf

    @cached_property
    def alignment(self) -> int:
        if self.members or self.kind == "Struct":
            return max((member.alignment for member in self.members), default=1)
        return self.element.alignment if self.is_composite else min(self.size, 8)

    @cached_property
    def offsets(self) -> list[int]:
        """Of a struct's members: as decorated, or else packed."""
        offsets, end = [], 0
        for index, member in enumerate(self.members):
            decorated = self.decorations[index] if self.decorations else {}
            offsets.append(decorated.get("Offset", end + -end % member.alignment))
            end = offsets[-1] + member.size
        return offsets

    @cached_property
    def size(self) -> int:
        if self.members or self.kind == "Struct":
            ends = (at + member.size for at, member in zip(self.offsets, self.members, strict=True))
            end = max(ends, default=0)
            return end + -end % self.alignment
        if self.is_composite:
            return self.count * (self.stride or self.element.size)
        return int(Query.SIZE // LANES if self.is_opaque else self.stored.size)

    def reach(self, matrix: MatrixLayout | None = None) -> int:
        """Past its last byte. Unlike `size`, it heeds the layout of matrices."""
        if self.kind == "Struct":
            members = enumerate(self.members)
            ends = (self.offsets[at] + each.reach(self.member_layout(at)) for at, each in members)
            return max(ends, default=0)
        if self.is_composite:
            return (self.count - 1) * self.step(matrix) + self.element.reach(matrix)
        return self.size

    def step(self, matrix: MatrixLayout | None) -> int:
        """The distance between the elements of a vector, matrix or array."""
        if matrix and self.kind == "Matrix":
            return self.scalar.size if matrix.row_major else matrix.stride
        if matrix and self.kind == "Vector" and matrix.row_major:
            return matrix.stride
        return self.stride or self.element.size

    def member_layout(self, index: int) -> MatrixLayout | None:
        decorated = self.decorations[index] if self.decorations else {}
        if "MatrixStride" not in decorated:
            return None
        inner = self.members[index]
        while inner.kind in ("Array", "RuntimeArray"):
            inner = inner.element
        layout = MatrixLayout(decorated["MatrixStride"], "RowMajor" in decorated)
        return layout if inner.kind == "Matrix" else None

    def leaves(
        self, matrix: MatrixLayout | None = None, at: int = 0
    ) -> Iterator[tuple[int, "Shape"]]:
        """The offset and type of each scalar, in the order of `build`."""
        if self.members or self.kind == "Struct":
            for index, member in enumerate(self.members):
                yield from member.leaves(self.member_layout(index), at + self.offsets[index])
        elif self.is_composite:
            for index, part in enumerate(self.parts):
                yield from part.leaves(matrix, at + index * self.step(matrix))
        else:
            yield at, self

    def packed(self) -> "Shape":
        """The one twin of this type without its layout, which only counts in buffers."""
        if self._packed is None:
            if self.kind == "Struct":
                twin = Shape("Struct", members=[member.packed() for member in self.members])
            elif self.kind in ("Array", "RuntimeArray"):
                twin = Shape(self.kind, element=self.element.packed(), count=self.count)
            else:
                twin = self
            self._packed = twin._packed = twin
        return self._packed


VOID = Shape("Void")  # also of an instruction that has no result
BYTE, WORD, ADDRESS = (Shape("Int", leaf=each) for each in (u8, u32, u64))


def pointer_shape(storage: str, target: Shape | None) -> Shape:
    """As data, a physical pointer is an address, and any other a base, an offset and a limit."""
    if storage == "PhysicalStorageBuffer":
        return Shape("Pointer", storage=storage, element=target, leaf=u64)
    return Shape("Pointer", storage=storage, element=target, members=[ADDRESS, WORD, WORD])
