from pathlib import Path

import pytest

from support.processes import compile_c

SOURCE = Path(__file__).with_name("host.c")


@pytest.fixture(scope="session")
def host(tmp_path_factory):
    return compile_c(SOURCE, tmp_path_factory.mktemp("host"))


@pytest.fixture(scope="session")
def extension(tmp_path_factory):
    return compile_c(SOURCE, tmp_path_factory.mktemp("extension"), "-shared", "-fPIC")
