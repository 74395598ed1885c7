"""`pumice run`, `manifest`, `doctor` and `conformance`."""

import json
import re
import signal
from importlib.metadata import version

import pytest

from pumice.manifest.files import Installation
from pumice.tools.client.programs import built_in_shader
from support.processes import PUMICE, ROOT, complaints, run


def test_vulkaninfo_shows_one_cpu_device(tmp_path):
    summary = run(PUMICE, "run", "--", "vulkaninfo", "--summary", DISPLAY=None).stdout
    assert re.findall(r"device(?:Type|Name) += (.*)", summary) == [
        "PHYSICAL_DEVICE_TYPE_CPU",
        "Pumice",
    ]
    whole = run(PUMICE, "run", "--", "vulkaninfo", DISPLAY=None)
    assert re.search("accelerationStructureHostCommands += true", whole.stdout)
    assert not complaints(whole)
    run(PUMICE, "run", "--", "vulkaninfo", "--json", "-o", tmp_path / "info.json", DISPLAY=None)
    assert (
        "VK_KHR_ray_query"
        in json.loads((tmp_path / "info.json").read_text())["capabilities"]["device"]["extensions"]
    )


def test_the_printed_manifest_works_and_the_device_can_pose_as_a_gpu():
    manifest = run(PUMICE, "manifest").stdout.strip()
    assert (
        "DISCRETE_GPU"
        in run(
            "vulkaninfo", "--summary", VK_DRIVER_FILES=manifest, PUMICE_DEVICE_TYPE="discrete"
        ).stdout
    )


def test_run_gives_the_programs_own_end():
    assert (
        run(PUMICE, "run", "--", "sh", "-c", "echo $1; exit 7", "sh", "--check", code=7).stdout
        == "--check\n"
    )
    assert run(PUMICE, "run", "sh", "-c", "kill -TERM $$", code=None).returncode == -signal.SIGTERM
    assert (
        run(PUMICE, "run", "--", "no-such-program", code=127).stderr
        == "pumice: cannot run no-such-program: No such file or directory\n"
    )
    assert "name a program" in run(PUMICE, "run", code=2).stderr


@pytest.mark.parametrize(
    "name", ["THREADS", "LOG", "CPU", "CHECK", "DEVICE_TYPE", "VENDOR_ID", "TIMEOUT"]
)
def test_a_bad_setting_gets_one_line(name):
    said = run(PUMICE, "run", "--", "true", code=2, **{f"PUMICE_{name}": "-1"}).stderr
    assert re.fullmatch(f"pumice: PUMICE_{name} is '-1'; it must be .*\n", said)


def test_the_version_is_the_packages():
    assert run(PUMICE, "--version").stdout == f"pumice {version('pumice')}\n"


def test_doctor_says_what_to_do(tmp_path):
    assert "traced a ray on Pumice" in run(PUMICE, "doctor", XDG_DATA_HOME=tmp_path).stdout
    stale = Installation.under(tmp_path)
    stale.write()
    stale.link.unlink()
    said = run(
        PUMICE,
        "doctor",
        code=1,
        XDG_DATA_HOME=tmp_path,
        PUMICE_CACHE="/proc/self/none",
        TMPDIR=tmp_path,
    ).stdout
    assert re.search("FAULT +manifest .* is gone. Run `pumice install` again", said)
    assert re.search(
        f"ok +cache +{tmp_path}/pumice-.* stands in, since /proc/self/none cannot be created", said
    )


@pytest.mark.parametrize("name", ["picture.comp", "probe.comp"])
def test_committed_shaders_were_compiled_from_their_sources(name):
    assert (ROOT / "tools/shaders" / name).read_bytes() in built_in_shader(name), (
        "run `make shaders`"
    )


MOCK_SUITE = r"""#!/bin/sh
for option; do case $option in --deqp-caselist-file=*) list=${option#*=} ;; esac; done
[ "$list" ] || exec printf 'TEST: dEQP-VK.%s\n' g.passes g.crashes g.hangs g.fails g.skips api.driver_properties.driver_id_match
for case in $(cat "$list"); do
    echo "Test case '$case'.."
    case $case in
        *passes) echo "  Pass (OK)" ;;
        *skips) echo "  NotSupported (no)" ;;
        *crashes) kill -SEGV $$ ;;
        *hangs) exec sleep 99 ;;
        *) echo "  Fail (wrong)" ;;
    esac
done
"""


def test_the_conformance_runner_survives_crashes_and_hangs(tmp_path):
    suite = tmp_path / "deqp-vk"
    suite.write_text(MOCK_SUITE)
    suite.chmod(0o755)
    said = run(PUMICE, "conformance", suite, "g.*", "--timeout", 1, "--jobs", 1, code=1).stdout
    assert "---: |\n| `g.*` | 6 | all | 1 | 2 | 2 | 1 |" in said
    assert re.findall(r"unexpected (\w+): dEQP-VK.(\S+):", said) == [
        ("crash", "g.crashes"),
        ("fail", "g.fails"),
        ("crash", "g.hangs"),
    ]
