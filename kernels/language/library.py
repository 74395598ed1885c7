"""Exported kernels, whose code comes from the package, the disk cache or the compiler."""

import ctypes
import importlib
from collections.abc import Callable, Hashable
from typing import Any

from ..jit import cache, prebuilt
from ..jit.activity import Activity, compiling
from ..jit.digests import digest
from ..jit.linker import Code, link, system_symbol
from ..jit.targets import target
from ..process.lifetime import keep_forever
from ..process.locks import RLock, new_reentrant_lock
from ..process.memos import cache as memoize
from ..process.memos import cached_property
from .emitter import Module, current, emitting
from .functions import Kernel
from .structs import c_type

_exported: dict[str, "Exported"] = {}  # by name


class Exported(Kernel):
    """A kernel that is compiled once and cached, and that Python can call as well."""

    level = 2

    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function)
        self.name = f"{function.__module__}:{function.__name__}"
        _exported[self.name] = self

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
        return _address(self.name, fixed)

    def compile(self, fixed: tuple[Hashable, ...], key: bytes) -> bytes:
        label = self.function.__name__ + (f"-{key.hex()[:8]}" if fixed else "")
        with compiling(Activity(f"built-in kernel {label}", is_kernel=True, earlier=0)):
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
    if define_conversions(module, text):
        text = str(module)
    module.functions.clear()  # they refer to it, so their lines would wait for the collector
    return text


def compile_module(name: str, emit: Callable[[Module], None], level: int) -> bytes:
    """The object file, from quick passes at level 1 and thorough ones at level 2."""
    from ..jit import compiler

    text = module_text(name, emit)
    key = cache.ir_key(f"{level}{text}")
    return cache.obtain(key, lambda: compiler.compile_ir(name, text, level))


_addresses: dict[Hashable, int] = {}
_locks: dict[Hashable, RLock] = {}


def label_of(name: str, fixed: tuple[Hashable, ...]) -> str:
    return digest(name.encode(), repr(fixed).encode()).hex()


def object_code(name: str, fixed: tuple[Hashable, ...]) -> bytes:
    """A kernel that is at hand need not be found, which spares importing its source."""
    label = label_of(name, fixed)
    key = cache.make_key(label.encode())
    return prebuilt.read(label) or cache.obtain(key, lambda: _find(name).compile(fixed, key))


def _find(name: str) -> Exported:
    if name not in _exported:
        importlib.import_module(name.partition(":")[0])
    return _exported[name]


def _address(name: str, fixed: tuple[Hashable, ...]) -> int:
    if (name, fixed) not in _addresses:
        with _locks.setdefault((name, fixed), new_reentrant_lock()):
            if (name, fixed) not in _addresses:
                code = keep_forever(load(object_code(name, fixed)))
                _addresses[name, fixed] = code.functions[name]
    return _addresses[name, fixed]


def load(code: bytes) -> Code:
    return link(code, resolve)


def kernel_named(symbol: str) -> tuple[str, tuple[Hashable, ...]] | None:
    """The symbol of an exported kernel has colons, and ends with its compile-time arguments."""
    if ":" not in symbol:
        return None
    module, name, *fixed = symbol.split(":")
    return f"{module}:{name}", tuple(map(int, fixed))


@memoize
def resolve(symbol: str) -> int:
    """The address of an exported kernel, or of a system function."""
    return _address(*kernel) if (kernel := kernel_named(symbol)) else system_symbol(symbol)
