"""The build step of the package: generates the tables, and compiles the C parts."""

import os
import runpy
import shlex
import shutil
import subprocess
import sysconfig
import tempfile
from pathlib import Path
from typing import Any

from cffi import FFI
from hatchling.builders.hooks.plugin.interface import BuildHookInterface

_PACKAGES = ("icd", "kernels", "manifest", "shim", "tools")


def _compile(source: Path, output: Path, *flags: str) -> None:
    compiler = shlex.split(os.environ.get("CC", "cc"))
    includes = [f"-I{Path(__file__).parent}", f"-I{sysconfig.get_path('include')}"]
    common = ["-fPIC", "-s", "-DNDEBUG", "-Wall", "-Wextra", "-Werror", *includes]
    subprocess.run([*compiler, *common, source, "-o", output, *flags, "-lm"], check=True)


def build_shim(folder: Path) -> None:
    generator = runpy.run_path(str(Path(__file__).with_name("generate.py")))
    registry = generator["Registry"]()
    (folder / "vk.py").write_text(generator["constants_module"](registry))
    (folder / "registry.py").write_text(generator["tables_module"](registry))
    ffi = FFI()
    ffi.cdef(generator["bridge_declarations"](registry))
    ffi.set_source("pumice.shim._bridge", generator["bridge_source"](registry))
    with tempfile.TemporaryDirectory() as temporary:
        source = Path(temporary, "bridge.c")
        ffi.emit_c_code(str(source))
        _compile(source, folder / "_bridge.abi3.so", "-shared", "-O1")
        Path(temporary, "declarations.h").write_text(generator["c_header"](registry))
        quiet = "-Wno-missing-field-initializers"
        _compile(
            Path(__file__).with_name("probe.c"), folder / "probe", f"-I{temporary}", quiet, "-ldl"
        )
    # The loader closes drivers, but an interpreter cannot be unloaded.
    flags = ("-shared", "-O2", "-fvisibility=hidden", "-Wl,-z,nodelete,-z,defs", "-ldl", "-pthread")
    _compile(Path(__file__).with_name("front.c"), folder / "libpumice.so", *flags)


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
            build_shim(root / "shim")
        else:
            package = self.staging
            (package / "shim").mkdir()
            build_shim(package / "shim")
            build_data["force_include"] |= {
                str(package / name): name for name in ("shim", "__init__.py")
            }
        (package / "__init__.py").write_text(f'"""{self.metadata.core.description}."""\n')

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        shutil.rmtree(self.staging)
