"""`pumice run --report`: its facts, its advice and its page."""

import base64
import io
import json
import signal
import subprocess
import sys
from collections import Counter
from html.parser import HTMLParser

import numpy as np
import pytest
from PIL import Image

from pumice.tools.report.writing import render_page
from support import watched
from support.processes import PUMICE, ROOT, run
from support.watched import MARKUP, watch


def facts_of(program, folder, *flags, **options):
    done = watch(program, "--report", folder / "report.json", *flags, **options)
    return json.loads((folder / "report.json").read_text()) | {"output": done.stdout}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("report")


@pytest.fixture(scope="module")
def facts(folder):
    return facts_of(watched.habits, folder, "--structures", folder)


def by_name(rows):
    return {row["name"]: row for row in rows}


def advice(facts, kind):
    return by_name(each for each in facts["advice"] if each["kind"] == kind)


def test_each_structure_is_listed(facts, folder):
    tight_size, loose_size = map(int, facts["output"].split())
    loose, tight = (by_name(facts["structures"])[name] for name in ("loose", "tight"))
    assert (loose["primitives"], loose["bytes"], loose["compacted"]) == (800, loose_size, False)
    assert (tight["bytes"], tight["compacted_bytes"], tight["compacted"]) == (
        tight_size,
        tight_size,
        True,
    )
    (blob,) = folder.glob("loose-*.blob")
    assert (
        loose["tree_cost"] == json.loads(run(PUMICE, "inspect", "--json", blob).stdout)["tree_cost"]
    )


def test_advice_to_compact(facts):
    tight_size, loose_size = map(int, facts["output"].split())
    found = advice(facts, "never_compacted")
    assert found["loose"]["saved_bytes"] == pytest.approx(loose_size - tight_size, rel=0.01)
    source = next(each["id"] for each in facts["structures"] if each["compacted_into"])
    assert "tight" not in found
    assert source not in [each["structure"] for each in facts["advice"]]


def test_advice_to_refit(facts):
    found = advice(facts, "rebuilt")
    assert list(found) == [
        "swaying"
    ]  # and neither one whose triangles swap places, nor a refit one
    assert (found["swaying"]["rebuilds"], found["swaying"]["growth"]) == (
        4,
        pytest.approx(1, abs=0.1),
    )


def test_advice_to_rebuild(facts):
    found, structures = advice(facts, "worn_by_refits"), by_name(facts["structures"])
    assert list(found) == ["worn"]
    assert found["worn"]["built_cost"] == pytest.approx(structures["fresh"]["tree_cost"], rel=0.01)
    assert (found["worn"]["worn_cost"], found["worn"]["refits"]) == (
        structures["worn"]["tree_cost"],
        4,
    )


def test_advice_to_be_opaque(facts):
    assert {name: each["candidates"] for name, each in advice(facts, "never_rejected").items()} == {
        "solid": 64
    }


def test_advice_on_thin_triangles(facts):
    found = advice(facts, "thin_triangles")
    assert {name: each["thin_triangles"] for name, each in found.items()} == {"slivers": 300}


def test_advice_on_overlap(facts):
    found = advice(facts, "overlapping_instances")
    assert {name: each["overlap"] for name, each in found.items()} == {"heap": 19}


def test_each_launch_has_its_rays(facts):
    counts = [
        (each["command"], each["rays"], each["hits"], each["candidates"])
        for each in facts["launches"]
    ]
    assert counts == [
        ("vkCmdDispatch", 64, 64, 64),
        ("vkCmdDispatch", 64, 0, 64),
        ("vkCmdTraceRaysKHR", 64, 16, 0),
        ("vkCmdTraceRaysKHR", 1024, 256, 0),
    ]
    assert by_name(facts["pipelines"])[MARKUP]["launches"] == 2


def test_time_goes_to_the_shader_that_took_it(facts):
    launches = by_name(facts["commands"])["vkCmdTraceRaysKHR"]
    stages = [
        each
        for each in facts["shaders"]
        if each["name"].startswith(("Ray", "Miss", "Closest", "Traversal"))
    ]
    assert sum(each["seconds"] for each in stages) == pytest.approx(launches["seconds"])
    assert '"surface"' in stages[0]["name"]
    busy = by_name(facts["timeline"]["rows"])["vkCmdTraceRaysKHR"]["busy"]
    assert sum(busy) * facts["timeline"]["bin_seconds"] == pytest.approx(
        launches["seconds"], rel=0.02
    )
    assert by_name(facts["commands"])["vkBuildAccelerationStructuresKHR"]["count"] == 1


def test_the_costliest_has_a_heat_map(facts):
    worst = max(facts["structures"], key=lambda each: each["tree_cost"] or 0)
    assert facts["heat_maps"][0]["structure"] == worst["id"]
    data = base64.b64decode(facts["heat_maps"][0]["picture"].partition(",")[2])
    picture = np.array(Image.open(io.BytesIO(data)))
    assert picture[128, 128].sum() > picture[0, 0].sum() + 100


class Elements(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.tags, self.links, self.texts = Counter(), [], []
        self.feed(page)

    def handle_starttag(self, tag, attributes):
        self.tags[tag] += 1
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


def test_a_browser_shows_markup_in_names_as_text(facts, tmp_path):
    (page := tmp_path / "report.html").write_text(render_page(facts))
    shown = run(
        *("chromium", "--headless", "--no-sandbox", "--disable-gpu", f"--user-data-dir={tmp_path}"),
        *("--disable-background-networking", "--disable-component-update", "--no-first-run"),
        *("--host-resolver-rules=MAP * ~NOTFOUND", f"--screenshot={tmp_path / 'page.png'}"),
        *("--window-size=1200,700", "--dump-dom", page.as_uri()),
    ).stdout
    elements = Elements(shown)
    assert elements.texts.count(MARKUP) >= 3  # the structure, its advice and the pipeline
    assert (elements.tags["script"], elements.tags["img"]) == (0, 1 + len(facts["heat_maps"]))
    assert all(link.startswith(("data:", "#")) for link in elements.links)
    pixels = np.array(Image.open(tmp_path / "page.png").convert("RGB"))
    assert (pixels == (0xD9, 0x77, 0x2B)).all(-1).any(), "the timeline shows no shader"


def test_child_processes_are_in_it(tmp_path):
    facts = facts_of(watched.family, tmp_path)
    assert (facts["process_count"], by_name(facts["commands"])["vkCmdDispatch"]["count"]) == (3, 15)


def test_it_tells_of_a_crash(tmp_path):
    facts = facts_of(watched.stray, tmp_path, arguments=["dispatch"], code=-signal.SIGSEGV)
    assert (facts["signal"], facts["commands"][0]["count"]) == (signal.SIGSEGV, 1)
    assert "scribble" in facts["processes"][0]["unfinished"][0]["shaders"][0]
    assert "crash in vkCmdDispatch" in render_page(facts)


def test_it_tells_of_a_lost_device(tmp_path):
    facts = facts_of(watched.endless, tmp_path, "--timeout", 0.2, arguments=["dispatch"])
    assert facts["messages"][0]["text"].startswith("device lost in vkCmdDispatch")
    assert facts["shaders"][0]["seconds"] >= 0.2


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_it_is_written_when_the_job_is_killed(tmp_path, monkeypatch, number):
    monkeypatch.setenv("PYTHONPATH", f"{ROOT}:{ROOT / 'tests'}")
    program = (sys.executable, "-m", watched.__name__, "endless", "event")
    command = (PUMICE, "run", "--report", tmp_path / "r.json", "--", *program)
    with subprocess.Popen(command, stdout=subprocess.PIPE) as job:
        assert job.stdout.readline() == b"submitted\n"
        job.send_signal(number)
        job.communicate(timeout=60)
    assert job.returncode == -number
    assert json.loads((tmp_path / "r.json").read_text())["process_count"] == 1


def test_the_variable_alone_writes_it(tmp_path):
    program = (sys.executable, "-m", watched.__name__, "dispatches", 3)
    run(*program, PYTHONPATH=f"{ROOT}:{ROOT / 'tests'}", PUMICE_REPORT="r.json", cwd=tmp_path)
    facts = json.loads((tmp_path / "r.json").read_text())
    assert (facts["program"][-1], facts["commands"][0]["count"]) == ("3", 3)


def test_structures_of_many_frames_take_bounded_room(tmp_path):
    facts = facts_of(watched.frames, tmp_path, arguments=[700])
    assert len(facts["structures"]) < 520
    assert max(each["handles"] for each in facts["structures"]) > 650
    assert "frame 699" in by_name(facts["structures"])


def test_a_program_without_vulkan_and_a_bad_place(tmp_path):
    run(PUMICE, "run", "--report", tmp_path / "new/r.html", "--", "sh", "-c", "exit 7", code=7)
    assert "created no Pumice device" in (tmp_path / "new/r.html").read_text()
    said = run(PUMICE, "run", "--report", tmp_path, "--", "echo", "ran", code=2)
    assert (said.stdout, said.stderr) == (
        "",
        f"pumice: cannot write the report to {tmp_path}: Is a directory\n",
    )
    run(PUMICE, "run", "--report", tmp_path / "r.json", "--", "no-such-program", code=127)
