"""llvmlite's library, called directly.

Its Python binding puts one lock around every call, and takes longer to import than a small shader
takes to compile. LLVM needs no lock while each thread has its own context and target machine.
"""

import ctypes
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from ctypes import POINTER, byref, c_bool, c_char_p, c_int, c_size_t, c_void_p, string_at

import llvmlite

from ..process.lifetime import after_fork
from ..process.llvm_image import load_for_good
from ..process.locks import new_lock
from ..process.threads import making_room
from .errors import LlvmError

_PATH = os.path.join(os.path.dirname(llvmlite.__file__), "binding", "libllvmlite.so")
_OUT = POINTER(c_void_p)
# The results that are no pointer, and the parameters of those that take more than pointers.
_RESULTS = {"GetBufferSize": c_size_t, "VerifyModule": c_bool}
_PARAMETERS: dict[str, tuple[type, ...]] = {
    "CreateTargetMachine": (
        c_void_p,
        *[c_char_p] * 3,
        c_int,
        *[c_char_p] * 2,
        *[c_int] * 2,
        c_char_p,
    ),
    "TargetMachineEmitToMemory": (c_void_p, c_void_p, c_int, _OUT),
    "buildPerModuleDefaultPipeline": (c_void_p, c_int),
}
# Only these let go of the GIL, since getting it back takes longer than any other call.
_SLOW = (
    "ParseAssembly",
    "VerifyModule",
    "RunNewModulePassManager",
    "TargetMachineEmitToMemory",
    "ContextDispose",
)


class Llvm:
    def __init__(self) -> None:
        handle = making_room(lambda: load_for_good(_PATH))
        self.holding = ctypes.PyDLL(_PATH, handle=handle)
        self.releasing = ctypes.CDLL(_PATH, handle=handle)
        self.functions: dict[str, Callable[..., int]] = {}
        self.idle_machines: dict[int, list[int]] = {}  # by level of code generation
        self.call("InitializeNativeTarget")
        self.call("InitializeNativeAsmPrinter")
        self.call("InitializeNativeAsmParser")

    def call(self, name: str, *arguments: object) -> int:
        if name not in self.functions:
            function = (self.releasing if name in _SLOW else self.holding)["LLVMPY_" + name]
            function.restype = _RESULTS.get(name, c_void_p)
            function.argtypes = _PARAMETERS.get(name, (c_void_p,) * len(arguments))
            self.functions[name] = function
        return self.functions[name](*arguments)

    def _with_text(self, name: str, *arguments: object) -> tuple[int, bytes]:
        out = c_void_p()
        result = self.call(name, *arguments, byref(out))
        if not out:
            return result, b""
        found = string_at(out)
        self.call("DisposeString", out)
        return result, found

    def text(self, name: str, *arguments: object) -> bytes:
        """Calls a function that gives a string through a last parameter."""
        return self._with_text(name, *arguments)[1]

    def checked(self, name: str, *arguments: object) -> int:
        """Calls a function that gives its complaint through a last parameter."""
        result, complaint = self._with_text(name, *arguments)
        if complaint:
            raise LlvmError(complaint.decode(errors="replace"))
        return result

    def take_bytes(self, buffer: int) -> bytes:
        content = string_at(self.call("GetBufferStart", buffer), self.call("GetBufferSize", buffer))
        self.call("DisposeMemoryBuffer", buffer)
        return content


_loading = new_lock()
_loaded: list[Llvm] = []
_inside: list[None] = []  # an item for each thread


@contextmanager
def entered() -> Iterator[Llvm]:
    """The only way in. Nothing that LLVM makes may be kept outside, but in `idle_machines`."""
    with _loading:
        if not _loaded:
            _loaded.append(Llvm())
    _inside.append(None)
    try:
        yield _loaded[0]
    finally:
        _inside.pop()


@after_fork
def _abandon_if_entered() -> None:
    """A thread that has vanished may hold a lock in there, so the child loads its own."""
    if _inside:
        _inside.clear()
        _loaded.clear()


def host_cpu() -> tuple[str, str]:
    """LLVM's name for this CPU, and its list of features."""
    with entered() as llvm:
        return llvm.text("GetHostCPUName").decode(), llvm.text("GetHostCPUFeatures").decode()
