"""What all shader stages share: descriptors, push constants, subgroup built-ins and faults."""

from collections.abc import Callable, Collection
from typing import TYPE_CHECKING

from ...interface.faults import record_fault, record_first_lane, text
from ...interface.root import Options, Report, Root
from ...language import (
    Address,
    Ptr,
    any_lane,
    emitter,
    local,
    mask_bits,
    minimum,
    select,
    u32,
    u32x8,
    u64,
    unlikely,
)
from ...language.emitter import current
from ...language.memory import Place, load_volatile
from ...language.values import field_pointer
from ...limits import FIBER_STACK_SIZE, LANES
from ..analysis.divergence import PER_LANE_STORAGE, Divergence
from ..analysis.graph import Graph
from ..analysis.program import Program
from ..analysis.waiting import may_wait
from ..emitting.access import load_constant, read_words, store_value
from ..emitting.calls import Calls
from ..emitting.flow import Flow
from ..emitting.lanes import as_ballot, lane_numbers, narrowed, only_if, resized
from ..emitting.pointers import (
    DYNAMIC_SET,
    STORAGE_MEMORY,
    UNIFORM_MEMORY,
    AnyPointer,
    DescriptorPointer,
    Pointer,
    Ramp,
    ValuePointer,
    per_lane,
    table_pointer,
)
from ..emitting.spread import zeros
from ..emitting.translator import Translator
from ..errors import ShaderError
from ..reading.grammar import name_in
from ..reading.module import EntryPoint
from ..reading.tables import BUILT_INS
from ..reading.trees import Leaf, Mask, Tree
from ..reading.types import Shape, is_coherent

if TYPE_CHECKING:
    from ..emitting.marking import Shadowed
    from ..emitting.meetings import Meetings

__all__ = ["Stage", "per_lane"]

_BOUND = ("UniformConstant", "Uniform", "StorageBuffer")
MAX_PRIVATE_BYTES = 1 << 19  # per invocation
_SPILLED_BYTES = 32  # for each line of IR, on average, if no place were ever used twice
_KERNEL_BYTES = 1 << 15  # of stack, for the kernels that a shader calls


class Stage:
    """A subclass emits the function around the shader, and supplies its inputs and outputs."""

    uniform_built_ins = frozenset(("SubgroupSize", "DeviceIndex"))
    contracts = True  # whether a product and a sum may be fused
    starts_work = True  # whether it can be run without end, with no other stage in between

    def __init__(self, program: Program, entry: EntryPoint, options: Options) -> None:
        self.program, self.module, self.entry, self.options = (
            program,
            program.module,
            entry,
            options,
        )
        self.used = set(self.program.used)
        for id_ in self.entry.interface:
            if (
                self.module.variables[id_].pointer.storage == "Output"
                and self.module.variables[id_].initializer
            ):
                self.used.add(id_)
        self.bindings = dict(options.bindings)
        self.pointers: dict[int, AnyPointer] = {}
        self.private_bytes = 0
        self._take_stack(self.program.main.stack_bytes)
        # The lines of small kernels that may yet be copied in: outside loops, and in them.
        self.allowances = [5000, 6000]
        self.calls: Calls
        self.root: Root
        self.crew = Address(0)  # that the subgroup runs in, if any
        self.shadowed: Shadowed | None = None  # if races on shared memory are looked for
        self.meetings: Meetings | None = None  # if a subgroup's lanes fill several vectors
        self.stop = ""  # the label that ends the shader

    @staticmethod
    def meeting_ops(options: Options) -> tuple[str, ...]:
        """How the names start of the instructions at which the slices of a subgroup meet."""
        return ()

    def built_in_of(self, id_: int) -> str | None:
        number = self.module.decorations[id_].get("BuiltIn")
        return None if number is None else name_in(BUILT_INS, number)

    def variables(self, *storage: str) -> dict[int, Shape]:
        """The global variables of some storage classes that the entry point uses."""
        pointers = ((id_, self.module.variables[id_].pointer) for id_ in sorted(self.used))
        return {id_: pointer.element for id_, pointer in pointers if pointer.storage in storage}

    def steady_components(self, name: str) -> Collection[int]:
        """Those of a built-in vector that are the same in all lanes."""
        return ()

    def translator_for(self, graph: Graph, varying: Collection[int] = ()) -> Translator:
        """Makes it the stage's own. `varying` are the graph's parameters that are."""
        built_ins = {id_: self.built_in_of(id_) or "" for id_ in self.variables("Input")}
        declared = {each.result for each in graph.blocks[0].body}
        own = [
            id_
            for id_ in self.variables(*PER_LANE_STORAGE)
            if built_ins.get(id_) not in self.uniform_built_ins and id_ not in declared
        ]
        steady = {
            id_: found for id_, name in built_ins.items() if (found := self.steady_components(name))
        }
        divergence = Divergence(
            self.program, graph, [*own, *self._mapped_by_record(), *varying], steady
        )
        self.translator = Translator(self, graph, divergence)
        self.leave_undefined(self.translator.frame, graph.frame_bytes)
        return self.translator

    def emit_body(self, root: Place, mask: Mask) -> None:
        self.root, self.stop = Root.at(root), current().label()
        self.report = load_constant(Ptr[Report], field_pointer(Ptr[Root](root), "report"))
        translator = self.translator_for(self.program.main)
        translator.mask, current().allowance = mask, self.allowances[0]
        self.begin(translator)
        self._read_buffer_ranges(translator)
        for id_ in self.program.shared_privates:
            pointer, initializer = self.module.variables[id_]
            if initializer in self.module.constants and not self.program.is_written(id_):
                self.pointers[id_] = table_pointer(*self.module.constants[initializer])
            else:
                self.pointers[id_] = self.allocate(translator, pointer.element, initializer)
        if self.program.functions:
            self.calls = Calls(self)
        flow = Flow(translator)
        if self.starts_work:
            flow.stop_if_overdue()
        flow.run(mask)
        current().jump(self.stop)
        current().start(self.stop)

    def _take_stack(self, size: int) -> None:
        self.private_bytes += size
        if self.private_bytes > MAX_PRIVATE_BYTES:
            raise ShaderError(f"its variables take over {MAX_PRIVATE_BYTES} bytes per invocation")

    def emit(self, module: emitter.Module) -> None:
        self.emit_shader(module)
        self.emit_caller(module)

    def emit_shader(self, module: emitter.Module) -> None:
        """Defines the function that runs one subgroup."""
        raise NotImplementedError

    def emit_caller(self, module: emitter.Module) -> None:
        """Defines the entry point, unless that function is it."""

    def release(self) -> None:
        """Frees most of what translating has made, which is quicker than collecting it."""
        for graph in (self.program.main, *self.program.functions.values()):
            graph.release()
        for holder in (self.translator, self.program, self):
            vars(holder).clear()

    def traits(self) -> int:
        """What the driver needs to know of the shader, once it is emitted."""
        return 0

    def fiber_bytes(self, module: emitter.Module) -> int:
        """Once it is emitted: the most stack that a subgroup takes, with all that it spills.

        It is more than a fiber has if no other subgroup may run while its rays are traced.
        """
        if self.options.checked or may_wait(self.program):
            return FIBER_STACK_SIZE + 1
        lines = sum(len(function.lines) for function in module.functions)
        return self.private_bytes * LANES + lines * _SPILLED_BYTES + _KERNEL_BYTES

    def own_texel(self) -> list[Leaf]:
        raise ShaderError("only a fragment shader can read an input attachment")

    def begin(self, translator: Translator) -> None:
        """Sets up global variables."""

    def allocate(
        self, translator: Translator, shape: Shape, initializer: int | None = None
    ) -> Pointer:
        """Room on the stack for a copy in each lane."""
        shape = shape.packed()
        self._take_stack(shape.size)
        pointer = per_lane(shape, local(u32x8, shape.size // 4 + 1))
        if initializer:
            store_value(translator, pointer, translator.data(initializer))
        else:
            self.leave_undefined(pointer.base, shape.size)
        return pointer

    def leave_undefined(self, memory: Leaf, size: int) -> None:
        """So many bytes of each lane's own. Where races are looked for, they hold poison."""
        if self.options.finds_races and size:
            from ..emitting.marking import fill_with_poison

            fill_with_poison(memory, size * LANES)

    def pace(self, passing: Callable[..., None]) -> None:
        """Tells the shadow of shared memory, if there is one, of a barrier or the like."""
        if self.shadowed:
            from ...interface.shadows import Shadow

            passing(Shadow.at(self.shadowed.shadow), self.shadowed.slice, self.shadowed.slices)

    def global_pointer(self, translator: Translator, id_: int) -> AnyPointer:
        if id_ in self.pointers:
            return self.pointers[id_]
        pointer = self.module.variables[id_].pointer
        storage, shape = pointer.storage, pointer.element
        if storage == "UniformConstant" and (name := self.built_in_of(id_)):
            from .heaps import heap_pointer

            return heap_pointer(self, name, shape)
        if storage in _BOUND:
            return self._descriptor(id_, shape)
        if storage == "PushConstant":
            return Pointer(shape, u64(self.root.push_constants), u32(0), constant=True)
        if storage == "Input" and (name := self.built_in_of(id_)):
            return ValuePointer(shape, self.built_in(translator, name))
        raise ShaderError(f"a {self.options.model} shader cannot use the storage class {storage}")

    def binding_of(self, id_: int) -> tuple[int, int]:
        decorated = self.module.decorations[id_]
        return decorated.get("DescriptorSet", 0), decorated.get("Binding", 0)

    def _descriptor(self, id_: int, shape: Shape) -> AnyPointer:
        decorated, key = self.module.decorations[id_], self.binding_of(id_)
        name = f"set {key[0]}, binding {key[1]}"
        if self.options.mappings:
            from .heaps import mapped_pointer

            return mapped_pointer(self, id_, shape, name)
        if key not in self.bindings:
            raise ShaderError(f"it uses {name}, which the pipeline layout lacks")
        binding = self.bindings[key]
        (start,) = read_words(u64, u64(self.root.sets + key[0]), 1, None)
        self.check(start == 0, f"no descriptor set is bound for {name}")
        if binding.inline:
            limit = u32(binding.count) if self.translator.bounded else None
            return Pointer(shape, start + binding.offset, u32(0), limit=limit, constant=True)
        dynamic = (
            None if binding.dynamic is None else u32((key[0] + 1) * DYNAMIC_SET + binding.dynamic)
        )
        address, coherent = start + binding.offset, is_coherent(decorated)
        pointer = DescriptorPointer(shape, address, name, binding.count, coherent, dynamic)
        # Before SPIR-V 1.3, a storage buffer had the same class, but was no Block.
        is_uniform = self.module.variables[id_].pointer.storage == "Uniform" and shape.is_block
        return pointer._replace(constant=is_uniform)

    def index_descriptors(self, pointer: DescriptorPointer, index: Leaf) -> DescriptorPointer:
        index, inner = resized(index, u32), pointer.shape.element
        self.check(index >= pointer.length, f"{pointer.name} has no element {{}}", index)
        stride = 1
        while inner.kind == "Array":
            stride, inner = stride * inner.count, inner.element
        steps = minimum(index * stride, max(pointer.length, 1) - 1)
        return pointer.moved(steps)._replace(shape=pointer.shape.element)

    @staticmethod
    def located(translator: Translator, pointer: DescriptorPointer) -> DescriptorPointer:
        """With the address at which the descriptor really lies."""
        if not pointer.mapped:
            return pointer
        from .heaps import located

        return located(translator, pointer, pointer.mapped)

    def shader_record(self) -> Leaf:
        raise ShaderError(f"a {self.options.model} shader has no record for a mapping to read")

    def _mapped_by_record(self) -> list[int]:
        """These variables may differ between lanes."""
        if not self.options.mappings:
            return []
        from .heaps import mapping_of, reads_record

        bound = (id_ for id_ in self.variables(*_BOUND) if not self.built_in_of(id_))
        return [id_ for id_ in bound if reads_record(mapping_of(self, id_))]

    def read_descriptor(self, translator: Translator, pointer: DescriptorPointer) -> list[Leaf]:
        pointer = self.located(translator, pointer)
        words = list(pointer.words) or read_words(u64, pointer.address, 2, translator.mask)
        self.check(
            (words[0] | words[1]) == 0, f"the descriptor at {pointer.name} was never written"
        )
        return words

    def _buffer_range(self, translator: Translator, pointer: DescriptorPointer) -> list[Leaf]:
        (start, size), which = self.read_descriptor(translator, pointer), pointer.dynamic
        if which is None:
            return [start, size]
        mask, number = translator.mask, resized(which // DYNAMIC_SET, u64)
        (offsets,) = read_words(u64, u64(self.root.dynamic_offsets) + 8 * (number - 1), 1, mask)
        # Through a variable pointer, the buffer may turn out to have no dynamic offset.
        has_one = (number != 0) & (size != 0)
        place = select(has_one, offsets + resized(which % DYNAMIC_SET, u64) * 4, u64(zeros()))
        return [start + resized(read_words(u32, place, 1, mask)[0], u64), size]

    def _read_buffer_ranges(self, translator: Translator) -> None:
        """Once, rather than at each access. A set that no lane uses may be missing."""
        for id_, shape in self.variables("Uniform", "StorageBuffer").items():
            if shape.kind == "Struct" and id_ in self.program.used and not self.options.checked:
                pointer = self._descriptor(id_, shape)
                if isinstance(pointer, DescriptorPointer) and not pointer.mapped:
                    offset = self.bindings[self.binding_of(id_)].offset
                    address = select(pointer.address == offset, u64(zeros()), pointer.address)
                    found = self._buffer_range(translator, pointer._replace(address=address))
                    self.pointers[id_] = pointer._replace(range=found)

    def open_buffer(self, translator: Translator, pointer: DescriptorPointer) -> Pointer:
        start, size = pointer.range or self._buffer_range(translator, pointer)
        limit = resized(size, u32) if translator.bounded else None
        opened = Pointer(pointer.shape, start, u32(0), limit=limit, coherent=pointer.coherent)
        memory = UNIFORM_MEMORY if pointer.constant else STORAGE_MEMORY
        return opened._replace(constant=pointer.constant, memory=memory)

    def built_in(self, translator: Translator, name: str) -> Tree:
        if name == "SubgroupSize":
            return u32(self.options.subgroup_size)
        if name == "DeviceIndex":
            return u32(0)
        if name == "SubgroupLocalInvocationId":
            return self.ramp(translator, self.first_lane())
        own, everyone = self.own_bit(), (1 << self.options.subgroup_size) - 1
        masks = {
            "SubgroupEqMask": lambda: own,
            "SubgroupGeMask": lambda: -own & everyone,
            "SubgroupGtMask": lambda: -(own * 2) & everyone,
            "SubgroupLeMask": lambda: own * 2 - 1,
            "SubgroupLtMask": lambda: own - 1,
        }
        if name not in masks:
            raise ShaderError(
                f"the built-in {name} is not supported in a {self.options.model} shader"
            )
        return as_ballot(masks[name]())

    def first_lane(self) -> Leaf:
        """The place in its subgroup of the vector's first lane."""
        return u32(0)

    def own_bit(self) -> Leaf:
        """That of each lane in a ballot."""
        place = lane_numbers() + self.first_lane()
        return 1 << resized(place, u64 if self.options.subgroup_size > 32 else u32)

    @staticmethod
    def ramp(translator: Translator, start: Leaf) -> Leaf:
        """`start` in the first lane, and one more in each after it."""
        leaf = lane_numbers() + start
        translator.ramps[leaf.ir] = Ramp(start, 1)
        return leaf

    def effective(self, mask: Mask) -> Mask:
        """Of the active lanes, those whose writes to shared memory count."""
        return mask

    def barrier(self) -> None:
        """Waits for the other subgroups of the workgroup."""

    def invocation(self) -> list[Leaf]:
        """Three numbers that tell each lane's invocation, for messages."""
        raise NotImplementedError

    def check(self, wrong: Leaf, message: str, *values: Leaf) -> None:
        """In checked mode, stops with a fault if an active lane is `wrong`."""
        if self.options.checked:
            self.fail_if(self.effective(self.translator.mask) & wrong, message, *values)

    def is_overdue(self) -> Leaf:
        """Every shader looks, so that a run with a time limit needs no code of its own."""
        return unlikely(load_volatile(field_pointer(self.report, "overdue")) != 0)

    def stop_after_fault(self) -> None:
        with only_if(self.root.report.faulted != 0):
            current().jump(self.stop)

    def describe(self, message: str) -> Leaf:
        line = self.translator.instruction.line
        place = f" at {line}".replace("{", "{{").replace("}", "}}") if line else ""
        return text("{shader}" + f"{place}: {message}")

    def fail_if(self, lanes: Mask, message: str, *values: Leaf) -> None:
        with only_if(any_lane(lanes)):
            self.fail(lanes, self.describe(message), *values)

    def fail(self, lanes: Mask, description: Leaf, *values: Leaf) -> None:
        if values:
            details = [u64(narrowed(value, lanes)) for value in (*values, u64(0))[:2]]
            invocation = [narrowed(part, lanes) for part in self.invocation()]
            record_fault(self.report, description, *invocation, *details)
        else:
            record_first_lane(self.report, description, mask_bits(lanes), *self.invocation())
        current().jump(self.stop)
