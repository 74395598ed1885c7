"""Writes and removes the files through which the loader reaches the driver.

<folder>/pumice.json            the manifest
<library folder>/libpumice.so   a link to the library in the installed package
... libpumice.so.conf           which Python the library is to start, and where its packages are
... python/                     the private copy of that Python
"""

import json
import os
import sys
import tempfile
from contextlib import suppress
from importlib.util import find_spec
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from ..icd.devices import features
from ..kernels.process.folders import cache_folders, stand_ins
from . import interpreter
from .finding import MANIFEST, PYTHON, driver_variables, folder_in
from .stamps import write_stamps

LIBRARY = Path(__file__).resolve().parent.parent / "shim" / "libpumice.so"
_DEPTHS = {
    "_cffi_backend": 0,
    "llvmlite": 1,
}  # of their files in the folder that holds them


class Installation(NamedTuple):
    manifest: Path
    link: Path

    @property
    def settings(self) -> Path:
        return self.link.with_name(self.link.name + ".conf")

    @property
    def python(self) -> Path:
        return self.link.with_name(PYTHON)

    @classmethod
    def under(cls, data_folder: Path) -> "Installation":
        """In a folder such as ~/.local/share, where the loader looks by itself."""
        data_folder = data_folder.absolute()
        return cls(data_folder / "vulkan/icd.d/pumice.json", data_folder / "pumice" / LIBRARY.name)

    def write(self) -> str | None:
        """Each file appears whole, so programs that are starting meanwhile come to no harm.

        Gives the reason if the driver has to do without a private Python.
        """
        number = features.API_VERSION
        version = f"{number >> 22}.{number >> 12 & 0x3FF}.{number & 0xFFF}"
        driver = {"library_path": str(self.link), "api_version": version}
        manifest = json.dumps(
            {"file_format_version": "1.0.0", "ICD": driver}, indent=2, ensure_ascii=False
        )
        _put(self.settings, _settings_text())
        _put(self.link, LIBRARY)
        try:
            interpreter.prepare(self.python)
        except interpreter.Unavailable as reason:
            return str(reason)
        finally:
            _put(self.manifest, manifest + "\n")
        return None

    def fault(self) -> str | None:
        """Why the loader could not start the driver from these files, if so."""
        try:
            named = json.loads(self.manifest.read_text())["ICD"]["library_path"]
            _, python, *_ = os.fsdecode(self.settings.read_bytes()).splitlines()
        except (OSError, ValueError, LookupError, TypeError):
            return "one of its files is missing or damaged"
        for path in (named, python):
            if not os.path.exists(path):
                return f"{path} is gone"
        if self.python.exists() and not interpreter.is_current(self.python):
            return "its Python or the package has changed"
        return None

    def remove(self) -> list[Path]:
        found = [
            path for path in (self.manifest, self.link, self.settings) if os.path.lexists(path)
        ]
        for path in found:
            path.unlink()
        if self.python.is_dir():
            interpreter.remove(self.python)
            found.append(self.python)
        with suppress(OSError):
            self.link.parent.rmdir()
        return found


def _put(path: Path, content: str | Path) -> None:
    """Makes `path` a file with this text, or a link to this path, unless it is that already."""
    with suppress(OSError):
        if content == (
            path.readlink() if isinstance(content, Path) else os.fsdecode(path.read_bytes())
        ):
            return
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{path.name}.{os.getpid()}")
    if isinstance(content, Path):
        temporary.symlink_to(content)
    else:
        temporary.write_bytes(os.fsencode(content))
    temporary.replace(path)


def _dependencies() -> dict[str, str]:
    """The file of each, by name."""
    specs = filter(None, map(find_spec, _DEPTHS))
    return {spec.name: spec.origin for spec in specs if spec.origin}


def _settings_text() -> str:
    folders = [str(Path(file).parents[_DEPTHS[name]]) for name, file in _dependencies().items()]
    return "".join(
        f"{line}\n" for line in (interpreter.libpython(), sys.executable, *dict.fromkeys(folders))
    )


def user_installation() -> Installation:
    return Installation.under(Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local/share"))


def private_installation() -> tuple[Installation, str | None]:
    """One where the loader does not look by itself, and what its `write` gave."""
    for home in filter(None, chain([cache_folders().written], stand_ins())):
        with suppress(OSError):
            return _write_flat(Path(folder_in(home)))
    return _write_flat(Path(tempfile.mkdtemp(prefix="pumice-")))


def private_manifest() -> Path:
    """A manifest for VK_DRIVER_FILES."""
    return private_installation()[0].manifest


def _write_flat(folder: Path) -> tuple[Installation, str | None]:
    installation = Installation(folder / MANIFEST, folder / LIBRARY.name)
    reason = installation.write()
    # What these files were made from, so that `ready_manifest` need not work it out again.
    causes = [features.__file__, *_dependencies().values()]
    write_stamps(str(folder), [MANIFEST, LIBRARY.name, installation.settings.name, *causes])
    return installation, reason


def driver_environment() -> dict[str, str]:
    """The variables that make the loader use this driver alone."""
    return driver_variables(str(private_manifest()))
