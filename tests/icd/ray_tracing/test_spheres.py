"""What shaders and tools are told of spheres."""

import json
import re

import numpy as np
import pytest
import trimesh

from pumice.tools.client.gpu import Gpu
from pumice.tools.client.structures import ALLOW_COMPACTION, COMPACT, SweptSpheres, top_level
from support import released
from support.processes import PUMICE, run, run_python
from support.shaders import array_blocks, assemble, compute_shader, disassemble, newer, run_shader
from support.spheres import SPHERES, strands
from support.tracing import built

_BODY = """rayQueryEXT query;
    rayQueryInitializeEXT(query, scene, 0, 255, vec3(i + 0.5, 0, 5), 0, vec3(0, 0, -1), 9);
    rayQueryProceedEXT(query);
    a[i] = rayQueryGetIntersectionTEXT(query, true);"""
_SCENE = "layout(binding = 1) uniform accelerationStructureEXT scene;"
_TYPES = """%two = OpConstant %uint 2
    %Radii = OpTypeArray %float %two
    %Ends = OpTypeArray %v3float %two
    %main = OpFunction"""
_RADII = np.array([0.25, 0.125, 0.375, 0.25, 0.125], "f4")


@pytest.mark.parametrize(
    ("opcode", "type_", "member", "expected"),
    [
        (5429, "%Ends", "0 0", [0, 1, 2, 3]),
        (5429, "%Ends", "1 0", [1, 2, 3, 4]),
        (5430, "%Radii", "0", _RADII[:4].tolist()),
        (5430, "%Radii", "1", _RADII[1:].tolist()),
    ],
)
def test_a_query_gives_both_ends_of_a_compacted_chain(opcode, type_, member, expected):
    def ask(found):
        asked = newer(opcode, f"{type_} %both {found[2]}")
        return f"{asked}\n{found[1]} = OpCompositeExtract %float %both {member}"

    text = disassemble(compute_shader(_BODY, array_blocks("float") + _SCENE, size=4))
    text = re.sub(r"(%\w+) = OpRayQueryGetIntersectionTKHR %float (.*)", ask, text)
    code = assemble(text.replace("%main = OpFunction", _TYPES))
    chain = SweptSpheres(
        np.outer(range(5), (1, 0, 0)).astype("f4"), _RADII, np.arange(4, dtype="u4")
    )
    with Gpu(also=SPHERES) as gpu:
        top = top_level(gpu, built(gpu, chain, flags=ALLOW_COMPACTION).copy(COMPACT))
        assert run_shader(gpu, code, np.zeros(4, "f4"), others=[top])[0].tolist() == expected


def test_inspect_describes_and_exports_them(tmp_path):
    blob, target = tmp_path / "hair.blob", tmp_path / "hair.glb"
    blob.write_bytes(released.blob_of(3, "swept-compacted"))
    facts = json.loads(run(PUMICE, "inspect", "--json", blob).stdout)
    assert (facts["kind"], facts["primitive_count"]) == ("swept spheres", 60)
    run(PUMICE, "inspect", blob, "--gltf", target)
    centers, radii = strands().centers, strands().radii[:, None]
    bounds = (centers - radii).min(0), (centers + radii).max(0)
    np.testing.assert_allclose(trimesh.load(target).bounds, bounds, atol=0.01)


def test_checked_mode_names_a_negative_radius():
    program = """
        from contextlib import suppress
        from pumice.tools.client.api import VulkanFailure
        from pumice.tools.client.gpu import Gpu
        from support.spheres import SPHERES, balls
        from support.tracing import built

        wrong = balls()
        wrong.radii[7] = -1
        with Gpu(also=SPHERES) as gpu, suppress(VulkanFailure):
            built(gpu, balls(), wrong, on_host=True)
    """
    said = run_python(program, PUMICE_CHECK=1).stderr
    assert "primitive 7 of geometry 1 has a negative radius" in said
