from pathlib import Path

import pytest

from support.c_programs import build_with_client
from support.processes import run


@pytest.fixture(scope="session")
def guest(tmp_path_factory):
    """Runs one task of guest.c, which checks its own results."""
    folder = tmp_path_factory.mktemp("guest")
    program, needed = build_with_client(Path(__file__).with_name("guest.c"), folder)

    def run_task(*words, under=(), **options):
        return run(*under, program, *words, **needed | options)

    return run_task
