"""Gets native code from memory, the disk cache or the compiler, in that order."""

import ctypes
import importlib
import threading
from collections.abc import Callable
from functools import cache as memoize
from typing import Any, TypeVar

from ..language.emitter import Module
from ..language.functions import Exported
from ..language.structs import c_type
from . import cache
from .linker import Code, LinkError, link

# Where functions that LLVM calls on its own account live, as well as @external ones.
_SYSTEM_LIBRARIES = ("libc.so.6", "libm.so.6", "libgcc_s.so.1")

_Kept = TypeVar("_Kept")
_lock = threading.RLock()
_kernels: dict[tuple[Exported, tuple[Any, ...]], Code] = {}


def object_code(name: str, key: bytes, emit: Callable[[Module], None], level: int) -> bytes:
    """The object file cached under `key`, compiled first if need be."""
    code = cache.read(key)
    if code is None:
        from .compiler import compile_module

        code = compile_module(name, emit, level)
        cache.write(key, code)
    return code


def keep_forever(thing: _Kept) -> _Kept:
    """Worker threads outlive an interpreter that its host shuts down; so must what they use."""
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(thing))
    return thing


def load(code: bytes) -> Code:
    return link(code, resolve)


@memoize
def resolve(symbol: str) -> int:
    if ":" in symbol:
        module, name, *fixed = symbol.split(":")
        return load_kernel(getattr(importlib.import_module(module), name), tuple(map(int, fixed)))
    for library in _SYSTEM_LIBRARIES:
        if function := getattr(ctypes.CDLL(library), symbol, None):
            return ctypes.cast(function, ctypes.c_void_p).value or 0
    raise LinkError(f"compiled code calls {symbol}, which no system library has")


def load_kernel(kernel: Exported, fixed: tuple[Any, ...]) -> int:
    """The address of an exported kernel, which stays loaded for good."""
    if (kernel, fixed) not in _kernels:
        with _lock:
            if (kernel, fixed) not in _kernels:
                key = cache.make_key(kernel.name.encode(), repr(fixed).encode())
                name = kernel.function.__name__ + (f"-{key.hex()[:8]}" if fixed else "")
                code = object_code(
                    name, key, lambda module: kernel.define(module, kernel.name, fixed, ""), 2
                )
                _kernels[kernel, fixed] = keep_forever(load(code))
    return _kernels[kernel, fixed].functions[kernel.name]


def callable_from_python(kernel: Exported) -> Callable[..., Any]:
    """The kernel as a function that takes numbers and addresses, and releases the GIL."""
    result = c_type(kernel.result) if kernel.result else None
    signature = ctypes.CFUNCTYPE(result, *map(c_type, kernel.types))
    return signature(kernel.address())
