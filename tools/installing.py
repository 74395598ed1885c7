"""`pumice install`, `uninstall` and `cache`."""

import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from pathlib import Path
from pkgutil import walk_packages

from .. import kernels
from ..kernels.images.variants import Variant
from ..kernels.jit import cache
from ..kernels.language.library import Exported
from ..kernels.process.folders import cache_folders
from ..manifest.files import Installation, user_installation
from .errors import UserError
from .progress import with_progress


def _installation(system: bool, prefix: Path | None) -> Installation:
    if system and prefix:
        raise UserError("give --system or --prefix, not both")
    if system or prefix:
        return Installation.under((prefix or Path("/usr/local")) / "share")
    return user_installation()


def _built_in_kernels() -> Iterator[Variant]:
    """Of kernels with compile-time parameters, those that a `common_routines` names."""
    for module in walk_packages(kernels.__path__, f"{kernels.__name__}."):
        for name, value in vars(import_module(module.name)).items():
            if isinstance(value, Exported):
                if value.function.__module__ == module.name and all(value.parameters.values()):
                    yield value, ()
            elif name == "common_routines":
                yield from value()


def _compile(variant: Variant) -> None:
    kernel, fixed = variant
    kernel.address(*fixed)


def _compile_ahead() -> None:
    variants = list(dict.fromkeys(_built_in_kernels()))
    with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        for _ in with_progress(pool.map(_compile, variants), "Compiling kernels", len(variants)):
            pass


def install(system: bool, prefix: Path | None) -> None:
    installation = _installation(system, prefix)
    if reason := installation.write():
        print(
            f"The driver has no Python of its own: {reason}. `pumice doctor` says what that costs."
        )
    if not cache_folders().written:
        print(f"Kernels will be compiled in each run, since {cache_folders().fault}.")
    else:
        _compile_ahead()
    print(f"Installed {installation.manifest}")
    if prefix:
        print(f"The loader looks there if XDG_DATA_DIRS names {installation.manifest.parents[2]}")


def uninstall(system: bool, prefix: Path | None) -> None:
    installation = _installation(system, prefix)
    removed = [f"Removed {path}" for path in installation.remove()]
    print("\n".join(removed) or f"Nothing to remove: there is no {installation.manifest}")


def show_cache(clear: bool) -> None:
    folder, _, fault = cache_folders()
    if not folder:
        raise UserError(f"the cache is not in use: {fault}")
    if clear:
        cache.trim(0)
    sizes = [size for _, size, _ in cache.entries()]
    used = f"{sum(sizes) / 2**20:.1f} of {cache.MAX_BYTES >> 20} MiB"
    print(
        f"{folder}: {len(sizes)} files, {used}"
        + (f" (it stands in, since {fault})" if fault else "")
    )
