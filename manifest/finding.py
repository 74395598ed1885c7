"""Finds the manifest of `pumice run` with the fewest imports."""

import os
import sys
from _blake2 import blake2b

from ..kernels.process.folders import cache_folders
from .stamps import stamped_names

MANIFEST, PYTHON = "pumice.json", "python"


def folder_in(home: str) -> str:
    """Each package has its own, with each Python."""
    identity = os.fsencode(f"{os.path.realpath(__file__)} {sys.executable} {sys.version}")
    return os.path.join(home, f"manifest-{blake2b(identity, digest_size=6).hexdigest()}")


def ready_manifest() -> str:
    """Its path, or nothing if it has yet to be written."""
    if home := cache_folders().written:
        folder = folder_in(home)
        if stamped_names(folder) and stamped_names(os.path.join(folder, PYTHON)):
            return os.path.join(folder, MANIFEST)
    return ""


def driver_variables(manifest: str) -> dict[str, str]:
    """Those that make the loader use this driver alone."""
    return {"VK_DRIVER_FILES": manifest, "VK_ICD_FILENAMES": manifest}
