"""`pumice run --check` stops at what a GPU lets pass."""

import re
import sys

import pytest

from support.processes import PUMICE, ROOT, run, run_python

SCRIPT = """
import sys
import numpy as np
from pumice.tools.client.gpu import Gpu
from pumice.tools.client.programs import *
from pumice.tools.client.structures import *
from support.scenes import soup
from support.shaders import *

with Gpu() as gpu:
    bottom, gone = build(gpu, [soup(9)]), gpu.buffer(64)
    scene, numbers = top_level(gpu, bottom), gpu.buffer(np.array([gone.address], "u8"))
    exec(sys.argv[2])
    declarations = array_blocks("uint64_t", "uint") + '''
        layout(binding = 2) uniform accelerationStructureEXT scene;
        layout(buffer_reference) buffer Words { uint words[]; };
        void shoot(vec3 origin, uint flags, float near) {
            rayQueryEXT q;
            rayQueryInitializeEXT(q, scene, flags, 255, origin, near, vec3(1), 9.0);
            rayQueryProceedEXT(q);
        }
        void shoot(vec3 origin) { shoot(origin, 0, 0); }'''
    code = compute_shader(sys.argv[1], declarations, options=("-g",))
    Compute(gpu, code, [numbers, Bound(STORAGE, {}), scene]).run(1)
"""


def checked(body, spoil="", code=1, flags=("--check",)):
    return run(
        PUMICE,
        "run",
        *flags,
        "--",
        sys.executable,
        "-c",
        SCRIPT,
        body,
        spoil,
        code=code,
        PYTHONPATH=f"{ROOT}:{ROOT}/tests",
        PUMICE_EXPLAIN=0,  # or a slow machine would add a line on compiling
    ).stderr


FAULTS = {
    "range": (
        "if (i == 9) a[1] = 0;",
        "",
        r":10\d: the address 0x\w+ is outside its buffer range of 8 bytes, in invocation \(9, 0, 0\)",
    ),
    "past a buffer": (
        "Words(a[0]).words[i] = 1;",
        "",
        r":10\d: the address 0x\w+ is outside any live buffer, in invocation \(16, 0, 0\)",
    ),
    "freed buffer": ("Words(a[0]).words[0] = 1;", "gone.destroy()", "outside any live buffer"),
    "descriptor": ("a[0] = b[0];", "", "the descriptor at set 0, binding 1 was never written"),
    "NaN ray": ("shoot(vec3(sqrt(2.0 - i)));", "", r"is NaN, in invocation \(3, 0, 0\)"),
    "tmin below 0": ("shoot(vec3(0), 0, 4.0 - i);", "", r"tmin is below 0, in invocation \(5, "),
    "tmin above tmax": ("shoot(vec3(0), 0, i);", "", r"above its tmax, in invocation \(10, "),
    "opacity flags": ("shoot(vec3(0), i == 3 ? 0x81 : 0x11, 0);", "", "the ray flags 0x81 exclude"),
    "facing flags": ("shoot(vec3(0), i == 3 ? 0x30 : 0x220, 0);", "", "the ray flags 0x30 exclude"),
    "skipping flags": ("shoot(vec3(0), 0x300, 0);", "", "the ray flags 0x300 exclude"),
    "destroyed": (
        "shoot(vec3(0));",
        "bottom.destroy()",
        r"the bottom level or micromap at 0x\w+, in the top level .* was destroyed",
    ),
    "unbuilt": (
        "shoot(vec3(0));",
        "bottom.buffer.bytes[:8] = bytes(8)",
        "the bottom level .* never built",
    ),
}


@pytest.mark.parametrize(("body", "spoil", "pattern"), FAULTS.values(), ids=FAULTS)
def test_fault_is_named(body, spoil, pattern):
    said = checked(body, spoil)
    assert re.search(
        r"device lost in vkCmdDispatch: GLCompute shader \w+ \(main\) at shader.comp.*" + pattern,
        said,
    ), said


def test_prints_come_only_in_checked_mode():
    body = 'shoot(vec3(0)); if (i == 5) debugPrintfEXT("at %u: %.1v2f, %d%%", i, vec2(i, 0.5), -3);'
    assert checked(body, code=0) == "at 5: 5.0, 0.5, -3%\n"
    assert checked(body, code=0, flags=()) == ""


@pytest.mark.parametrize(
    ("spoil", "pattern"),
    [
        (
            "mesh.indices[7, 1] = 70000",
            "geometry 1's vertex with index 70000, in triangle 7, at 0x",
        ),
        (
            "mesh.indices = mesh.indices.astype('u2').reshape(-1, 6).view('u4')",
            r"geometry 1's vertex with index \d+, in triangle",
        ),
        ("ranges = {'firstVertex': 5}", "geometry 1's vertex with index"),
        ("ranges = {'primitiveOffset': 12}", "geometry 1's indices at"),
        (
            "mesh.transform = np.eye(3, 4); ranges = {'transformOffset': 16}",
            "geometry 1's transform at",
        ),
        ("mesh.indices = None; ranges = {'firstVertex': 3}", "geometry 1's vertices at"),
        ("pointer = 4096", "bytes of instance 1 at 0x1000"),
    ],
)
def test_a_build_that_would_read_astray_loses_the_device(spoil, pattern):
    script = f"""
        from pumice.tools.client.gpu import Gpu
        from pumice.tools.client.structures import *
        from support.scenes import terrain

        gpu, mesh, ranges, pointer = Gpu(), terrain(9), {{}}, 0
        {spoil}
        inputs = Build(gpu, [terrain(3), mesh])
        for name, value in ranges.items():
            setattr(inputs.ranges[1], name, value)
        bottom = inputs.run()
        inputs = Build(gpu, [Instances([Instance(bottom)] * 2, by_pointer=True)])
        inputs.buffers[1].bytes[8:] = pointer.to_bytes(8, "little")
        inputs.run()
    """
    said = run_python(script, code=1, PUMICE_CHECK=1).stderr
    assert re.search(f"device lost in vkCmdBuildAccelerationStructuresKHR: .*{pattern}", said), said


@pytest.mark.parametrize(
    ("body", "ending", "code"),
    [("a[1] = 0;", "true", 1), ("a[1] = 0;", "exit 7", 7), ("a[0] = 0;", "true", 0)],
)
def test_a_fault_in_any_child_fails_the_run_unless_the_program_did(body, ending, code):
    program = "sh", "-c", f'"$@"; {ending}', "sh", sys.executable, "-c", SCRIPT, body, ""
    done = run(PUMICE, "run", "--check", *program, code=code, PYTHONPATH=f"{ROOT}:{ROOT}/tests")
    assert ("the run fails" in done.stderr) == (code == 1)


SIZES = """
    import sys
    import numpy as np
    from pumice.tools.client.glsl import compile_source
    from pumice.tools.client.gpu import Gpu
    from pumice.tools.client.ray_pipelines import RayPipeline
    from pumice.tools.client.structures import *

    def shader(stage, text):
        return compile_source("#version 460\\n#extension GL_EXT_ray_tracing : require\\n" + text, stage)

    gpu, (geometry, stage, payload, attribute) = Gpu(), sys.argv[1:]
    shape = Boxes(np.array([[-1, -1, 0, 1, 1, 1]], "f4")) if geometry == "box" else Triangles(np.array([[-1, -1, 0], [1, -1, 0], [0, 1, 0]], "f4"))
    generation = shader("rgen", '''layout(binding = 0) uniform accelerationStructureEXT scene; layout(location = 0) rayPayloadEXT vec2 value;
        void main() { traceRayEXT(scene, gl_RayFlagsNoOpaqueEXT, 255, 0, 0, 0, vec3(0, 0, 5), 0, vec3(0, 0, -1), 9, 0); }''')
    group = {stage: shader(stage, f"layout(location = 0) rayPayloadInEXT {payload} value; hitAttributeEXT {attribute[:4]} at; void main() {{ value.x = at.{attribute[-1]}; }}")}
    if geometry == "box":
        group["rint"] = shader("rint", "hitAttributeEXT vec3 at; void main() { at = vec3(1); reportIntersectionEXT(4, 0); }")
    RayPipeline(gpu, [top_level(gpu, build(gpu, [shape]))], generation, hits=[group]).run(1)
"""


@pytest.mark.parametrize("stage", ["rchit", "rahit"])
@pytest.mark.parametrize(
    ("geometry", "payload", "attribute", "fault"),
    [
        ("triangle", "vec2", "vec2.y", ""),
        ("triangle", "vec2", "vec3.y", ""),
        ("box", "vec2", "vec3.z", ""),
        ("triangle", "vec4", "vec2.x", "its payload has 16 bytes, but it was given 8"),
        ("triangle", "vec2", "vec3.z", "its hit attribute has 12 bytes, but it was given 8"),
        ("box", "vec2", "vec4.w", "its hit attribute has 16 bytes, but it was given 12"),
    ],
)
def test_a_shader_may_take_no_more_than_it_is_given(stage, geometry, payload, attribute, fault):
    done = run_python(SIZES, geometry, stage, payload, attribute, code=bool(fault), PUMICE_CHECK=1)
    assert fault in done.stderr if fault else done.stderr == ""
