"""Compiles GLSL with glslangValidator, for the tests, the benchmarks and the examples."""

import subprocess
import tempfile
from functools import cache
from pathlib import Path


@cache
def compile_file(path: Path, *options: str) -> bytes:
    """The file's ending names its stage."""
    with tempfile.NamedTemporaryFile(suffix=".spv") as output:
        command = [
            "glslangValidator",
            "--target-env",
            "vulkan1.2",
            *options,
            path.name,
            "-o",
            output.name,
        ]
        done = subprocess.run(command, cwd=path.parent, capture_output=True, text=True)
        if done.returncode:
            raise ValueError(done.stdout + done.stderr)
        return Path(output.name).read_bytes()


@cache
def compile_source(source: str, stage: str, *options: str) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"shader.{stage}")
        path.write_text(source)
        return compile_file(path, *options)
