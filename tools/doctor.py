"""`pumice doctor`. Each check gives a finding, or raises a Fault that says what to do."""

import ctypes
import os
import platform
import subprocess
import sys
import tempfile
from collections.abc import Callable
from importlib.resources import files
from pathlib import Path

from ..kernels.jit import cache
from ..kernels.jit.llvm import host_cpu
from ..kernels.jit.targets import target
from ..kernels.process.folders import cache_folders
from ..kernels.process.threads import thread_count
from ..manifest import files as manifests
from ..manifest import interpreter

_PROBE_SECONDS = 120


class Fault(Exception):
    pass


def _loader() -> str:
    version = ctypes.c_uint32()
    try:
        ctypes.CDLL("libvulkan.so.1").vkEnumerateInstanceVersion(ctypes.byref(version))
    except (OSError, AttributeError):
        raise Fault("there is no Vulkan loader. Install one; on Debian it is libvulkan1.") from None
    return f"version {version.value >> 22}.{version.value >> 12 & 0x3FF}.{version.value & 0xFFF}"


def _manifest() -> str:
    shared = (os.environ.get("XDG_DATA_DIRS") or "/usr/local/share:/usr/share").split(":")
    places = [
        manifests.user_installation(),
        *(manifests.Installation.under(Path(each)) for each in shared),
    ]
    found = [each for each in places if each.manifest.exists()]
    for each in found:
        if reason := each.fault():
            raise Fault(f"{each.manifest} is stale: {reason}. Run `pumice install` again.")
    if not found:
        return "none. `pumice run` needs none; `pumice install` writes one for all programs."
    hiding = [name for name in ("VK_DRIVER_FILES", "VK_ICD_FILENAMES") if os.environ.get(name)]
    note = f" (but {hiding[0]} is set, so the loader reads only what that names)" if hiding else ""
    return ", ".join(str(each.manifest) for each in found) + note


def _python() -> str:
    if not (reason := manifests.private_installation()[1]):
        return f"a private copy of {interpreter.libpython()}"
    version = f"{sys.version_info.major}.{sys.version_info.minor}"
    raise Fault(
        f"the driver has no Python of its own: {reason}. It then shares that of a Python {version} "
        "program, which must not hold the interpreter lock while another thread uses Vulkan, nor "
        "use Vulkan after shutting down; other Pythons get no device, and C programs need "
        f"libpython. On Debian, install libpython{version}; a Python built from source needs "
        "--enable-shared."
    )


def _cache() -> str:
    folder, fault = cache_folders().written, cache_folders().fault
    try:
        if folder:
            tempfile.TemporaryFile(dir=folder).close()
            note = f" (it stands in, since {fault})" if fault else ""
            return f"{folder}, {len(cache.entries())} files{note}"
    except OSError as error:
        fault = f"{folder} cannot be written: {error.strerror}"
    raise Fault(f"{fault}, so each run compiles anew. Set PUMICE_CACHE to a folder of your own.")


def _cpu() -> str:
    try:
        model, level = host_cpu()[0], target()
    except (ImportError, OSError) as error:
        raise Fault(f"llvmlite does not load: {error}. Reinstall the package.") from None
    except ValueError as error:
        raise Fault(f"{error}. Unset it.") from None
    slow = (
        ", without AVX2, which is slower"
        if platform.machine() == "x86_64" and "avx2" not in level.features
        else ""
    )
    return f"{model}, as {level.cpu}{slow}, {thread_count()} threads"


def _ray() -> str:
    command = [
        str(manifests.LIBRARY.with_name("probe")),
        str(files("pumice.tools") / "shaders/probe.comp.spv"),
    ]
    environment = os.environ | manifests.driver_environment()
    try:
        probe = subprocess.run(
            command, env=environment, capture_output=True, text=True, timeout=_PROBE_SECONDS
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise Fault(f"{error}. Reinstall the package.") from None
    if probe.returncode:
        said = " ".join(probe.stderr.split()) or f"exit code {probe.returncode}"
        raise Fault(f"{said}. Mend the faults above; VK_LOADER_DEBUG=driver tells more.")
    return probe.stdout.strip()


_CHECKS: dict[str, Callable[[], str]] = {
    "loader": _loader,
    "manifest": _manifest,
    "Python": _python,
    "cache": _cache,
    "CPU": _cpu,
    "ray": _ray,
}


def run_doctor() -> int:
    failed = False
    for name, check in _CHECKS.items():
        try:
            print(f"ok     {name:<10} {check()}", flush=True)
        except Fault as fault:
            print(f"FAULT  {name:<10} {fault}", flush=True)
            failed = True
    return int(failed)
