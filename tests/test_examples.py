"""The programs in examples/."""

import sys

import numpy as np
from PIL import Image

from support.processes import PUMICE, ROOT, compile_c, run


def test_the_c_program_caches_and_recovers(tmp_path):
    program, blob = (
        compile_c(ROOT / "examples/cache_structure.c", tmp_path, "-lvulkan"),
        tmp_path / "blob",
    )

    def outcome():
        return run(PUMICE, "run", "--", program, blob).stdout

    first = outcome()
    assert first.startswith("built and saved 20000 triangles")
    assert outcome() == first.replace("built and saved", "loaded")
    sound = blob.read_bytes()
    for damaged in (sound[:-1], b"\0" + sound[1:], sound[:500] + b"\xff\xff" + sound[502:]):
        blob.write_bytes(damaged)
        assert outcome() == first
        assert blob.read_bytes() == sound


def test_the_path_tracer_draws_the_picture_in_the_docs(tmp_path):
    run(
        sys.executable,
        ROOT / "examples/path_tracer/render.py",
        tmp_path / "picture.png",
        "--samples",
        16,
    )
    ours, shown = (
        np.array(Image.open(each).reduce(15), float)
        for each in (tmp_path / "picture.png", ROOT / "docs/images/path-tracer.jpg")
    )
    assert np.abs(ours - shown).mean() < 8
    red, green, _ = ours[15, 12]
    assert red > 1.5 * green, "the matte sphere is red"
