"""Calls of the functions that stay functions.

One is emitted for each pattern of uniform and varying arguments, up to a few. It finds the stage's
run-time values in an environment, which the outermost function fills, and gives its results
through memory.
"""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, NamedTuple

from ...language import Address, Mask8, Value, load, local, store, u8
from ...language.emitter import current
from ...language.values import call, received
from ...limits import LANES
from ..analysis.graph import Instruction
from ..reading.trees import Leaf, Tree, leaves_of
from .access import load_constant
from .flow import Flow
from .lanes import is_wide, widened
from .pointers import AnyPointer, Pointer, map_values
from .translator import Result, Translator, handles

if TYPE_CHECKING:
    from ..stages.stage import Stage

_SLOT = 8 * LANES  # bytes, for any leaf
_VARIANTS = 3  # of one function, after which all its plain arguments count as varying


def _values_in(thing: object) -> list[Value]:
    found: list[Value] = []
    map_values(found.append, thing)
    return found


def _pattern(argument: object) -> Hashable:
    """All that is known of an argument at compile time."""
    if isinstance(argument, list | tuple):
        return tuple(map(_pattern, argument))
    return argument.ty if isinstance(argument, Value) else argument


class _Function(NamedTuple):
    symbol: str
    may_fault: bool


class Calls:
    def __init__(self, stage: "Stage") -> None:
        """Fills the environment, so the stage must have begun."""
        self.stage = stage
        self.functions: dict[int, dict[Hashable, _Function]] = {
            id_: {} for id_ in stage.program.functions
        }
        self.attributes = {
            name: map_values(lambda leaf: leaf, each) for name, each in vars(stage).items()
        }
        names = {each.ir: each for each in _values_in(self.attributes) if each.ir.startswith("%")}
        self.slots = {name: index * _SLOT for index, name in enumerate(names)}
        self.environment: Value = local(u8, len(names) * _SLOT)
        self.results = self.environment  # where the function under way leaves its own
        for name, value in names.items():
            store(self.environment, self.slots[name], value)

    @contextmanager
    def _inside(self, environment: Value, results: Value) -> Iterator[None]:
        """Points the stage at the function that is being emitted."""

        def fetched(value: Value) -> Value:
            slot = self.slots.get(value.ir)
            return value if slot is None else load_constant(value.ty, environment + slot)

        stage, own = vars(self.stage), (self.environment, self.results)
        names = [name for name, each in stage.items() if _values_in(each)]
        outer = {name: stage[name] for name in (*names, "stop", "translator")}
        stage.update({name: map_values(fetched, self.attributes[name]) for name in names})
        self.environment, self.results, self.stage.stop = environment, results, current().label()
        yield
        stage.update(outer)
        self.environment, self.results = own

    def _define(self, function: int, arguments: list[Result]) -> _Function:
        stage, graph, module = self.stage, self.stage.program.functions[function], current().module
        name = f"function.{function}.{len(self.functions[function])}"
        types = [Address, Address, Mask8, *(each.ty for each in _values_in(arguments))]
        with module.define(name, None, types, "internal", "noinline") as emitted:
            environment, results, mask, *leaves = received()
            rest = iter(leaves)
            values = dict(
                zip(graph.parameters, map_values(lambda _: next(rest), arguments), strict=True)
            )
            with self._inside(environment, results):
                varying = [id_ for id_, value in values.items() if _varies(value)]
                translator = stage.translator_for(graph, varying)
                translator.values.update(values)
                Flow(translator).run(mask)
                may_fault = f"br label %{stage.stop}" in emitted.lines
                emitted.jump(stage.stop)
                emitted.start(stage.stop)
                emitted.end("ret void")
        return _Function(f'@"{name}"', may_fault)

    def call(self, function: int, arguments: list[Result], results: Value) -> None:
        variants, stage = self.functions[function], self.stage
        if len(variants) >= _VARIANTS and _pattern(arguments) not in variants:
            arguments = [
                each if isinstance(each, AnyPointer) else map_values(widened, each)
                for each in arguments
            ]
        pattern = _pattern(arguments)
        if pattern not in variants:
            variants[pattern] = self._define(function, arguments)
        given = self.environment, results, stage.translator.mask, *_values_in(arguments)
        call(variants[pattern].symbol, None, *given, declare=False)
        if variants[pattern].may_fault:
            stage.stop_after_fault()


def _varies(argument: Result) -> bool:
    is_spread = isinstance(argument, Pointer) and bool(argument.per_lane or argument.step)
    return is_spread or any(map(is_wide, _values_in(argument)))


def _with_whole_offset(argument: Result) -> Result:
    """So that pointers to different members do not each call for a variant."""
    if isinstance(argument, Pointer):
        return argument._replace(start=argument.offset, displacement=0)
    return argument


@handles("Call", raw=True)
def _call(translator: Translator, instruction: Instruction, *ids: int) -> Tree:
    # A leaf of the shape, such as a sampled image, may be two as a value.
    results = local(u8, 2 * instruction.shape.leaf_count * _SLOT)
    arguments = [_with_whole_offset(translator.value(id_)) for id_ in ids]
    translator.stage.calls.call(instruction.literals[0], arguments, results)
    slots = iter(range(0, 1 << 30, _SLOT))
    return instruction.shape.build(lambda type_: load(type_.lanes(LANES), results, next(slots)))


@handles("Results")
def _results(translator: Translator, _: Instruction, *values: Tree) -> None:
    leaves: Iterator[Leaf] = leaves_of(list(values))
    for index, leaf in enumerate(leaves):
        store(translator.stage.calls.results, index * _SLOT, widened(leaf))
