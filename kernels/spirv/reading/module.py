"""Reads a SPIR-V module: its types, constants, variables and the raw blocks of its functions."""

from array import array
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple, cast

from ...language import boolean, u64
from ...language.types import number
from ...limits import MAX_VECTOR_COMPONENTS
from ...ray_tracing.frames import HIT_OBJECT_WORDS
from ..errors import ShaderError
from . import support
from .constants import evaluate
from .grammar import TERMINATORS, name_in, split_operands
from .tables import (
    CAPABILITIES,
    DECORATIONS,
    DIMENSIONS,
    EXECUTION_MODELS,
    EXECUTION_MODES,
    MAGIC,
    OPCODES,
    STORAGE_CLASSES,
)
from .trees import Bits
from .types import ADDRESS, WORD, ImageKind, Shape, is_coherent, pointer_shape


class Raw(NamedTuple):
    op: str
    words: list[int]  # after the first


class Constant(NamedTuple):
    shape: Shape
    bits: Bits | None  # None for zeros that are too many to spell out


IGNORED = frozenset(
    (
        *("Nop", "Source", "SourceContinued", "SourceExtension", "MemberName", "ModuleProcessed"),
        *("Line", "NoLine", "ExtInstWithForwardRefsKHR"),  # debug information
        *(
            "Extension",
            "MemoryModel",
            "DecorationGroup",
            "TypeFunction",
        ),  # implied by what uses them
    )
)


class Variable(NamedTuple):
    pointer: Shape
    initializer: int | None


class Function(NamedTuple):
    result: Shape
    parameters: dict[int, Shape]
    blocks: dict[int, list[Raw]]  # by label, the entry first


class EntryPoint(NamedTuple):
    function: int
    interface: list[int]
    modes: dict[str, list[int]]  # the operands of one that is repeated follow one another


def read_string(words: list[int]) -> tuple[str, list[int]]:
    """A literal string, and the words after it."""
    text = array("I", words).tobytes().split(b"\0")[0]
    return text.decode(errors="replace"), words[len(text) // 4 + 1 :]


def _instructions(code: bytes) -> Iterator[Raw]:
    if len(code) < 20 or len(code) % 4:
        raise ShaderError(f"{len(code)} bytes cannot be a SPIR-V module")
    words = array("I", code).tolist()
    if words[0] != MAGIC:
        raise ShaderError(f"the module starts with {words[0]:#010x}, not SPIR-V's magic number")
    at = 5
    while at < len(words):
        length, opcode = words[at] >> 16, words[at] & 0xFFFF
        if not 0 < length <= len(words) - at:
            raise ShaderError(f"the instruction at word {at} has an impossible length of {length}")
        if opcode not in OPCODES:
            raise ShaderError(f"the instruction at word {at} has the unknown opcode {opcode}")
        yield Raw(OPCODES[opcode], words[at + 1 : at + length])
        at += length


class Module:
    def __init__(self, code: bytes, specialization: Mapping[int, bytes]) -> None:
        self.specialization = specialization
        self.shapes: dict[int, Shape] = {}
        self.constants: dict[int, Constant] = {}
        self.variables: dict[int, Variable] = {}
        self.functions: dict[int, Function] = {}
        self.entry_points: dict[tuple[str, str], EntryPoint] = {}
        self.decorations: dict[int, dict[str, int]] = defaultdict(dict)
        self.member_decorations: dict[tuple[int, int], dict[str, int]] = defaultdict(dict)
        self.strings: dict[int, str] = {}  # also the names of extended instruction sets
        self.names: dict[int, str] = {}
        self.debug_info: dict[int, list[int]] = {}  # non-semantic instructions outside functions
        # Why an id cannot be used. Another entry point may be its only user.
        self.refusals: dict[int, str] = {}
        self.has_coherent_memory = False
        self.stream = _instructions(code)
        for op, words in self.stream:
            if op not in IGNORED:
                handler = getattr(self, f"read_{op}", None)
                if handler is None:
                    raise ShaderError(f"Op{op} is not supported")
                handler(*words)
                if self.refusals and (op.startswith("Type") or op == "Variable"):
                    self._inherit_refusals(op, words)

    def _inherit_refusals(self, op: str, words: list[int]) -> None:
        result, rest = (words[1], words[:1]) if op == "Variable" else (words[0], words[1:])
        for part in split_operands(op, rest)[0] if op != "Variable" else rest:
            if part in self.refusals:
                self.refusals[result] = self.refusals[part]

    def number(self, id_: int) -> int:
        """The bits of a scalar constant."""
        bits = self.constants[id_].bits if id_ in self.constants else None
        if not isinstance(bits, int):
            raise ShaderError("an operand that must be a scalar constant is none")
        return bits

    # Annotations

    def read_Capability(self, capability: int) -> None:
        support.CAPABILITIES.require(name_in(CAPABILITIES, capability))

    def read_String(self, result: int, *words: int) -> None:
        self.strings[result] = read_string(list(words))[0]

    read_ExtInstImport = read_String

    def read_Name(self, target: int, *words: int) -> None:
        self.names[target] = read_string(list(words))[0]

    def read_ExtInst(self, _: int, result: int, *words: int) -> None:
        self.debug_info[result] = list(words)

    def read_EntryPoint(self, model: int, function: int, *words: int) -> None:
        name, interface = read_string(list(words))
        self.entry_points[EXECUTION_MODELS.get(model, ""), name] = EntryPoint(
            function, interface, {}
        )

    def read_ExecutionMode(self, function: int, mode: int, *operands: int) -> None:
        for entry in self.entry_points.values():
            if entry.function == function:
                entry.modes.setdefault(name_in(EXECUTION_MODES, mode), []).extend(operands)

    read_ExecutionModeId = read_ExecutionMode

    def read_Decorate(self, target: int, decoration: int, value: int = 0, *_: int) -> None:
        self.decorations[target][self._decoration(target, decoration)] = value

    read_DecorateId = read_DecorateString = read_Decorate

    def read_MemberDecorate(
        self, target: int, member: int, decoration: int, value: int = 0, *_: int
    ) -> None:
        self.member_decorations[target, member][self._decoration(target, decoration)] = value

    read_MemberDecorateString = read_MemberDecorate

    def _decoration(self, target: int, number: int) -> str:
        name = name_in(DECORATIONS, number)
        self.has_coherent_memory |= is_coherent({name: 0})
        if refusal := support.DECORATIONS.refusal(name):
            self.refusals[target] = refusal
        return name

    def read_GroupDecorate(self, group: int, *targets: int) -> None:
        if group in self.refusals:
            self.refusals |= dict.fromkeys(targets, self.refusals[group])
        for target in targets:
            self.decorations[target].update(self.decorations[group])

    def read_GroupMemberDecorate(self, group: int, *pairs: int) -> None:
        if group in self.refusals:
            self.refusals |= dict.fromkeys(pairs[::2], self.refusals[group])
        for target, member in zip(pairs[::2], pairs[1::2], strict=True):
            self.member_decorations[target, member].update(self.decorations[group])

    # Types

    def read_TypeVoid(self, result: int) -> None:
        self.shapes[result] = Shape("Void")

    def read_TypeBool(self, result: int) -> None:
        self.shapes[result] = Shape("Bool", leaf=boolean)

    def read_TypeInt(self, result: int, bits: int, signed: int) -> None:
        if bits not in (8, 16, 32, 64):
            raise ShaderError(f"integers of {bits} bits are not supported")
        self.shapes[result] = Shape("Int", leaf=number("u", bits), signed=bool(signed))

    def read_TypeFloat(self, result: int, bits: int, *encoding: int) -> None:
        if bits not in (16, 32, 64) or encoding:
            raise ShaderError(f"this kind of {bits}-bit float is not supported")
        self.shapes[result] = Shape("Float", leaf=number("f", bits))

    def read_TypeVector(self, result: int, element: int, count: int) -> None:
        if self.shapes[element].is_composite or not 1 <= count <= MAX_VECTOR_COMPONENTS:
            message = f"a vector has 1 to {MAX_VECTOR_COMPONENTS} scalars, not {count} of the kind"
            raise ShaderError(f"{message} {self.shapes[element].kind}")
        self.shapes[result] = Shape("Vector", element=self.shapes[element], count=count)

    def read_TypeVectorIdEXT(self, result: int, element: int, count: int) -> None:
        self.read_TypeVector(result, element, self.number(count))

    def read_TypeMatrix(self, result: int, element: int, count: int) -> None:
        column = self.shapes[element]
        if column.kind != "Vector" or not (2 <= count <= 4 and 2 <= column.count <= 4):
            raise ShaderError(f"a matrix cannot have {count} columns of {column.count} rows")
        self.shapes[result] = Shape("Matrix", element=column, count=count)

    def read_TypeArray(self, result: int, element: int, length: int | None = None) -> None:
        self.shapes[result] = Shape(
            "Array" if length else "RuntimeArray",
            element=self.shapes[element],
            count=self.number(length) if length else 0,
            stride=self.decorations[result].get("ArrayStride"),
        )

    read_TypeRuntimeArray = read_TypeArray

    def read_TypeStruct(self, result: int, *members: int) -> None:
        self.shapes[result] = Shape(
            "Struct",
            is_block="Block" in self.decorations[result],
            members=[self.shapes[member] for member in members],
            decorations=[self.member_decorations[result, index] for index in range(len(members))],
        )

    def read_TypeForwardPointer(self, result: int, storage: int) -> None:
        self.shapes[result] = pointer_shape(STORAGE_CLASSES[storage], None)

    def read_TypePointer(self, result: int, storage: int, target: int) -> None:
        if storage not in STORAGE_CLASSES:
            raise ShaderError(f"there is no storage class {storage}")
        shape = self.shapes.setdefault(result, pointer_shape(STORAGE_CLASSES[storage], None))
        shape.element = self.shapes[target]
        shape.stride = self.decorations[result].get("ArrayStride")

    def read_TypeImage(
        self, result: int, sampled: int, dimension: int, _: int, arrayed: int, *__: int
    ) -> None:
        image = ImageKind(name_in(DIMENSIONS, dimension), bool(arrayed))
        self.shapes[result] = Shape("Image", leaf=u64, element=self.shapes[sampled], image=image)

    def read_TypeSampler(self, result: int) -> None:
        self.shapes[result] = Shape("Sampler", leaf=u64)

    def read_TypeSampledImage(self, result: int, image: int) -> None:
        self.shapes[result] = Shape(
            "SampledImage", members=[ADDRESS] * 2, element=self.shapes[image]
        )

    def read_TypeAccelerationStructureKHR(self, result: int) -> None:
        self.shapes[result] = Shape("AccelerationStructureKHR", leaf=u64)

    def read_TypeRayQueryKHR(self, result: int) -> None:
        self.shapes[result] = Shape("RayQueryKHR")

    def read_TypeHitObjectNV(self, result: int) -> None:
        self.shapes[result] = Shape("Array", element=WORD, count=HIT_OBJECT_WORDS)

    read_TypeHitObjectEXT = read_TypeHitObjectNV

    # Constants and variables

    def read_Constant(self, type_: int, result: int, *words: int) -> None:
        shape, data = self.shapes[type_], array("I", words).tobytes()
        data = self.specialization.get(self.decorations[result].get("SpecId", -1), data)
        value = int.from_bytes(data, "little")
        self.constants[result] = Constant(
            shape,
            int(value != 0) if shape.leaf is boolean else value % (1 << shape.leaf.bits),
        )

    def read_ConstantTrue(self, type_: int, result: int) -> None:
        self.read_Constant(type_, result, 1)

    read_SpecConstant = read_ConstantFalse = read_SpecConstantFalse = read_Constant
    read_SpecConstantTrue = read_ConstantTrue

    def read_ConstantComposite(self, type_: int, result: int, *parts: int) -> None:
        bits = [cast(Bits, self.constants[part].bits) for part in parts]
        self.constants[result] = Constant(self.shapes[type_], bits)

    read_SpecConstantComposite = read_ConstantComposite

    def read_ConstantCompositeReplicateEXT(self, type_: int, result: int, part: int) -> None:
        self.read_ConstantComposite(type_, result, *[part] * len(self.shapes[type_].parts))

    read_SpecConstantCompositeReplicateEXT = read_ConstantCompositeReplicateEXT

    def read_ConstantNull(self, type_: int, result: int) -> None:
        shape = self.shapes[type_]
        # A large one can only be an initializer, which is never spelled out.
        self.constants[result] = Constant(
            shape,
            shape.build(lambda _: 0) if shape.leaf_count <= 4096 else None,
        )

    read_Undef = read_ConstantNull

    def read_SpecConstantOp(self, type_: int, result: int, opcode: int, *words: int) -> None:
        shape = self.shapes[type_]
        self.constants[result] = Constant(
            shape,
            evaluate(OPCODES[opcode], shape, list(words), self.constants),
        )

    def read_Variable(
        self, type_: int, result: int, _: int, initializer: int | None = None
    ) -> None:
        self.variables[result] = Variable(self.shapes[type_], initializer)

    def read_Function(self, type_: int, result: int, *__: int) -> None:
        function = self.functions[result] = Function(self.shapes[type_], {}, {})
        block: list[Raw] = []
        for op, words in self.stream:
            if op == "FunctionEnd":
                return
            if op == "FunctionParameter":
                function.parameters[words[1]] = self.shapes[words[0]]
            elif op == "Label":
                block = function.blocks[words[0]] = []
            elif not (block and block[-1].op in TERMINATORS):  # only debug information can follow
                block.append(Raw(op, words))
        raise ShaderError("the module ends inside a function")
