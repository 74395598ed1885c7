"""The driver's private Python: a folder of renamed copies, which share no symbol with a host's.

libpython.so   the runtime
python._pth    its search path: this folder and the standard library, with no site packages
*.so           the extension modules that it may import
stamps         the size and time of each copy and its source; front.c trusts no folder that differs
"""

import fcntl
import os
import shutil
import sys
import sysconfig
from contextlib import suppress
from importlib.util import find_spec
from itertools import product
from pathlib import Path

from .renaming import rename_symbols
from .stamps import stamped_names, write_stamps

_RUNTIME = "libpython.so"
# How the names of large extension modules begin, which nothing in the driver leads to.
_UNUSED = (
    *("_test", "_ctypes_test", "xx", "_xx", "_interp", "_remote_debugging", "_lsprof"),
    *("_asyncio", "_codecs_", "_curses", "_dbm", "_decimal", "_elementtree", "_gdbm", "_hashlib"),
    *("_sqlite3", "_ssl", "_tkinter", "_uuid", "_zoneinfo", "pyexpat", "readline"),
)
_LONG_AGO = 10**9


class Unavailable(Exception):
    """Says why there is no private Python."""


def libpython() -> str:
    """The shared library of this Python: its path, or else the name for the system to look up."""
    name = f"libpython{sysconfig.get_config_var('LDVERSION')}.so.1.0"
    folders = [Path(sys.base_prefix, "lib"), Path(sysconfig.get_config_var("LIBDIR") or "")]
    folders += [folder / (sysconfig.get_config_var("MULTIARCH") or "") for folder in folders]
    return next((str(folder / name) for folder in folders if (folder / name).exists()), name)


def _sources() -> dict[str, Path]:
    """By the name of its copy."""
    if not os.path.isabs(libpython()):
        raise Unavailable("this Python has no shared library")
    folders = [Path(each) for each in sys.path if each.endswith("lib-dynload")]
    modules = [path for folder in folders for path in sorted(folder.glob("*.so"))]
    for name in ("_cffi_backend", f"{__name__.partition('.')[0]}.shim._bridge"):
        if (spec := find_spec(name)) and spec.origin:
            modules.append(Path(spec.origin))
    wanted = (path for path in modules if not path.name.startswith(_UNUSED))
    return {_RUNTIME: Path(libpython())} | {path.name: path for path in wanted}


def is_current(folder: Path) -> bool:
    """Whether neither a copy nor its source has changed, as front.c judges it."""
    return bool(stamped_names(str(folder)))


def _copy(source: Path, target: Path) -> None:
    try:
        renamed = rename_symbols(source.read_bytes(), target.name == _RUNTIME)
    except ValueError as error:
        raise Unavailable(f"{source} cannot be renamed: {error}") from None
    target.write_bytes(renamed.content)
    for name, place in product(
        map(os.fsdecode, renamed.needed), map(os.fsdecode, renamed.search_path)
    ):
        neighbour = Path(place.replace("$ORIGIN", str(source.resolve().parent)), name)
        if neighbour.exists() and not target.with_name(name).exists():
            target.with_name(name).symlink_to(neighbour)


def _fill(folder: Path, sources: dict[str, Path]) -> None:
    folder.mkdir()
    for name, source in sources.items():
        _copy(source, folder / name)
    (folder / "python._pth").write_bytes(b".\n" + os.fsencode(os.path.dirname(os.__file__)) + b"\n")
    for name in (*sources, "python._pth"):
        os.utime(folder / name, (0, _LONG_AGO))  # so that any later write shows
    write_stamps(str(folder), [*map(str, sources.values()), *sources, "python._pth"])


def prepare(folder: Path) -> None:
    """Makes the folder unless it is current. It appears whole, and only one process makes it."""
    draft, lock = folder.with_name(f".{folder.name}"), os.open(folder.parent, os.O_RDONLY)
    try:
        with suppress(OSError):  # some network file systems have no locks
            fcntl.flock(lock, fcntl.LOCK_EX)
        sources = _sources()
        if set(stamped_names(str(folder))).issuperset(map(str, sources.values())):
            return
        remove(draft)
        _fill(draft, sources)
        remove(folder)
        draft.rename(folder)
    except (OSError, Unavailable) as error:
        remove(draft)
        remove(folder)
        raise Unavailable(str(error)) from None
    finally:
        os.close(lock)


def remove(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
