"""Compiles the built-in kernels ahead. The build of the package runs this module.

Its arguments are `checkout`, for this CPU alone, or `wheel`, for the usual levels of CPU.
"""

import subprocess
import sys
from collections.abc import Hashable, Iterator
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from pathlib import Path
from pkgutil import walk_packages

from .. import kernels
from ..icd import homes
from ..kernels.images.variants import Variant
from ..kernels.jit import digests, prebuilt, targets
from ..kernels.jit.linker import ObjectFile
from ..kernels.language.library import Exported, kernel_named, label_of, object_code
from ..kernels.process.threads import thread_count

_Named = tuple[str, tuple[Hashable, ...]]
_RARE_LEVELS = ("x86-64",)


def _variants() -> Iterator[Variant]:
    """Of kernels with compile-time parameters, those that a `common_routines` names."""
    for module in walk_packages(kernels.__path__, f"{kernels.__name__}."):
        for name, value in vars(import_module(module.name)).items():
            if isinstance(value, Exported):
                if value.function.__module__ == module.name and all(value.parameters.values()):
                    yield value, ()
            elif name == "common_routines":
                yield from value()


def compile_built_ins() -> Iterator[tuple[str, bytes]]:
    """The label and code of each, and of each that those call."""
    wanted: list[_Named] = list(
        dict.fromkeys((kernel.name, fixed) for kernel, fixed in _variants())
    )
    seen = set(wanted)
    with ThreadPoolExecutor(thread_count()) as pool:
        while wanted:
            round_, wanted = wanted, []
            codes = pool.map(lambda each: object_code(*each), round_)
            for named, code in zip(round_, codes, strict=True):
                yield label_of(*named), code
                called = set(filter(None, map(kernel_named, ObjectFile(code).imports()))) - seen
                wanted += called
                seen |= called


def _prebuild(kind: str) -> None:
    Path(digests.PREBUILT).mkdir(exist_ok=True)
    ending = digests.EDITABLE if kind == "checkout" else b""
    Path(digests.RECORD).write_bytes(digests.digest_sources() + ending)
    homes.write_record()
    usual = [each for each in targets.levels() if each.name not in _RARE_LEVELS]
    levels = [targets.target()] if kind == "checkout" else usual
    # A process compiles for one level, and Python's part of that runs on one core.
    builders = [subprocess.Popen([*sys.orig_argv[:-1], each.name]) for each in levels]
    if any([builder.wait() for builder in builders]):  # noqa: C419  (all must be waited for)
        sys.exit(1)


def _main(task: str) -> None:
    if task in ("checkout", "wheel"):
        _prebuild(task)
    else:
        targets.compile_for(next(each for each in targets.levels() if each.name == task))
        prebuilt.write(dict(compile_built_ins()))


if __name__ == "__main__":
    _main(sys.argv[1])
