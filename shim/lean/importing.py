"""Shortcuts for the imports of the driver's own modules. Python's modules take the usual way.

Any miss takes the usual way too, so nothing depends on these but time.
"""

import _collections  # type: ignore[import-not-found]
import _collections_abc
import _functools  # type: ignore[import-not-found]
import _imp
import builtins
import marshal
import os
import sys
from _frozen_importlib import ModuleSpec
from _frozen_importlib_external import MAGIC_NUMBER

from . import contextlib, typing

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from types import ModuleType

_PACKAGE = "pumice."
_ROOT = os.path.dirname(os.path.dirname(os.path.dirname(__file__)))
_HEADER_SIZE = 16  # of a .pyc file: the magic number, flags, and the source's time and size
# `from name import ...` takes from these, if they have all that it asks for.
_STAND_INS = {
    "collections": _collections,
    "collections.abc": _collections_abc,
    "contextlib": contextlib,
    "functools": _functools,
    "typing": typing,
}
_usual_import = builtins.__import__


def _import(
    name: str,
    globals: "dict[str, str] | None" = None,
    locals: "dict[str, object] | None" = None,
    fromlist: "Sequence[str]" = (),
    level: int = 0,
) -> "ModuleType":
    if not level and fromlist and name in _STAND_INS:
        is_ours = globals and globals.get("__name__", "").startswith(_PACKAGE)
        if is_ours and vars(_STAND_INS[name]).keys() >= set(fromlist):
            return _STAND_INS[name]  # type: ignore[no-any-return]
    return _usual_import(name, globals, locals, fromlist, level)


def _current_bytecode(folder: str, stem: str) -> bytes:
    source = os.stat(f"{folder}/{stem}.py")
    file = os.open(f"{folder}/__pycache__/{stem}.{sys.implementation.cache_tag}.pyc", os.O_RDONLY)
    try:
        content = os.read(file, os.fstat(file).st_size)
    finally:
        os.close(file)
    header = MAGIC_NUMBER + (int(source.st_mtime) << 32 | source.st_size << 64).to_bytes(
        12, "little"
    )
    return content[_HEADER_SIZE:] if content.startswith(header) else b""


class _Finder:
    """Goes straight to a module's bytecode, where Python would list and search its folder."""

    def find_spec(self, name: str, path: object, target: object = None) -> "ModuleSpec | None":
        if not name.startswith(_PACKAGE):
            return None
        place = f"{_ROOT}/{name.removeprefix(_PACKAGE).replace('.', '/')}"
        is_package = not os.access(f"{place}.py", os.F_OK)
        folder, _, stem = (place, "", "__init__") if is_package else place.rpartition("/")
        try:
            code = marshal.loads(_current_bytecode(folder, stem))
        except (OSError, EOFError, ValueError, OverflowError):
            return None
        origin = f"{folder}/{stem}.py"
        _imp._fix_co_filename(code, origin)  # type: ignore[attr-defined]  # it may have been moved
        spec = ModuleSpec(name, self, origin=origin, loader_state=code)  # type: ignore[arg-type]
        spec.submodule_search_locations = [place] if is_package else None
        return spec

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: "ModuleType") -> None:
        assert module.__spec__
        module.__file__ = module.__spec__.origin
        code, module.__spec__.loader_state = module.__spec__.loader_state, None
        exec(code, vars(module))


def take_over() -> None:
    builtins.__import__ = _import  # type: ignore[assignment]
    sys.meta_path.insert(0, _Finder())
