"""Exported kernels, whose code comes from memory, the disk cache or the compiler, in that order."""

import ctypes
import importlib
import time
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import Any

from ..jit import cache
from ..jit.linker import Code, link, system_symbol
from ..jit.targets import target
from ..process.lifetime import keep_forever
from ..process.locks import RLock, new_reentrant_lock
from ..process.memos import cache as memoize
from ..process.memos import cached_property
from .emitter import Module, current, emitting
from .functions import Kernel
from .structs import c_type

# Each is told a kernel's name when its compiling starts, with None, and when it ends, with seconds.
observers: list[Callable[[str, float | None], None]] = []


@contextmanager
def _observed(name: str) -> Iterator[None]:
    started, told = time.monotonic(), observers[:]
    for observer in told:
        observer(name, None)
    try:
        yield
    finally:
        for observer in told:
            observer(name, time.monotonic() - started)


class Exported(Kernel):
    """A kernel that is compiled once and cached, and that Python can call as well."""

    level = 2

    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function)
        self.name = f"{function.__module__}:{function.__name__}"

    def symbol(self, fixed: tuple[Hashable, ...]) -> str:
        known = current().module.symbols.get((self, fixed))
        return known or self.declare(self.name + "".join(f":{number:d}" for number in fixed))

    def __call__(self, *arguments: object) -> Any:
        return super().__call__(*arguments) if emitting() else self.native(*arguments)

    @cached_property
    def native(self) -> Callable[..., int]:
        """The kernel as a function that takes numbers and addresses, and releases the GIL."""
        result = c_type(self.result) if self.result else None
        return ctypes.CFUNCTYPE(result, *map(c_type, self.types))(self.address())

    def load(self) -> Callable[..., int]:
        """Compiles now, on the caller's thread, what another thread will call later."""
        return self.native

    def address(self, *fixed: Hashable) -> int:
        """In Python: where the code for these compile-time arguments lies. It stays for good."""
        return _address(self.name, fixed, lambda: self)

    def compile(self, fixed: tuple[Hashable, ...], key: bytes) -> bytes:
        label = self.function.__name__ + (f"-{key.hex()[:8]}" if fixed else "")
        with _observed(label):
            return compile_module(
                label, lambda module: self.define(module, self.name, fixed, ""), self.level
            )


class Routine(Exported):
    """One that is compiled while a program waits: with few passes, which inline nothing."""

    level = 1


exported, routine = Exported, Routine


def module_text(name: str, emit: Callable[[Module], None]) -> str:
    """The IR of the module that `emit` fills."""
    from .halves import define_conversions

    module = Module(name, target().features)
    emit(module)
    text = str(module)
    return str(module) if define_conversions(module, text) else text


def compile_module(name: str, emit: Callable[[Module], None], level: int) -> bytes:
    """The object file, from quick passes at level 1 and thorough ones at level 2."""
    from ..jit import compiler

    text = module_text(name, emit)
    key = cache.ir_key(f"{level}{text}")
    return cache.obtain(key, lambda: compiler.compile_ir(name, text, level))


_addresses: dict[Hashable, int] = {}
_locks: dict[Hashable, RLock] = {}


def _address(name: str, fixed: tuple[Hashable, ...], find: Callable[[], Exported]) -> int:
    """A kernel that is cached need not be found, which spares importing its source."""
    if (name, fixed) not in _addresses:
        with _locks.setdefault((name, fixed), new_reentrant_lock()):
            if (name, fixed) not in _addresses:
                key = cache.make_key(name.encode(), repr(fixed).encode())
                code = cache.obtain(key, lambda: find().compile(fixed, key))
                _addresses[name, fixed] = keep_forever(load(code)).functions[name]
    return _addresses[name, fixed]


def load(code: bytes) -> Code:
    return link(code, resolve)


@memoize
def resolve(symbol: str) -> int:
    """The address of an exported kernel, whose symbol has colons, or of a system function."""
    if ":" not in symbol:
        return system_symbol(symbol)
    module, name, *fixed = symbol.split(":")
    numbers = tuple(map(int, fixed))
    return _address(
        f"{module}:{name}", numbers, lambda: getattr(importlib.import_module(module), name)
    )
