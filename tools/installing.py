"""`pumice install`, `uninstall` and `cache`."""

from pathlib import Path

from ..kernels.jit import cache, prebuilt
from ..kernels.process.folders import cache_folders
from ..manifest.files import Installation, user_installation
from .errors import UserError


def _installation(system: bool, prefix: Path | None) -> Installation:
    if system and prefix:
        raise UserError("give --system or --prefix, not both")
    if system or prefix:
        return Installation.under((prefix or Path("/usr/local")) / "share")
    return user_installation()


def _compile_ahead() -> None:
    from .prebuilding import compile_built_ins
    from .progress import with_progress

    for _ in with_progress(compile_built_ins(), "Compiling kernels", None):
        pass


def install(system: bool, prefix: Path | None) -> None:
    installation = _installation(system, prefix)
    if reason := installation.write():
        print(
            f"The driver has no Python of its own: {reason}. `pumice doctor` says what that costs."
        )
    if not cache_folders().written:
        print(f"Shaders will be compiled in each run, since {cache_folders().fault}.")
    elif not prebuilt.is_there():  # on a rare CPU, or in a checkout that has changed
        _compile_ahead()
    print(f"Installed {installation.manifest}")
    if prefix:
        print(f"The loader looks there if XDG_DATA_DIRS names {installation.manifest.parents[2]}")


def uninstall(system: bool, prefix: Path | None) -> None:
    installation = _installation(system, prefix)
    removed = [f"Removed {path}" for path in installation.remove()]
    print("\n".join(removed) or f"Nothing to remove: there is no {installation.manifest}")


def show_cache(clear: bool) -> None:
    folder, fault = cache_folders().written, cache_folders().fault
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
