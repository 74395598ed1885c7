"""An entry point and the functions that it calls, taken through every rewriting in turn."""

import itertools
from collections.abc import Iterator, Sequence

from ..reading.binary import Raw
from ..reading.module import Constant, Function, Module
from ..reading.types import VOID, WORD, Shape
from .aggregates import keep_aggregates_in_memory
from .chains import collapse_chains
from .copies import join_copies
from .graph import Block, Graph, Instruction, Phi, connect
from .inlining import Expansion
from .lifetimes import Accesses, share_stack
from .liveness import drop_unneeded
from .outlining import staying_functions
from .promotion import promote_variables

_GIVEN = ("Input", "Uniform", "UniformConstant", "StorageBuffer")


class Program:
    """`shapes` has the type of every id; those that rewriting makes are above the module's."""

    def __init__(
        self,
        module: Module,
        function: int,
        keeps_reads: bool = False,
        suspending: tuple[str, ...] = (),
    ) -> None:
        """With `keeps_reads`, memory is read even if nothing needs the result.

        Beside barriers, the instructions whose names start with one of `suspending` may wait.
        """
        self.module, self.keeps_reads = module, keeps_reads
        self.shapes: dict[int, Shape] = {id_: shape for id_, (shape, _) in module.constants.items()}
        self.shapes |= {id_: variable.pointer for id_, variable in module.variables.items()}
        self.globals = {*self.shapes, *module.strings, *module.code}
        self.new_id = itertools.count(1 << 32).__next__
        self.size = 0
        self.staying = staying_functions(module, function, suspending)
        self.functions: dict[int, Graph] = {}
        self.main = main = Graph()
        Expansion(self, main, function, []).run(main.blocks[0], None, None)
        main.blocks = connect(main.blocks)
        elsewhere = set[int]().union(*(graph.used_ids() for graph in self.functions.values()))
        used = (main.used_ids() | elsewhere) & module.variables.keys()
        self.shared_privates: list[int] = []  # the stage makes room for these
        declarations = []
        for id_ in sorted(used):
            pointer, initializer = module.variables[id_]
            if pointer.storage == "Private" and id_ in elsewhere:
                self.shared_privates.append(id_)
            elif pointer.storage == "Private":
                ids = [initializer] if initializer else []
                declarations.append(Instruction("Variable", pointer, id_, ids))
        main.blocks[0].body[:0] = declarations
        self._rewrite(main)
        # The global variables. An output counts even if its value is never needed.
        needed = main.used_ids() | elsewhere
        self.used = {id_ for id_ in used if id_ in needed or self.shapes[id_].storage not in _GIVEN}

    @classmethod
    def touching(cls, module: Module, function: int, variables: set[int]) -> "Program":
        """A stand-in for a function, which does nothing but name some global variables."""
        module.functions[function] = Function(VOID, {}, {function: [Raw("Return", [])]})
        program = cls(module, function)
        for id_ in variables:
            program.add(program.main.blocks[0].body, "CopyObject", program.shapes[id_], [id_])
        program.used = variables
        return program

    def instructions(self) -> Iterator[Instruction]:
        for graph in (self.main, *self.functions.values()):
            yield from graph.instructions()

    def is_written(self, variable: int) -> bool:
        graphs = (self.main, *self.functions.values())
        return any(variable in Accesses(self, graph).writes for graph in graphs)

    def declare(self, shape: Shape) -> int:
        id_ = self.new_id()
        self.shapes[id_] = shape
        return id_

    def add(
        self,
        body: list[Instruction],
        op: str,
        shape: Shape,
        ids: list[int],
        literals: Sequence[int] = (),
    ) -> int:
        body.append(Instruction(op, shape, self.declare(shape), ids, literals))
        return body[-1].result

    def word(self, value: int) -> int:
        id_ = self.declare(WORD)
        self.module.constants[id_] = Constant(WORD, value)
        return id_

    def outlined(self, function: int) -> Graph:
        if function not in self.functions:
            self.functions[function] = self._outline(function)
        return self.functions[function]

    def _outline(self, function: int) -> Graph:
        """Small variables are copied in and out, so that both sides can keep them in registers."""
        graph, declared, arguments = Graph(), self.module.function(function), list[int]()
        entry, end = graph.blocks[0], Block(None)
        results = Instruction("Results", VOID, 0, [])
        for position, shape in enumerate(declared.parameters.values()):
            is_copied = shape.storage == "Function" and shape.element.fits_registers
            argument = self.declare(shape.element if is_copied else shape)
            graph.parameters.append(argument)
            if is_copied:
                graph.copied.add(position)
                argument = self.add(entry.body, "Variable", shape, [argument])
                results.ids.append(self.add(end.body, "Load", shape.element, [argument]))
            arguments.append(argument)
        if declared.result.kind != "Void":
            end.phis.append(Phi(declared.result, self.declare(declared.result)))
            results.ids.append(end.phis[0].result)
        end.body.append(results)
        Expansion(self, graph, function, arguments).run(entry, end, next(iter(end.phis), None))
        graph.blocks = connect([*graph.blocks, end])
        self._rewrite(graph)
        finals = dict(zip(sorted(graph.copied), results.ids, strict=False))
        graph.changed = [at for at, id_ in finals.items() if id_ != graph.parameters[at]]
        results.ids[: len(finals)] = [finals[at] for at in graph.changed]
        written = Accesses(self, graph).writes
        graph.only_read = {at for at, id_ in enumerate(graph.parameters) if id_ not in written}
        return graph

    def _rewrite(self, graph: Graph) -> None:
        join_copies(self, graph)
        promote_variables(self, graph)
        drop_unneeded(self, graph)
        collapse_chains(graph)
        keep_aggregates_in_memory(self, graph)
        share_stack(self, graph)
