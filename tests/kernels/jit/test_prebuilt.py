"""The kernels that come with the package are used while they are sound and current."""

import pytest

from pumice.kernels.jit import prebuilt


@pytest.fixture
def pack(tmp_path, monkeypatch):
    monkeypatch.setattr(prebuilt, "PREBUILT", str(tmp_path))
    prebuilt.write({"first": b"one" * 20, "second": b"two" * 20})
    prebuilt._index.cache_clear()
    yield next(tmp_path.iterdir())
    prebuilt._index.cache_clear()


def test_damaged_code_is_left_out(pack):
    pack.write_bytes(pack.read_bytes()[:-1] + b"?")
    assert [prebuilt.read(each) for each in ("first", "second", "third")] == [
        b"one" * 20,
        None,
        None,
    ]


@pytest.mark.parametrize("size", [0, 5, 20])
def test_a_file_that_is_cut_short_is_not_used(pack, size):
    pack.write_bytes(pack.read_bytes()[:size])
    assert prebuilt.read("first") is None


def test_code_from_other_sources_is_not_used(pack, monkeypatch):
    monkeypatch.setattr(prebuilt, "sources_digest", lambda: b"another")
    assert prebuilt.read("first") is None
