"""The stand-ins of the driver's own Python behave as the real things do."""

import pickle
import re
import typing

import pytest

from pumice.shim.lean import typing as lean
from support.processes import PUMICE, run, run_python


def defined_with(module):
    class Pair(module.NamedTuple, module.Generic[module.TypeVar("T")]):
        first: int
        count: module.Any | None = 7

        @property
        def total(self):
            return self.first + self.count

    return Pair


@pytest.mark.parametrize(
    "use",
    [
        lambda kind: (repr(kind(1)), kind(1, count=2).total, kind(count=2, first=3) == (3, 2)),
        lambda kind: (kind._fields, kind._field_defaults, kind.__match_args__),
        lambda kind: (kind._make(iter((4, 5)))._replace(first=6)._asdict(), hash(kind(1))),
        lambda kind: (
            kind(1).__reduce_ex__(pickle.HIGHEST_PROTOCOL)[1][1:],
            hasattr(kind(1), "__dict__"),
        ),
    ],
)
def test_named_tuples(use):
    assert use(defined_with(lean)) == use(defined_with(typing))


def test_a_plain_run_needs_neither_the_parser_nor_the_driver():
    run(PUMICE, "run", "true")  # writes the manifest
    said = run(PUMICE, "run", "--", "true", PYTHONVERBOSE=1).stderr
    imported = set(re.findall(r"^import '([\w.]+)'", said.partition("import 'site'")[2], re.M))
    assert "pumice.tools.launching" in imported
    assert not imported & {"argparse", "ctypes", "json", "pathlib", "pumice.icd", "typing"}


def test_a_command_imports_its_own_module_alone_or_all_if_the_record_is_wrong():
    script = """
        import sys
        from pumice.icd import homes, loader

        homes._recorded = lambda: {"vkCreateFence": "pumice.icd.execution.sync", "vkCmdDraw": "pumice.icd.gone"}
        for command in ("vkCreateDevice", "vkCreateFence", "vkCmdDraw"):
            homes.load(command)
            print("ctypes" in sys.modules, "pumice.icd.graphics.draws" in sys.modules)
    """
    assert run_python(script).stdout.splitlines() == ["False False", "False False", "True True"]
