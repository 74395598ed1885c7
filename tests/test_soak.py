"""A few seeds of the soak test. `make soak` runs many."""

import pytest

from support.soak import build_soak, fault_of


@pytest.fixture(scope="session")
def soak(tmp_path_factory):
    return build_soak(tmp_path_factory.mktemp("soak"))


@pytest.mark.parametrize("seed", range(16))
def test_a_seed_ends_with_its_own_code(soak, seed):
    assert fault_of(*soak, seed) is None
