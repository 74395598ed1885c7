"""A shader's native code.

Making a pipeline only translates its shaders. LLVM's part runs on spare threads, or when a command
first needs the code, so a pipeline that is never used costs little.
"""

import time
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from ...kernels.interface.root import ENTRY, Options
from ...kernels.jit import cache
from ...kernels.jit.errors import LinkError, LlvmError
from ...kernels.jit.linker import Code
from ...kernels.language import library
from ...kernels.process.allowance import exhaustion
from ...kernels.settings import SettingError
from ...kernels.spirv.errors import ShaderError
from ...kernels.threads.background import Job
from ...shim import vk
from ..devices.instance import Instance
from ..runtime.errors import VulkanError, log
from ..runtime.objects import Object

# Each is told when a thread starts to work on a shader, with None, and when it stops, with seconds.
observers: list[Callable[["Shader", float | None], None]] = []
# By key and name. A name is no input of the code, so it is in no cache.
known: "weakref.WeakValueDictionary[tuple[bytes, str], Shader]" = weakref.WeakValueDictionary()


def name_of_shader_at(address: int) -> str:
    """Of the one whose code or constants lie there."""
    shaders = (reference() for reference in known.valuerefs())
    names = (each.name for each in shaders if each and each.done and address in each.code.extent)
    return next(names, "a shader")


def has_code(packed: bytes) -> bool:
    return bool(packed.partition(b"\0")[2])


class Source(NamedTuple):
    spirv: bytes
    options: Options
    name: str  # for messages, as are the objects
    named: list[Object]


class Shader(Job):
    """Pipelines with the same stage, under the same name, share one."""

    code: Code
    traits: int  # what these mean depends on the stage

    def __init__(self, instance: Instance, key: bytes, source: Source) -> None:
        super().__init__()
        self.instance, self.key = instance, key
        self.spirv, self.options, self.name, self.named = source
        self.text = ""  # its IR, from when it is translated until it is compiled
        self.object_code = b""
        self.seconds = 0.0  # spent on compiling
        self.was_compiled = self.logged = False

    @property
    def entry(self) -> int:
        """Waits for the code."""
        if not self.logged:
            self.finish()
            self.logged = True
            if self.was_compiled:
                message = f"compiled the {self.name} in {1000 * self.seconds:.0f} ms"
                log(self.instance, "info", message)
        return self.code.functions[ENTRY]

    def packed(self) -> bytes:
        """For a cache. With no code, it still tells that the shader translates, and its traits."""
        return b"%x\0" % self.traits + self.object_code

    def unpack(self, packed: bytes) -> None:
        traits, _, self.object_code = packed.partition(b"\0")
        self.traits = int(traits, 16)

    @property
    def _label(self) -> str:
        return f"{self.options.model}-{self.key[:4].hex()}"

    def _translate(self) -> str:
        with self._working():
            from ...kernels.spirv.compiler import translate

            text, self.traits = translate(self.spirv, self.options, self._label)
        return text

    def check(self) -> None:
        """Finds its traits, or raises its fault. Spare threads go on from there."""

        def translated() -> bytes:
            self.text = self._translate()
            return self.packed()

        self.unpack(cache.obtain(cache.make_key(self.key, b"traits"), translated))
        if self.text:
            self.offer()

    def _compiled(self) -> bytes:
        text = self.text or self._translate()
        with self._working():
            from ...kernels.jit.compiler import QUICK, compile_ir

            self.object_code = compile_ir(self._label, text, QUICK)
        self.was_compiled = True
        return self.packed()

    def run(self, waits: bool) -> None:
        if not self.object_code:
            self.unpack(cache.obtain(self.key, self._compiled, waits))
        with self._naming_faults():
            self.code = library.load(self.object_code)
        self.spirv, self.text, self.named = b"", "", []

    def shrink(self) -> None:
        self.text = ""

    @contextmanager
    def _naming_faults(self) -> Iterator[None]:
        try:
            yield
        except (ShaderError, LinkError, LlvmError, SettingError) as error:
            if lack := exhaustion(error):
                raise lack from None
            message = f"the {self.name} cannot be compiled: {error}"
            raise VulkanError(vk.ERROR_UNKNOWN, message, *self.named) from None

    @contextmanager
    def _working(self) -> Iterator[None]:
        started = time.monotonic()
        for observer in observers:
            observer(self, None)
        try:
            with self._naming_faults():
                yield
        finally:
            seconds = time.monotonic() - started
            self.seconds += seconds
            for observer in observers:
                observer(self, seconds)
