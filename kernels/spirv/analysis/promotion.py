"""Turns local variables into SSA values, so that those alike in all lanes can stay scalar.

A variable is promoted if it is small, and only loaded and stored, whole or at constant indices.
Phis are made where a value is looked for, and dropped again if trivial (Braun et al. 2013).
"""

from collections import Counter, defaultdict
from typing import TYPE_CHECKING, NamedTuple

from ..errors import ShaderError
from ..reading.types import Shape
from .graph import Block, Graph, Instruction, Phi
from .lifetimes import CHAINS

if TYPE_CHECKING:
    from .program import Program


class Place(NamedTuple):
    variable: int
    path: list[int]  # indices into it


def _find_places(program: "Program", graph: Graph) -> dict[int, Place]:
    """Every pointer into a variable that can be promoted. Also marks constant tables."""
    constants = program.module.constants
    places: dict[int, Place] = {}
    declarations: dict[int, Instruction] = {}
    stores: dict[int, Instruction] = {}
    writes: Counter[int] = Counter()
    in_memory = set()
    for instruction in graph.instructions():
        op, ids = instruction.op, instruction.ids
        if op == "Variable":
            places[instruction.result] = Place(instruction.result, [])
            declarations[instruction.result] = instruction
            writes[instruction.result] += len(ids)
            if not instruction.shape.element.fits_registers:
                in_memory.add(instruction.result)
        for position, id_ in enumerate(ids):
            if id_ not in places:
                continue
            variable, path = places[id_]
            if op in CHAINS and position == 0:
                indices = [
                    program.module.number(each) if each in constants else -1 for each in ids[1:]
                ]
                places[instruction.result] = Place(variable, path + indices)
                if not _within(program.shapes[id_].element, indices):
                    in_memory.add(variable)
            elif op == "Store" and position == 0:
                writes[variable] += 1 if id_ == variable and ids[1] in constants else 2
                stores[variable] = instruction
            elif op != "Load":
                in_memory.add(variable)
                writes[variable] += 2
    for variable in in_memory:
        if writes[variable] == 1:
            declaration = declarations[variable]
            if store := stores.get(variable):
                declaration.ids, store.op, store.ids = store.ids[1:], "Nop", []
            if declaration.ids and declaration.ids[0] in constants:
                declaration.op = "ConstantTable"
    return {id_: place for id_, place in places.items() if place.variable not in in_memory}


def _within(shape: Shape, indices: list[int]) -> bool:
    for index in indices:
        if not 0 <= index < (len(shape.members) or shape.count):
            return False
        shape = shape.part(index)
    return True


class _Promotion:
    def __init__(self, program: "Program", graph: Graph) -> None:
        self.program, self.graph = program, graph
        self.places = _find_places(program, graph)
        self.latest: dict[Block, dict[int, int]] = {block: {} for block in graph.blocks}
        self.incomplete: list[tuple[Block, int, Phi]] = []
        self.aliases: dict[int, int] = {}

    def read(self, block: Block, variable: int) -> int:
        latest = self.latest[block]
        if variable not in latest:
            phi = Phi(self.program.shapes[variable].element, self.program.new_id())
            self.program.shapes[phi.result] = phi.shape
            block.phis.append(phi)
            self.incomplete.append((block, variable, phi))
            latest[variable] = phi.result
        return latest[variable]

    def add(self, block: Block, op: str, shape: Shape, ids: list[int], path: list[int]) -> int:
        return self.program.add(block.body, op, shape, ids, path)

    def rewrite(self, block: Block) -> None:
        body, block.body = block.body, []
        for instruction in body:
            op, ids = instruction.op, instruction.ids
            place = self.places.get(ids[0] if ids and op != "Variable" else instruction.result)
            if (
                op in ("Load", "Store")
                and self.program.shapes[ids[0]].element.kind == "RayQueryKHR"
            ):
                # A ray query as a value stands for the variable that it came from.
                self.alias(*((instruction.result, ids[0]) if op == "Load" else ids))
                continue
            if place is None:
                block.body.append(instruction)
                continue
            variable, path = place
            shape = self.program.shapes[variable].element
            if op == "Variable":
                self.latest[block][variable] = (
                    ids[0] if ids else self.add(block, "Undef", shape, [], [])
                )
            elif op == "Load":
                value = self.read(block, variable)
                if path:
                    value = self.add(block, "CompositeExtract", instruction.shape, [value], path)
                self.alias(instruction.result, value)
            elif op == "Store":
                value = ids[1]
                if path:
                    whole = self.read(block, variable)
                    value = self.add(block, "CompositeInsert", shape, [value, whole], path)
                self.latest[block][variable] = value

    def complete_phis(self) -> None:
        while self.incomplete:
            block, variable, phi = self.incomplete.pop()
            for predecessor in block.predecessors:
                source = predecessor
                while variable not in self.latest[source] and len(source.predecessors) == 1:
                    source = source.predecessors[0]
                phi.inputs[predecessor] = self.read(source, variable)

    def alias(self, id_: int, value: int) -> None:
        if id_ in self.aliases or self.resolve(value) == id_:
            raise ShaderError("a value is defined twice, or by itself")
        self.aliases[id_] = value

    def resolve(self, id_: int) -> int:
        found = id_
        while found in self.aliases:
            found = self.aliases[found]
        while id_ in self.aliases:
            self.aliases[id_], id_ = found, self.aliases[id_]
        return found

    def drop_trivial_phis(self) -> None:
        """A phi is looked at again when one that it takes a value from is dropped."""
        pending = [phi for block in reversed(self.graph.blocks) for phi in block.phis]
        users: dict[int, list[Phi]] = defaultdict(list)
        while pending:
            if (phi := pending.pop()).result in self.aliases:
                continue
            values = set(map(self.resolve, phi.inputs.values())) - {phi.result}
            if len(values) == 1:
                self.alias(phi.result, values.pop())
                pending += users.pop(phi.result, ())
            for value in values:
                users[value].append(phi)
        for block in self.graph.blocks:
            block.phis = [phi for phi in block.phis if phi.result not in self.aliases]
            for phi in block.phis:
                phi.inputs = {source: self.resolve(id_) for source, id_ in phi.inputs.items()}


def promote_variables(program: "Program", graph: Graph) -> None:
    promotion = _Promotion(program, graph)
    for block in graph.blocks:
        promotion.rewrite(block)
    promotion.complete_phis()
    promotion.drop_trivial_phis()
    finals = {id_: promotion.resolve(id_) for id_ in list(promotion.aliases)}
    for instruction in graph.instructions():
        instruction.ids = [*map(finals.get, instruction.ids, instruction.ids)]
