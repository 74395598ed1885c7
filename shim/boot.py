# ruff: noqa: UP
"""The first Python that front.c runs: makes the driver importable, or says why it is not.

Without a private Python this runs in the application's own, of any version, so it uses no recent
syntax and changes nothing there but what `pumice` itself needs.
"""

import os
import sys
from _frozen_importlib import ModuleSpec  # importlib's public names take milliseconds to import
from _frozen_importlib_external import PathFinder

TYPE_CHECKING = False
if TYPE_CHECKING:
    from types import ModuleType

_ALLOCATIONS = 100000  # between collections; the usual 700 cost a tenth of the start
_SWITCH_INTERVAL = 1e-4  # seconds for which a compiling thread can keep a command waiting
_NEEDED = ("_cffi_backend", "llvmlite")


class _InstalledFinder:
    """Supplies the driver's dependencies from its own environment if the host has none."""

    def __init__(self, folders: "list[str]") -> None:
        self.folders = folders

    def find_spec(self, name: str, path: object, target: object = None) -> "ModuleSpec | None":
        return PathFinder.find_spec(name, self.folders) if name in _NEEDED else None


def _imported(name: str) -> "ModuleType":
    __import__(name)
    return sys.modules[name]


def _recorded(settings: str) -> "list[str]":
    """The lines of the settings file after that of libpython: the executable, then folders."""
    try:
        with open(settings, "rb") as file:
            return [os.fsdecode(line) for line in file.read().splitlines()[1:]]
    except OSError:
        return []


def _load(settings: str, private: str) -> int:
    if sys.hexversion < 0x030B0000:
        raise RuntimeError("it needs Python 3.11 or later")
    executable, *folders = _recorded(settings) or [""]
    sys.meta_path.append(_InstalledFinder(folders))
    if "pumice" not in sys.modules:
        package = sys.modules["pumice"] = type(sys)("pumice")
        package.__spec__ = ModuleSpec("pumice", None, is_package=True)
        package.__path__ = [os.path.dirname(os.path.dirname(__file__))]
        if private:
            _imported("pumice.shim").__path__.insert(0, private)  # for the renamed bridge
            _imported("pumice.shim.lean.importing").take_over()
    vars(_imported("pumice.shim")).update(installed_python=executable, shuts_down=not private)
    version = [_imported(name) for name in _NEEDED][-1].__version__
    if [int(part) for part in version.split(".")[:2]] < [0, 50]:
        raise RuntimeError("it needs llvmlite 0.50, and found " + version)
    return int(_imported("pumice.icd.loader").start())


def boot(settings: str, private: str, embedded: int) -> int:
    """The address of the driver's table of look-ups, or 0. `private` is that Python's folder."""
    try:
        if embedded:
            _imported("_signal")
            _imported("gc").set_threshold(_ALLOCATIONS)
            sys.setswitchinterval(_SWITCH_INTERVAL)
        return _load(settings, private)
    except Exception as error:
        place = "" if embedded else " in this program's Python " + sys.version.split()[0]
        os.write(2, os.fsencode("pumice: not available" + place + ": " + str(error) + "\n"))
        return 0
