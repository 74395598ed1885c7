"""Drives one deqp-vk process at a time, and survives its crashes and hangs."""

import os
import re
import subprocess
import tempfile
import threading
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

_STARTED = re.compile(r"Test case '(.+)'\.\.")
_ENDED = re.compile(r"  (Pass|Fail|NotSupported|Waiver|\w+Warning|\w+Error) \((.*)")
_QUIET = ("log-images", "log-shader-sources", "log-flush", "shadercache")
_STATUSES = {
    "Pass": "pass",
    "QualityWarning": "pass",
    "CompatibilityWarning": "pass",
    "NotSupported": "unsupported",
}


class Result(NamedTuple):
    case: str
    status: str  # pass, unsupported, fail or crash
    detail: str


class Suite(NamedTuple):
    program: Path
    environment: Mapping[str, str]
    options: Sequence[str]
    timeout: float  # seconds of silence

    def _start(self, folder: str, *arguments: str) -> "subprocess.Popen[str]":
        quiet = [f"--deqp-{name}=disable" for name in _QUIET]
        places = [
            f"--deqp-log-filename={folder}/log.qpa",
            f"--deqp-archive-dir={self.program.parent}",
        ]
        return subprocess.Popen(
            [self.program, *quiet, *places, *self.options, *arguments],
            cwd=folder,
            env={**os.environ, **self.environment},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
        )

    def cases(self, pattern: str) -> list[str]:
        with tempfile.TemporaryDirectory() as folder:
            lister = self._start(folder, "--deqp-runmode=stdout-caselist", f"--deqp-case={pattern}")
            return re.findall(r"^TEST: (.*)", lister.communicate()[0], re.MULTILINE)

    def run(self, cases: Sequence[str]) -> Iterator[Result]:
        """One result for each case. A new process takes over after a crash."""
        left = dict.fromkeys(cases)
        while left:
            before = len(left)
            for result in self._run_once(list(left)):
                left.pop(result.case, None)
                yield result
            if len(left) == before:
                yield from (Result(case, "crash", "the suite never started it") for case in left)
                return

    def _lines(self, process: "subprocess.Popen[str]") -> Iterator[str]:
        spoke, done = threading.Event(), threading.Event()

        def watch() -> None:
            while not done.wait(self.timeout):
                if not spoke.is_set():
                    process.kill()
                spoke.clear()

        threading.Thread(target=watch, daemon=True).start()
        try:
            for line in process.stdout or ():
                spoke.set()
                yield line.rstrip()
        finally:
            done.set()

    def _run_once(self, cases: list[str]) -> Iterator[Result]:
        case, said = "", list[str]()
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "cases.txt").write_text("\n".join(cases) + "\n")
            with self._start(folder, f"--deqp-caselist-file={folder}/cases.txt") as process:
                for line in self._lines(process):
                    if started := _STARTED.match(line):
                        case, said = started[1], []
                    elif case and (ended := _ENDED.match(line)):
                        detail = " | ".join([ended[2].removesuffix(")"), *said[:1], *said[1:][-3:]])
                        yield Result(case, _STATUSES.get(ended[1], "fail"), detail)
                        case = ""
                    elif line:
                        said.append(line.strip())
        if case:
            yield Result(case, "crash", " | ".join([f"exit code {process.returncode}", *said[-3:]]))
