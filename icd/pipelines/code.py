"""A shader's native code.

Engines make many more pipelines than they use. So making one only ensures that its shaders can be
compiled. They are, once a command needs them, or a few ahead of that on spare threads.
"""

import time
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from ...kernels.interface.root import ENTRY, Options
from ...kernels.jit import cache
from ...kernels.jit.activity import Activity, compiling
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
from .ahead import may_go_ahead, note_asked

# By key and name. A name is no input of the code, so it is in no cache.
known: "weakref.WeakValueDictionary[tuple[bytes, str], Shader]" = weakref.WeakValueDictionary()
# By the digest of their IR, which is the same if they differ only in what they never use.
_by_text: "weakref.WeakValueDictionary[bytes, Shader]" = weakref.WeakValueDictionary()


def name_of_shader_at(address: int) -> str:
    """Of the one whose code or constants lie there."""
    shaders = (reference() for reference in known.valuerefs())
    names = (each.name for each in shaders if each and each.done and address in each.code.extent)
    return next(names, "a shader")


def _object_file(packed: bytes) -> bytes:
    return packed.partition(b"\0")[2]


def has_code(packed: bytes) -> bool:
    return bool(_object_file(packed))


class Source(NamedTuple):
    spirv: bytes
    options: Options
    name: str  # for messages, as are the objects
    named: list[Object]


class Shader(Job):
    """Pipelines with the same stage, under the same name, share one."""

    code: Code

    def __init__(self, instance: Instance, key: bytes, source: Source) -> None:
        super().__init__()
        self.instance, self.key = instance, key
        self.spirv, self.options, self.name, self.named = source
        self.text = ""  # its IR, from when it is translated until it is compiled
        # For caches: its traits in hex, a zero byte, and its object file. Either may be missing,
        # and it then still tells that the shader has been checked.
        self.packed = b"\0"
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

    @property
    def traits(self) -> int:
        """What these mean depends on the stage. This may wait for the code."""
        if not self.packed[0]:
            self.finish()
        return int(self.packed[: self.packed.index(0)], 16)

    def want(self) -> None:
        if not self.logged:
            note_asked(self)
            if not has_code(self.packed):  # loading it is quicker than waking a thread
                super().want()

    @property
    def _check_key(self) -> bytes:
        return cache.make_key(self.key, b"checked")

    @property
    def _label(self) -> str:
        return f"{self.options.model}-{self.key[:4].hex()}"

    def _translate(self) -> str:
        with self._working():
            from ...kernels.spirv.compiler import translate

            text, traits = translate(self.spirv, self.options, self._label)
        self.packed = b"%x\0" % traits
        return text

    def _is_sure_to_translate(self) -> bool:
        with self._working():
            from ...kernels.spirv.compiler import is_sure_to_translate

            return is_sure_to_translate(self.spirv, self.options)

    def check(self) -> None:
        """Raises its fault, if it has one."""

        def checked() -> bytes:
            if may_go_ahead(self, self.options.model, len(self.spirv)):
                self.text = self._translate()
            elif not self._is_sure_to_translate():
                self._translate()
            return self.packed

        self.packed = cache.obtain(self._check_key, checked)
        if self.text:
            self.offer()

    def _compiled(self) -> bytes:
        text = self.text or self._translate()
        with self._working():
            from ...kernels.jit.compiler import QUICK, compile_ir

            twin = _by_text.setdefault(cache.make_key(text.encode()), self)
            code = _object_file(twin.packed) or compile_ir(self._label, text, QUICK)
        self.was_compiled = True
        return b"%x\0" % self.traits + code

    def run(self, waits: bool) -> None:
        if not has_code(self.packed):
            self.packed = cache.obtain(self.key, self._compiled, waits)
            cache.remove(self._check_key)
        with self._naming_faults():
            self.code = library.load(_object_file(self.packed))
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
        try:
            with compiling(Activity(self.name, False, self.seconds)), self._naming_faults():
                yield
        finally:
            self.seconds += time.monotonic() - started
