"""Some private folder holds the cache, or one line says that there is none."""

import os

import pytest

from support.processes import run_python

# Root may write anywhere and has a home, so the two questions are answered for another user.
SCRIPT = """
    import os, pwd, sys
    from pumice.kernels.jit import cache
    from pumice.kernels.process import folders

    pwd.getpwuid = {}.__getitem__
    os.access = lambda path, *_, **__: bool(os.stat(path).st_mode & 0o200)
    folders._TEMPORARY = ()
    for word in sys.argv[1:]:
        print(cache.obtain(cache.make_key(word.encode()), lambda: b"made " + os.environ["RUN"].encode()).decode())
"""


@pytest.fixture
def obtain(tmp_path):
    for name in ("work", "temporary"):
        (tmp_path / name).mkdir()
    unset = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "XDG_RUNTIME_DIR", "PUMICE_CACHE"))
    usual = unset | {"TMPDIR": tmp_path / "temporary", "cwd": tmp_path / "work"}
    return lambda *words, **variables: run_python(SCRIPT, *words, **usual | variables)


@pytest.mark.parametrize(
    "case", ["no home", "relative", "open to the group", "a file in its place"]
)
def test_a_private_folder_stands_in(obtain, tmp_path, case):
    (tmp_path / "open").mkdir()
    (tmp_path / "open").chmod(0o770)
    (tmp_path / ".cache").write_text("")
    variables = {
        "no home": {},
        "relative": {"HOME": "home", "XDG_CACHE_HOME": "cache"},
        "open to the group": {"PUMICE_CACHE": tmp_path / "open"},
        "a file in its place": {"HOME": tmp_path},
    }[case]
    runs = [obtain("a", RUN=number, **variables) for number in (1, 2)]
    assert [(each.stdout, each.stderr) for each in runs] == [("made 1\n", "")] * 2
    assert os.listdir(tmp_path / "work") == os.listdir(tmp_path / "open") == []
    assert (tmp_path / f"temporary/pumice-{os.geteuid()}").stat().st_mode & 0o777 == 0o700


def test_a_read_only_cache_is_read_and_another_is_written(obtain, tmp_path):
    obtain("a", RUN=1, HOME=tmp_path)
    (tmp_path / ".cache/pumice").chmod(0o500)
    for number in (2, 3):
        assert obtain("a", "b", RUN=number, HOME=tmp_path).stdout == "made 1\nmade 2\n"


def test_a_link_in_a_temporary_place_is_not_followed_and_one_line_says_so(obtain, tmp_path):
    (tmp_path / f"temporary/pumice-{os.geteuid()}").symlink_to(tmp_path / "work")
    done = obtain("a", "b", RUN=1)
    assert done.stderr.startswith("pumice: warning: each run compiles anew, since there is no home")
    assert (done.stderr.count("\n"), os.listdir(tmp_path / "work")) == (1, [])
