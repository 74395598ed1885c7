"""Reads a SPIR-V module: its types, constants, variables and the raw blocks of its functions."""

from array import array
from collections import defaultdict
from collections.abc import Mapping
from copy import copy
from typing import NamedTuple, cast

from ...interface.root import Descriptor
from ...language import boolean, u64
from ...language.types import number
from ...limits import LANES, MAX_VECTOR_COMPONENTS
from ...ray_tracing.frames import HIT_OBJECT_WORDS
from ..depth import allow_depth
from ..errors import ShaderError
from . import support
from .binary import Raw, cut_up, read_string
from .constants import FloatModes, evaluate
from .grammar import TERMINATORS, name_in, split_operands
from .tables import (
    BUILT_INS,
    CAPABILITIES,
    DECORATIONS,
    DIMENSIONS,
    EXECUTION_MODELS,
    EXECUTION_MODES,
    OPCODES,
    SCOPES,
    STORAGE_CLASSES,
)
from .trees import Bits
from .types import ADDRESS, VOID, WORD, ImageKind, Shape, is_coherent, pointer_shape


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

_NESTING = ("TypeArray", "TypeRuntimeArray", "TypeStruct")
_DECLARING = ("Type", "Constant", "Undef", "Variable", "UntypedVariable")
# Each specialization has its own. A pointer that is declared ahead is completed in place.
_OPEN = ("SpecConstant", "TypeForwardPointer")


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


class Module:
    """It is read once for all its entry points. Only a `specialized` copy is complete."""

    def __init__(self, code: bytes) -> None:
        declarations, self.code = cut_up(code)
        self.specialization: Mapping[int, bytes] = {}
        self.float_modes = FloatModes()
        self.shapes: dict[int, Shape] = {}
        self.constants: dict[int, Constant] = {}
        self.variables: dict[int, Variable] = {}
        self.functions: dict[int, Function] = {}  # those that were asked for
        self.entry_points: dict[tuple[str, str], EntryPoint] = {}
        self.modes: dict[int, dict[str, list[int]]] = defaultdict(dict)  # by function
        self.decorations: dict[int, dict[str, int]] = defaultdict(dict)
        self.member_decorations: dict[tuple[int, int], dict[str, int]] = defaultdict(dict)
        self.strings: dict[int, str] = {}  # also the names of extended instruction sets
        self.names: dict[int, str] = {}
        self.debug_info: dict[int, list[int]] = {}  # non-semantic instructions outside functions
        # Why an id cannot be used. Another entry point may be its only user.
        self.refusals: dict[int, str] = {}
        self.has_coherent_memory = self.has_untyped_pointers = self.lays_out_shared_memory = False
        self.layout_ids: dict[int, list[int]] = defaultdict(list)  # that types' decorations name
        self.depth = 0  # of its deepest type
        self.workgroup_sizes: list[int] = []  # the ids that are this built-in
        self.unspecialized: list[Raw] = []
        open_ids: set[int] = set()  # which these declare; a literal that equals one does no harm
        for raw in declarations:
            op, words = raw
            if op in IGNORED:
                continue
            if op.startswith(_OPEN) or (
                op.startswith(_DECLARING)
                and not open_ids.isdisjoint((*words, *self.layout_ids.get(words[0], ())))
            ):
                self.unspecialized.append(raw)
                open_ids.add(words[0 if op.startswith("Type") else 1])
            else:
                self._read(op, words)

    def own_copy(self) -> "Module":
        """One that declarations and functions can be added to."""
        module = copy(self)
        module.shapes, module.constants = self.shapes.copy(), self.constants.copy()
        module.variables, module.refusals = self.variables.copy(), self.refusals.copy()
        module.functions = {}
        return module

    def specialized(self, values: Mapping[int, bytes], float_modes: FloatModes) -> "Module":
        module = self.own_copy()
        module.specialization, module.float_modes = values, float_modes
        for op, words in self.unspecialized:
            module._read(op, words)
        return module

    def _read(self, op: str, words: list[int]) -> None:
        handler = getattr(self, f"read_{op}", None)
        if handler is None:
            raise ShaderError(f"Op{op} is not supported")
        handler(*words)
        if op in _NESTING:
            self.depth = max(self.depth, self.shapes[words[0]].depth)
            allow_depth(self.depth, "arrays and structs")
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
        support.CAPABILITIES.require(name := name_in(CAPABILITIES, capability))
        self.lays_out_shared_memory |= name.startswith("WorkgroupMemoryExplicitLayout")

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
            function, interface, self.modes[function]
        )

    def read_ExecutionMode(self, function: int, mode: int, *operands: int) -> None:
        self.modes[function].setdefault(name_in(EXECUTION_MODES, mode), []).extend(operands)

    read_ExecutionModeId = read_ExecutionMode

    def read_Decorate(self, target: int, decoration: int, value: int = 0, *_: int) -> None:
        name = self._decoration(target, decoration)
        self.decorations[target][name] = value
        if name == "ArrayStrideIdEXT":
            self.layout_ids[target].append(value)
        if name == "BuiltIn" and BUILT_INS.get(value) == "WorkgroupSize":
            self.workgroup_sizes.append(target)

    read_DecorateId = read_DecorateString = read_Decorate

    def read_MemberDecorate(
        self, target: int, member: int, decoration: int, value: int = 0, *_: int
    ) -> None:
        self.member_decorations[target, member][self._decoration(target, decoration)] = value

    read_MemberDecorateString = read_MemberDecorate

    def read_MemberDecorateIdEXT(self, target: int, member: int, decoration: int, id_: int) -> None:
        self.read_MemberDecorate(target, member, decoration, id_)
        self.layout_ids[target].append(id_)

    def _resolved(self, decorated: dict[str, int], name: str) -> dict[str, int]:
        """With a decoration in place of its twin that names a constant."""
        twin = decorated.get(f"{name}IdEXT")
        return decorated | {name: self.number(twin)} if twin else decorated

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
            stride=self._resolved(self.decorations[result], "ArrayStride").get("ArrayStride"),
        )

    read_TypeRuntimeArray = read_TypeArray

    def read_TypeStruct(self, result: int, *members: int) -> None:
        self.shapes[result] = Shape(
            "Struct",
            is_block="Block" in self.decorations[result],
            members=[self.shapes[member] for member in members],
            decorations=[
                self._resolved(self.member_decorations[result, index], "Offset")
                for index in range(len(members))
            ],
        )

    def read_TypeForwardPointer(self, result: int, storage: int) -> None:
        self.shapes[result] = pointer_shape(STORAGE_CLASSES[storage], None)

    def read_TypePointer(self, result: int, storage: int, target: int) -> None:
        if storage not in STORAGE_CLASSES:
            raise ShaderError(f"there is no storage class {storage}")
        shape = self.shapes.setdefault(result, pointer_shape(STORAGE_CLASSES[storage], None))
        shape.element = self.shapes[target]
        shape.stride = self.decorations[result].get("ArrayStride")
        shape.is_packed = shape.storage == "Workgroup" and not self.lays_out_shared_memory

    def read_TypeUntypedPointerKHR(self, result: int, storage: int) -> None:
        shape = self.shapes[result] = pointer_shape(name_in(STORAGE_CLASSES, storage), VOID)
        shape.stride, shape.is_untyped = self.decorations[result].get("ArrayStride"), True
        self.has_untyped_pointers = True

    def read_TypeBufferEXT(self, result: int, storage: int) -> None:
        self.shapes[result] = Shape(
            "BufferEXT", leaf=u64, storage=name_in(STORAGE_CLASSES, storage)
        )

    def read_TypeCooperativeMatrixKHR(
        self, result: int, element: int, scope: int, *rest: int
    ) -> None:
        rows, columns, scope_name = *map(self.number, rest[:2]), name_in(SCOPES, self.number(scope))
        self.shapes[result] = Shape(
            "Vector", element=self.shapes[element], count=LANES, is_cooperative=True
        )
        if (rows, columns, scope_name) != (LANES, LANES, "Subgroup"):
            raise ShaderError(
                f"a cooperative matrix has {rows} by {columns} numbers and the scope {scope_name}; "
                f"it must have {LANES} by {LANES} in a subgroup"
            )

    def read_TypeImage(
        self, result: int, sampled: int, dimension: int, _: int, arrayed: int, *more: int
    ) -> None:
        image = ImageKind(name_in(DIMENSIONS, dimension), bool(arrayed))
        self.shapes[result] = Shape(
            "Image", leaf=u64, element=self.shapes[sampled], image=image, is_sampled=more[1] == 1
        )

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
        shape = self.shapes[type_]
        self.constants[result] = Constant(shape, bits[:1] * LANES if shape.is_cooperative else bits)

    read_SpecConstantComposite = read_ConstantComposite

    def read_ConstantCompositeReplicateEXT(self, type_: int, result: int, part: int) -> None:
        self.read_ConstantComposite(type_, result, *[part] * len(self.shapes[type_].parts))

    read_SpecConstantCompositeReplicateEXT = read_ConstantCompositeReplicateEXT

    def read_ConstantSizeOfEXT(self, type_: int, result: int, _: int) -> None:
        self.constants[result] = Constant(self.shapes[type_], Descriptor.SIZE)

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
            evaluate(OPCODES[opcode], shape, list(words), self.constants, self.float_modes),
        )

    def read_Variable(
        self, type_: int, result: int, _: int, initializer: int | None = None
    ) -> None:
        self.variables[result] = Variable(self.shapes[type_], initializer)

    def read_UntypedVariableKHR(
        self, type_: int, result: int, _: int, content: int = 0, initializer: int | None = None
    ) -> None:
        pointer = copy(self.shapes[type_])
        pointer.element = self.shapes[content] if content else VOID
        self.variables[result] = Variable(pointer, initializer)

    # Functions

    def function(self, id_: int) -> Function:
        if id_ not in self.functions:
            self.functions[id_] = self._function_from(*self.code[id_].instructions())
        return self.functions[id_]

    def _function_from(self, heading: Raw, *instructions: Raw) -> Function:
        function = Function(self.shapes[heading.words[0]], {}, {})
        block: list[Raw] = []
        for raw in instructions:
            op, words = raw
            if op == "Label":
                block = function.blocks[words[0]] = []
            elif op == "FunctionParameter":
                function.parameters[words[1]] = self.shapes[words[0]]
            else:
                block.append(raw)
                if op == "EmitMeshTasksEXT":  # the one terminator that also acts on values
                    block.append(Raw("Unreachable", []))
                if block[-1].op in TERMINATORS:
                    block = []  # only debug information can follow
        return function
