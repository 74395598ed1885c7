"""llvmlite's library, called directly.

Its Python binding puts one lock around every call, and takes longer to import than a small shader
takes to compile. LLVM needs no lock while each thread has its own context and target machine.
"""

import ctypes
import os
from collections.abc import Callable
from ctypes import POINTER, byref, c_bool, c_char_p, c_int, c_size_t, c_void_p, string_at
from functools import cache
from typing import Any

import llvmlite

_PATH = os.path.join(os.path.dirname(llvmlite.__file__), "binding", "libllvmlite.so")
_TYPES: dict[str, Any] = {
    "p": c_void_p,
    "s": c_char_p,
    "i": c_int,
    "b": c_bool,
    "z": c_size_t,
    "o": POINTER(c_void_p),
}
# The result and the parameters of those that do not take and give pointers alone.
_SIGNATURES = {
    "CreateTargetMachine": "p psssissiis",
    "CopyStringRepOfTargetData": "p po",
    "GetBufferSize": "z p",
    "GetHostCPUFeatures": "i o",
    "GetHostCPUName": "p o",
    "GetProcessTriple": "p o",
    "GetTargetFromTriple": "p so",
    "ParseAssembly": "p pso",
    "PrintModuleToString": "p po",
    "SetDataLayout": "p ps",
    "SetTarget": "p ps",
    "TargetMachineEmitToMemory": "p ppio",
    "VerifyModule": "b po",
    "buildPerModuleDefaultPipeline": "p pi",
    **{
        f"PTOSet{name}": "p pb"
        for name in ("LoopInterleaving", "LoopUnrolling", "LoopVectorization", "SLPVectorization")
    },
}
# Only these let go of the GIL, since getting it back takes longer than any other call.
_SLOW = ("ParseAssembly", "RunNewModulePassManager", "TargetMachineEmitToMemory")
_holding, _releasing = ctypes.PyDLL(_PATH), ctypes.CDLL(_PATH)


class LlvmError(RuntimeError):
    """LLVM refuses a module."""


@cache
def _function(name: str, count: int) -> Callable[..., int]:
    function = (_releasing if name in _SLOW else _holding)["LLVMPY_" + name]
    result, _, parameters = _SIGNATURES.get(name, "p " + "p" * count).partition(" ")
    function.restype, function.argtypes = _TYPES[result], [_TYPES[each] for each in parameters]
    return function


def call(name: str, *arguments: object) -> int:
    return _function(name, len(arguments))(*arguments)


def _with_text(name: str, *arguments: object) -> tuple[int, bytes]:
    out = c_void_p()
    result = call(name, *arguments, byref(out))
    if not out:
        return result, b""
    found = string_at(out)
    call("DisposeString", out)
    return result, found


def text(name: str, *arguments: object) -> bytes:
    """Calls a function that gives a string through a last parameter."""
    return _with_text(name, *arguments)[1]


def checked(name: str, *arguments: object) -> int:
    """Calls a function that gives its complaint through a last parameter."""
    result, complaint = _with_text(name, *arguments)
    if complaint:
        raise LlvmError(complaint.decode(errors="replace"))
    return result


def take_bytes(buffer: int) -> bytes:
    content = string_at(call("GetBufferStart", buffer), call("GetBufferSize", buffer))
    call("DisposeMemoryBuffer", buffer)
    return content


call("InitializeNativeTarget")
call("InitializeNativeAsmPrinter")
