"""Takes instructions apart, by the tables that the build generates from SPIR-V's grammar.

There each operand has a letter: T for the result's type, R for the result, i for an id, l for a
literal, and I and M for the masks of image and memory operands. The last letter repeats.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from . import support
from .tables import GLSL_INSTRUCTIONS, IMAGE_OPERANDS, MEMORY_OPERANDS, OPERANDS

GLSL_SET = "GLSL.std.450"
TERMINATORS = frozenset(
    (
        *("Branch", "BranchConditional", "Switch", "Return", "ReturnValue", "Unreachable"),
        *("Kill", "TerminateInvocation", "IgnoreIntersectionKHR", "TerminateRayKHR"),
    )
)


class Operand(NamedTuple):
    """One that a bit of a mask announces."""

    name: str
    words: int


def name_in(table: Mapping[int, str], number: int) -> str:
    return table.get(number) or f"number {number}"


def extended_name(set_: str, index: int) -> str:
    """That under which an instruction of an extended set has its handler."""
    return f"{set_}.{GLSL_INSTRUCTIONS.get(index, index) if set_ == GLSL_SET else index}"


def has_result(op: str) -> bool:
    return "R" in OPERANDS[op]


def _announced(
    mask: int, table: Mapping[int, tuple[str, int]], known: support.Support
) -> Iterator[Operand]:
    while mask:
        bit = mask & -mask
        operand = Operand(*table.get(bit, (f"{bit:#x}", 0)))
        known.require(operand.name)
        yield operand
        mask ^= bit


def image_operands(mask: int) -> Iterator[Operand]:
    return _announced(mask, IMAGE_OPERANDS, support.IMAGE_OPERANDS)


def memory_operands(mask: int) -> Iterator[Operand]:
    return _announced(mask, MEMORY_OPERANDS, support.MEMORY_OPERANDS)


def split_operands(op: str, words: list[int]) -> tuple[list[int], list[int]]:
    """The ids and the literals that follow a result. Of memory operands only the mask is kept."""
    letters = OPERANDS[op].lstrip("TR")
    if not letters.strip("i"):
        return words, []
    ids: list[int] = []
    literals: list[int] = []
    rest = iter(words)
    for index, word in enumerate(rest):
        letter = letters[min(index, len(letters) - 1)]
        (ids if letter == "i" else literals).append(word)
        if letter == "I":
            ids += rest
        elif letter == "M":
            for _ in range(sum(operand.words for operand in memory_operands(word))):
                next(rest, None)
    return ids, literals
