"""Writes and removes the three files through which the loader reaches the driver.

<folder>/pumice.json            the manifest
<library folder>/libpumice.so   a link to the library in the installed package
... libpumice.so.conf           which Python the library is to start, and where its packages are
"""

import json
import os
import sys
import sysconfig
import tempfile
from _blake2 import blake2b
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from ..icd.devices.features import API_VERSION
from ..kernels.jit.cache import folder_fault
from ..kernels.settings import settings

LIBRARY = Path(__file__).resolve().parent.parent / "shim" / "libpumice.so"


class Installation(NamedTuple):
    manifest: Path
    link: Path

    @property
    def settings(self) -> Path:
        return self.link.with_name(self.link.name + ".conf")

    @classmethod
    def under(cls, data_folder: Path) -> "Installation":
        """In a folder such as ~/.local/share, where the loader looks by itself."""
        data_folder = data_folder.absolute()
        return cls(data_folder / "vulkan/icd.d/pumice.json", data_folder / "pumice" / LIBRARY.name)

    def write(self) -> None:
        """Each file appears whole, so programs that are starting meanwhile come to no harm."""
        version = f"{API_VERSION >> 22}.{API_VERSION >> 12 & 0x3FF}.{API_VERSION & 0xFFF}"
        driver = {"library_path": str(self.link), "api_version": version}
        manifest = json.dumps(
            {"file_format_version": "1.0.0", "ICD": driver}, indent=2, ensure_ascii=False
        )
        _put(self.settings, _settings_text())
        _put(self.link, LIBRARY)
        _put(self.manifest, manifest + "\n")

    def fault(self) -> str | None:
        """Why the loader could not start the driver from these files, if so."""
        try:
            named = json.loads(self.manifest.read_text())["ICD"]["library_path"]
            _, python, *_ = os.fsdecode(self.settings.read_bytes()).splitlines()
        except (OSError, ValueError, LookupError, TypeError):
            return "one of its files is missing or damaged"
        return next(
            (f"{path} is gone" for path in (named, python) if not os.path.exists(path)), None
        )

    def remove(self) -> list[Path]:
        found = [
            path for path in (self.manifest, self.link, self.settings) if os.path.lexists(path)
        ]
        for path in found:
            path.unlink()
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


def libpython() -> str:
    """The shared library of this Python: its path, or else the name for the system to look up."""
    name = f"libpython{sysconfig.get_config_var('LDVERSION')}.so.1.0"
    folders = [Path(sys.base_prefix, "lib"), Path(sysconfig.get_config_var("LIBDIR") or "")]
    folders += [folder / (sysconfig.get_config_var("MULTIARCH") or "") for folder in folders]
    return next((str(folder / name) for folder in folders if (folder / name).exists()), name)


def _settings_text() -> str:
    folders = []
    for name, depth in (("_cffi_backend", 0), ("llvmlite", 1)):
        if (spec := find_spec(name)) and spec.origin:
            folders.append(str(Path(spec.origin).parents[depth]))
    return "".join(f"{line}\n" for line in (libpython(), sys.executable, *dict.fromkeys(folders)))


def user_installation() -> Installation:
    return Installation.under(Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local/share"))


def private_manifest() -> Path:
    """A manifest for VK_DRIVER_FILES, in a place where the loader does not look by itself."""
    name = (
        "manifest-"
        + blake2b(os.fsencode(f"{LIBRARY}{_settings_text()}"), digest_size=6).hexdigest()
    )
    if not folder_fault():
        with suppress(OSError):
            return _write_flat(Path(settings().cache, name))
    return _write_flat(Path(tempfile.mkdtemp(prefix="pumice-")))


def _write_flat(folder: Path) -> Path:
    installation = Installation(folder / "pumice.json", folder / LIBRARY.name)
    installation.write()
    return installation.manifest


def driver_environment() -> dict[str, str]:
    """The variables that make the loader use this driver alone."""
    manifest = str(private_manifest())
    return {"VK_DRIVER_FILES": manifest, "VK_ICD_FILENAMES": manifest}
