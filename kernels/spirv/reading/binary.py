"""Cuts a module's words into instructions. Those of a function are made only when it is needed."""

from array import array
from collections.abc import Collection, Iterable
from typing import NamedTuple

from ..errors import ShaderError
from .tables import MAGIC, OPCODES

_HEADER_WORDS = 5
_NUMBERS = {name: opcode for opcode, name in OPCODES.items()}
# The first word of an instruction holds its length and its opcode.
_FUNCTION = 5 << 16 | _NUMBERS["Function"]
_FUNCTION_END = 1 << 16 | _NUMBERS["FunctionEnd"]


class Raw(NamedTuple):
    op: str
    words: list[int]  # after the first


def read_string(words: list[int]) -> tuple[str, list[int]]:
    """A literal string, and the words after it."""
    text = array("I", words).tobytes().split(b"\0")[0]
    return text.decode(errors="replace"), words[len(text) // 4 + 1 :]


def _find_starts(words: list[int]) -> list[int]:
    starts, at, end = [], _HEADER_WORDS, len(words)
    while at < end:
        length = words[at] >> 16
        if not 0 < length <= end - at:
            raise ShaderError(f"the instruction at word {at} has an impossible length of {length}")
        starts.append(at)
        at += length
    return starts


class Stretch:
    """Instructions that follow one another."""

    def __init__(self, words: memoryview, starts: "array[int]") -> None:
        """`starts` ends with the place after the last one."""
        self.first, self.starts = starts[0], starts[:-1]
        self.words = words[starts[0] : starts[-1]]

    def instructions(self, ops: Collection[str] | None = None) -> list[Raw]:
        """All of them, or those of some kinds."""
        words = self.words.tolist()
        starts: Iterable[int] = [at - self.first for at in self.starts]
        if ops is not None:
            opcodes = {_NUMBERS[op] for op in ops}
            starts = [at for at in starts if words[at] & 0xFFFF in opcodes]
        new = tuple.__new__  # which takes half as long as Raw's own
        return [
            new(Raw, (OPCODES[words[at] & 0xFFFF], words[at + 1 : at + (words[at] >> 16)]))
            for at in starts
        ]

    def ops(self) -> set[str]:
        heads = {self.words[at - self.first] for at in self.starts}
        return {OPCODES[head & 0xFFFF] for head in heads}


class Binary(NamedTuple):
    declarations: list[Raw]  # all that lies outside functions
    functions: dict[int, Stretch]  # each from its OpFunction, and less its OpFunctionEnd


def cut_up(code: bytes) -> Binary:
    if len(code) < 4 * _HEADER_WORDS or len(code) % 4:
        raise ShaderError(f"{len(code)} bytes cannot be a SPIR-V module")
    view = memoryview(code).cast("I")
    words = view.tolist()
    if words[0] != MAGIC:
        raise ShaderError(f"the module starts with {words[0]:#010x}, not SPIR-V's magic number")
    starts = _find_starts(words)
    heads = [words[at] for at in starts]
    for head in dict.fromkeys(heads):
        if (opcode := head & 0xFFFF) not in OPCODES:
            at = starts[heads.index(head)]
            raise ShaderError(f"the instruction at word {at} has the unknown opcode {opcode}")

    # These two stand for the end of the module, so that each search finds something.
    count, places = len(heads), array("I", [*starts, len(words)])
    heads += _FUNCTION, _FUNCTION_END
    binary, done = Binary([], {}), 0
    while True:
        first = heads.index(_FUNCTION, done)
        if first > done:
            binary.declarations.extend(Stretch(view, places[done : first + 1]).instructions())
        if first == count:
            return binary
        done = heads.index(_FUNCTION_END, first) + 1
        if done > count:
            raise ShaderError("the module ends inside a function")
        binary.functions[words[starts[first] + 2]] = Stretch(view, places[first:done])
