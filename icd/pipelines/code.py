"""A shader's native code.

Making a pipeline only translates its shaders. LLVM's part runs on spare threads, or when a command
first needs the code, so a pipeline that is never used costs little.
"""

import os
import time
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from ...kernels.interface.root import ENTRY, Options
from ...kernels.jit import cache
from ...kernels.jit.linker import Code, LinkError
from ...kernels.language import library
from ...kernels.settings import SettingError
from ...kernels.spirv.errors import ShaderError
from ...kernels.threads.background import Job
from ...shim import vk
from ..devices.instance import Instance
from ..runtime.errors import VulkanError, log
from ..runtime.objects import Object

if TYPE_CHECKING:
    from ...kernels.jit.compiler import Unit

# Each is told when a thread starts to work on a shader, with None, and when it stops, with seconds.
observers: list[Callable[["Shader", float | None], None]] = []
by_key: "weakref.WeakValueDictionary[bytes, Shader]" = weakref.WeakValueDictionary()
os.register_at_fork(after_in_child=by_key.clear)


def loaded_shaders() -> list["Shader"]:
    return [shader for shader in list(by_key.values()) if shader.done]


class Shader(Job):
    """Pipelines with the same stage share one."""

    code: Code
    traits: int  # what these mean depends on the stage

    def __init__(
        self, instance: Instance, key: bytes, spirv: bytes, options: Options, named: list[Object]
    ) -> None:
        super().__init__()
        self.instance, self.key, self.spirv, self.options = instance, key, spirv, options
        self.name, self.named = options.name, named
        self.unit: Unit | None = None
        self.object_code = b""
        self.seconds = 0.0  # spent on compiling
        self.logged = False

    @property
    def entry(self) -> int:
        """Waits for the code."""
        if not self.logged:
            self.finish()
            self.logged = True
            if self.seconds:
                message = f"compiled the {self.name} in {1000 * self.seconds:.0f} ms"
                log(self.instance, "info", message)
        return self.code.functions[ENTRY]

    def packed(self) -> bytes:
        """For a cache."""
        self.finish()
        return self._pack()

    def _pack(self) -> bytes:
        return b"%x\0" % self.traits + self.object_code

    def unpack(self, packed: bytes) -> None:
        """With no code, it still tells that the shader translates, and what its traits are."""
        traits, _, self.object_code = packed.partition(b"\0")
        self.traits = int(traits, 16)
        if self.object_code:
            self.finish()

    def translate(self) -> "Unit":
        with self._working():
            from ...kernels.spirv.compiler import translate

            label = f"{self.options.model}-{self.key[:4].hex()}"
            unit, self.traits = translate(self.spirv, self.options, label)
        return unit

    def run(self) -> None:
        if not self.object_code:
            unit, self.unit = self.unit or self.translate(), None
            with self._working():
                self.object_code = unit.compile()
            cache.write(self.key, self._pack())
        with self._naming_faults():
            self.code = library.load(self.object_code)
        self.spirv, self.named = b"", []

    def set_aside(self) -> None:
        with self.lock:
            if not self.done:
                cache.write(self.key, self._pack())

    def shrink(self) -> None:
        self.unit = None

    @contextmanager
    def _naming_faults(self) -> Iterator[None]:
        try:
            yield
        except (ShaderError, LinkError, SettingError) as error:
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
