"""The build step of the package: generates the tables, and compiles the C parts."""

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


class ShimHook(BuildHookInterface[Any]):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        root = Path(self.root)
        platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
        build_data.update(pure_python=False, tag=f"cp311-abi3-{platform}")
        self.staging = Path(tempfile.mkdtemp())
        if version == "editable":
            # The folders of the checkout become subpackages through links.
            package = root / "build" / "editable" / "pumice"
            shutil.rmtree(package, ignore_errors=True)
            package.mkdir(parents=True)
            for name in _PACKAGES:
                (package / name).symlink_to(Path("..", "..", "..", name))
            build_shim(root)
        else:
            package = self.staging
            build_shim(package)
            build_data["force_include"] |= {
                str(package / name): name for name in ("kernels", "shim", "__init__.py")
            }
        (package / "__init__.py").write_text(f'"""{self.metadata.core.description}."""\n')

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        shutil.rmtree(self.staging)
