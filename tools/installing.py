"""`pumice install`, `uninstall` and `cache`."""

from collections.abc import Iterator
from importlib import import_module
from itertools import product
from pathlib import Path
from pkgutil import walk_packages
from typing import Any

from rich.progress import track

from .. import kernels
from ..kernels.images.formats import FORMATS
from ..kernels.images.views import CUBE
from ..kernels.jit import cache
from ..kernels.language.library import Exported
from ..kernels.settings import settings
from ..manifest.files import Installation, user_installation
from .errors import UserError

_COMMON_FORMATS = """R8G8B8A8_UNORM R8G8B8A8_SRGB B8G8R8A8_UNORM B8G8R8A8_SRGB
R16G16B16A16_SFLOAT R32_SFLOAT R32_UINT R32G32_SFLOAT R32G32B32_SFLOAT R32G32B32A32_SFLOAT
D16_UNORM D32_SFLOAT S8_UINT"""
# The values of compile-time parameters that are compiled ahead.
_CHOICES: dict[str, list[Any]] = {
    "format_": [FORMATS[name] for name in _COMMON_FORMATS.split()],
    "kind": [2, 3, CUBE],
    "has_gradients": [0, 1],
    "is_volume": [0, 1],
}


def _installation(system: bool, prefix: Path | None) -> Installation:
    if system and prefix:
        raise UserError("give --system or --prefix, not both")
    if system or prefix:
        return Installation.under((prefix or Path("/usr/local")) / "share")
    return user_installation()


def _built_in_kernels() -> Iterator[tuple[Exported, tuple[Any, ...]]]:
    for module in walk_packages(kernels.__path__, f"{kernels.__name__}."):
        for kernel in vars(import_module(module.name)).values():
            if isinstance(kernel, Exported) and kernel.function.__module__ == module.name:
                choices = [_CHOICES[name] for name, type_ in kernel.parameters.items() if not type_]
                yield from ((kernel, fixed) for fixed in product(*choices))


def install(system: bool, prefix: Path | None) -> None:
    installation = _installation(system, prefix)
    if reason := installation.write():
        print(
            f"The driver has no Python of its own: {reason}. `pumice doctor` says what that costs."
        )
    if fault := cache.folder_fault():
        print(f"Kernels will be compiled in each run, since {fault}.")
    else:
        for kernel, fixed in track(list(_built_in_kernels()), "Compiling kernels", transient=True):
            kernel.address(*fixed)
    print(f"Installed {installation.manifest}")
    if prefix:
        print(f"The loader looks there if XDG_DATA_DIRS names {installation.manifest.parents[2]}")


def uninstall(system: bool, prefix: Path | None) -> None:
    installation = _installation(system, prefix)
    removed = [f"Removed {path}" for path in installation.remove()]
    print("\n".join(removed) or f"Nothing to remove: there is no {installation.manifest}")


def show_cache(clear: bool) -> None:
    if fault := cache.folder_fault():
        raise UserError(f"the cache is not in use: {fault}")
    if clear:
        cache.trim(0)
    sizes = [size for _, size, _ in cache.entries()]
    used = f"{sum(sizes) / 2**20:.1f} of {cache.MAX_BYTES >> 20} MiB"
    print(f"{settings().cache}: {len(sizes)} files, {used}")
