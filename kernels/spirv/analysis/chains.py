"""Shortens long chains of blocks in which paths only meet, as those after `else if`.

Each such block would hold a mask and its phis' values for as long as all inner choices run.
"""

from collections import Counter

from .graph import Block, Graph, connect

_LONG = 4


def collapse_chains(graph: Graph) -> None:
    links = {block for block in graph.blocks if _only_passes_on(block)}
    depths: dict[Block, int] = {}
    for block in reversed(graph.blocks):
        if block in links:
            depths[block] = depths.get(block.successors[0], 0) + 1
    long = {block for block, depth in depths.items() if depth >= _LONG}
    if not long:
        return
    uses = Counter(id_ for instruction in graph.instructions() for id_ in instruction.ids)
    uses.update(id_ for block in graph.blocks for phi in block.phis for id_ in phi.inputs.values())
    for block in reversed(graph.blocks):
        if block in long:
            _bypass(block, uses)
    graph.blocks = connect(graph.blocks)


def _only_passes_on(block: Block) -> bool:
    if block.body or block.end.op != "Branch" or block.is_header or not block.predecessors:
        return False
    (target,) = block.successors
    neighbours = (target, *block.predecessors)
    return not target.is_header and all(each.loop is block.loop for each in neighbours)


def _bypass(block: Block, uses: Counter[int]) -> None:
    (target,), own = block.successors, {phi.result: phi for phi in block.phis}
    passed = Counter(phi.inputs[block] for phi in target.phis)
    if any(uses[id_] != passed[id_] for id_ in own):
        return
    if any(target in source.successors for source in block.predecessors):
        return
    for phi in target.phis:
        value = phi.inputs.pop(block)
        for source in block.predecessors:
            phi.inputs[source] = own[value].inputs[source] if value in own else value
            uses[phi.inputs[source]] += 1
        uses[value] -= 1
    for phi in block.phis:
        uses.subtract(phi.inputs.values())
    for source in block.predecessors:
        source.successors = [target if each is block else each for each in source.successors]
