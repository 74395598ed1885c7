"""The build step of the package: generates the tables, and compiles the C parts and the kernels."""

import ctypes
import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from cffi import FFI
from hatchling.builders.hooks.plugin.interface import BuildHookInterface

_PACKAGES = ("icd", "kernels", "manifest", "shim", "tools")


def _compile(source: Path, output: Path, *flags: str) -> None:
    compiler = shlex.split(os.environ.get("CC", "cc"))
    includes = [f"-I{Path(__file__).parent}", f"-I{sysconfig.get_path('include')}"]
    common = ["-fPIC", "-s", "-DNDEBUG", "-Wall", "-Wextra", "-Werror", *includes]
    common.append("-fno-stack-clash-protection")  # see roomy_stack.h
    subprocess.run([*compiler, *common, source, "-o", output, *flags, "-lm"], check=True)


def _generator(name: str) -> ModuleType:
    """The package is not installed yet, so its generators are imported from where they lie."""
    if "generators" not in sys.modules:
        sys.modules["generators"] = ModuleType("generators")
        sys.modules["generators"].__path__ = [str(Path(__file__).with_name("generators"))]
    return import_module(f"generators.{name}")


def _write_python(package: Path, registry: object) -> None:
    tables = _generator("tables")
    for name, text in {
        "shim/vk.py": tables.constants_module(registry),
        "shim/vk.pyi": tables.constants_stub(registry),
        "shim/registry.py": tables.tables_module(registry),
        "shim/structs.pyi": _generator("stubs").structs_stub(registry),
        "kernels/spirv/reading/tables.py": _generator("spirv").grammar_module(),
    }.items():
        (package / name).parent.mkdir(parents=True, exist_ok=True)
        (package / name).write_text(text)


def build_shim(package: Path) -> None:
    registry, bridge = _generator("registry").Registry(), _generator("bridge")
    _write_python(package, registry)
    ffi, folder = FFI(), package / "shim"
    ffi.cdef(bridge.bridge_declarations(registry))
    ffi.set_source("pumice.shim._bridge", bridge.bridge_source(registry))
    with tempfile.TemporaryDirectory() as temporary:
        source = Path(temporary, "bridge.c")
        ffi.emit_c_code(str(source))
        _compile(source, folder / "_bridge.abi3.so", "-shared", "-O1", "-pthread")
        Path(temporary, "declarations.h").write_text(bridge.c_header(registry))
        quiet = "-Wno-missing-field-initializers"
        _compile(
            Path(__file__).with_name("probe.c"), folder / "probe", f"-I{temporary}", quiet, "-ldl"
        )
    # The loader closes drivers, but an interpreter cannot be unloaded.
    flags = ("-shared", "-O2", "-fvisibility=hidden", "-Wl,-z,nodelete,-z,defs", "-ldl", "-pthread")
    others = [str(Path(__file__).with_name(name)) for name in ("cpu.c", "endings.c", "stack.c")]
    _compile(Path(__file__).with_name("front.c"), folder / "libpumice.so", *others, *flags)


def _prebuild(package: Path, kind: str, cache: Path) -> None:
    """A package for another machine cannot run here. It then does this work as it runs."""
    try:
        ctypes.CDLL(str(package / "shim" / "libpumice.so"))
    except OSError:
        return
    variables = {name: value for name, value in os.environ.items() if "PUMICE_" not in name}
    variables["PYTHONPATH"] = os.pathsep.join([str(package.parent), *sys.path])
    variables["PUMICE_CACHE"] = str(cache)
    command = [sys.executable, "-S", "-m", "pumice.tools.prebuilding", kind]
    subprocess.run(command, env=variables, cwd=cache.parent, check=True)


def _files_in(folder: Path) -> set[Path]:
    return {path for path in folder.rglob("*") if path.is_file() and path.suffix != ".pyc"}


class ShimHook(BuildHookInterface[Any]):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
        build_data.update(pure_python=False, tag=f"cp311-abi3-{platform}")
        self.staging = Path(tempfile.mkdtemp())
        if version == "editable":
            self._build_in_place()
        else:
            build_data["force_include"] |= self._build_in_staging()

    def _new_package(self, parent: Path) -> Path:
        package = parent / "pumice"
        shutil.rmtree(package, ignore_errors=True)
        package.mkdir(parents=True)
        (package / "__init__.py").write_text(f'"""{self.metadata.core.description}."""\n')
        return package

    def _build_in_place(self) -> None:
        """The folders of the checkout become subpackages through links."""
        root = Path(self.root)
        package = self._new_package(root / "build" / "editable")
        for name in _PACKAGES:
            (package / name).symlink_to(Path("..", "..", "..", name))
        build_shim(root)
        _prebuild(package, "checkout", root / "build" / "kernel-cache")

    def _build_in_staging(self) -> dict[str, str]:
        """Gives the files that it made, each with its place in the package."""
        package, skipped = (
            self._new_package(self.staging),
            shutil.ignore_patterns("prebuilt", "__pycache__"),
        )
        for name in _PACKAGES:
            shutil.copytree(Path(self.root, name), package / name, ignore=skipped)
        for path in _files_in(package) - {package / "__init__.py"}:
            os.utime(path, (0, 0))  # so that one which is written anew shows
        build_shim(package)
        _prebuild(package, "wheel", self.staging / "cache")
        made = (path for path in _files_in(package) if path.stat().st_mtime)
        return {str(path): str(path.relative_to(package)) for path in sorted(made)}

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        shutil.rmtree(self.staging)
