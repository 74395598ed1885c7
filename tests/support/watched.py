"""Programs to run under `pumice run`, each a function that the command line names."""

import ctypes
import faulthandler
import os
import struct
import subprocess
import sys
import time
from contextlib import suppress

import numpy as np

from pumice.kernels.bvh.format.layout import LOW_MEMORY
from pumice.shim import vk
from pumice.tools.client.api import NULL, VulkanFailure, new, new_array
from pumice.tools.client.glsl import compile_source
from pumice.tools.client.gpu import Gpu
from pumice.tools.client.programs import Compute, Program
from pumice.tools.client.ray_pipelines import RayPipeline
from pumice.tools.client.structures import (
    ALLOW_COMPACTION,
    ALLOW_UPDATE,
    CLONE,
    COMPACT,
    Boxes,
    Build,
    Instance,
    Instances,
    Triangles,
    build,
    top_level,
)

from .drawing import WHOLE, draw
from .processes import PUMICE, ROOT, run
from .scenes import TRIANGLE, downward, shifted, soup, terrain
from .shaders import compute_shader
from .tracing import IGNORE, trace

MARKUP = "<img src=x onerror=\"document.title='run'\"></td><script>x()</script> $\\a$ {{ 7 }} ../é"
_RAYS = "#version 460\n#extension GL_EXT_ray_tracing : require\n#extension GL_EXT_buffer_reference : require\n"
_ALL = vk.PIPELINE_STAGE_ALL_COMMANDS_BIT
_FAR = "layout(buffer_reference) buffer Far { uint word; };"
_STRAY = _FAR + "layout(push_constant) uniform P { Far far; };"


def watch(program, *flags, arguments=(), **options):
    """Runs one of the functions below under `pumice run`."""
    command = (sys.executable, "-m", __name__, program.__name__, *arguments)
    return run(
        PUMICE, "run", *flags, "--", *command, PYTHONPATH=f"{ROOT}:{ROOT / 'tests'}", **options
    )


def name(gpu, handle, kind, text):
    type_ = getattr(vk, f"OBJECT_TYPE_{kind}")
    info = new(
        "VkDebugUtilsObjectNameInfoEXT", objectType=type_, objectHandle=handle, pObjectName=text
    )
    gpu.api.vkSetDebugUtilsObjectNameEXT(gpu.device, info)


def named(text, structure):
    name(structure.gpu, structure.handle, "ACCELERATION_STRUCTURE_KHR", text)
    return structure


def name_shaders(names):
    """From now on, a module whose code is in `names` gets its name before it is used."""
    describe = Program.stage

    def stage(program, stage, code, constants=None):
        described = describe(program, stage, code, constants)
        if code in names:
            name(program.gpu, described["module"], "SHADER_MODULE", names[code])
        return described

    Program.stage = stage


def named_compute(gpu, text, body, declarations="", resources=()):
    code = compute_shader(body, declarations)
    name_shaders({code: text})
    return Compute(gpu, code, resources)


def square_launch(gpu, on_hit, declarations=""):
    """Of each 8 by 8 rays, 4 by 4 hit a square."""
    generation = compile_source(
        _RAYS
        + """layout(binding = 0) uniform accelerationStructureEXT scene;
        layout(location = 0) rayPayloadEXT float value;
        void main() {
            vec2 place = (vec2(gl_LaunchIDEXT.xy) + 0.5) / vec2(gl_LaunchSizeEXT.xy) * 4 - 2;
            traceRayEXT(scene, 0, 255, 0, 0, 0, vec3(place, 5), 0, vec3(0, 0, -1), 9, 0);
        }""",
        "rgen",
    )
    payload = "layout(location = 0) rayPayloadInEXT float value;"
    hit = compile_source(f"{_RAYS}{payload}{declarations} void main() {{ {on_hit} }}", "rchit")
    miss = compile_source(f"{_RAYS}{payload} void main() {{ value = 0; }}", "rmiss")
    name_shaders({generation: "camera", hit: "surface", miss: MARKUP})
    scene = top_level(gpu, build(gpu, [terrain(1)]))
    return RayPipeline(gpu, [scene], generation, [miss], [{"rchit": hit}])


def shuffled(mesh, seed):
    order = np.random.default_rng(seed).permutation(len(mesh.vertices) // 3)
    return Triangles(mesh.vertices.reshape(-1, 9)[order].reshape(-1, 3))


def slivers(count):
    """Each is about 170 times as long as wide."""
    starts = np.random.default_rng(0).uniform(-1, 1, (count, 1, 3))
    return Triangles(
        (starts + np.array([[0, 0, 0], [1, 1, 1], [1.01, 0.99, 1]])).reshape(-1, 3).astype("f4")
    )


def habits(gpu):
    """A structure for each piece of advice, and one that does not deserve it."""
    ground = named("loose", build(gpu, [terrain(20)]))
    tight = named("tight", build(gpu, [terrain(20)], ALLOW_COMPACTION).copy(COMPACT))
    print(tight.size, ground.size)
    dust = soup(2000, size=0.01)
    for text, rebuilds, change in (
        ("swaying", True, lambda frame: Triangles(dust.vertices + np.float32(0.01 * frame))),
        ("churning", True, lambda frame: shuffled(dust, frame)),
        ("fresh", False, lambda frame: Triangles(dust.vertices + np.float32(0.01 * frame))),
        ("worn", False, lambda frame: shuffled(dust, frame) if frame == 4 else dust),
    ):
        structure = named(text, build(gpu, [dust], ALLOW_UPDATE))
        for frame in range(1, 5):
            source = None if rebuilds else structure
            build(gpu, [change(frame)], ALLOW_UPDATE, target=structure, source=source)
    points = [(x / 9, 0.03) for x in range(-8, 8)]
    trace(named("solid", build(gpu, [terrain(4, opaque=False)])), downward(*points * 4))
    trace(
        named("cut out", build(gpu, [terrain(4, opaque=False)])),
        downward(*points * 4),
        response=IGNORE,
    )
    named("slivers", build(gpu, [slivers(300), terrain(10)], on_host=True))
    for text, step in (("heap", 0.001), ("row", 2.5)):
        instances = [Instance(tight, shifted(step * index)) for index in range(20)]
        named(text, build(gpu, [Instances(instances)]))
    named(MARKUP, build(gpu, [soup(500)]))
    pipeline = square_launch(gpu, "for (int i = 0; i < 20000; i++) value = sin(value);")
    name(gpu, pipeline.pipeline, "PIPELINE", MARKUP)
    for side in (8, 32):
        pipeline.run(side, side)


def scene(gpu):
    """Some is built twice, and the top level uses a copy."""
    for filling in (0, 255):
        inputs = Build(gpu, [terrain(8)], ALLOW_COMPACTION | LOW_MEMORY)
        ground = inputs.aim()
        ground.buffer.bytes[:] = bytes([filling]) * ground.size
        inputs.run(ground)
    ground = named("../the ground", ground.copy(COMPACT))
    crate = named("crate", build(gpu, [Boxes(np.array([[0, 0, 0, 1, 2, 3]]))], on_host=True))
    places = [
        Instance(ground),
        Instance(None),
        Instance(ground, shifted(3, scale=0.5)),
        Instance(crate, shifted(-3)),
    ]
    for _ in range(2):
        world = named("world", build(gpu, [Instances(places)]))
    ground.destroy()
    world.copy(CLONE)  # whose bottom level is gone


def frames(gpu, count):
    """Each frame has a structure of its own."""
    inputs = Build(gpu, [Triangles(TRIANGLE)], on_host=True)
    for frame in range(int(count)):
        inputs.run().destroy()
        named(f"frame {frame}", inputs.run()).destroy()


def dispatches(gpu, count):
    program = named_compute(gpu, "tick", "")
    with gpu.commands() as commands:
        for _ in range(int(count)):
            program.record(commands, 1)


def family(gpu):
    dispatches(gpu, 1)
    subprocess.run([sys.executable, "-m", __spec__.name, "dispatches", "2"], check=True)
    if child := os.fork():
        assert os.waitpid(child, 0)[1] == 0
    else:
        dispatches(Gpu(), 4)
        os._exit(0)
    dispatches(gpu, 8)


def wait_for(gpu, commands, event):
    events = new_array("uint64_t", [event])
    gpu.api.vkCmdWaitEvents(commands, 1, events, _ALL, _ALL, 0, NULL, 0, NULL, 0, NULL)


def stray(gpu, where, handler=""):
    dispatches(gpu, 1)
    if handler == "between commands":
        faulthandler.enable()
    if handler == "during a command":
        commands, event = gpu.begin(), gpu.create("Event")
        gpu.api.vkCmdSetEvent(commands, started := gpu.create("Event"), _ALL)
        wait_for(gpu, commands, event)
        gpu.api.vkEndCommandBuffer(commands)
        gpu.api.vkQueueSubmit(gpu.queue, 1, new("VkSubmitInfo", pCommandBuffers=[commands]), 0)
        while gpu.api.vkGetEventStatus(gpu.device, started) != vk.EVENT_SET:
            time.sleep(0.01)
        faulthandler.enable()
        gpu.api.vkSetEvent(gpu.device, event)
        gpu.api.vkQueueWaitIdle(gpu.queue)
    if where == "draw":
        far = (
            "#extension GL_EXT_buffer_reference : require\n#extension GL_EXT_buffer_reference_uvec2 : require\n"
            + _FAR
        )
        draw(gpu, WHOLE, "Far far = Far(uvec2(64, gl_SampleID)); far.word = 1;", declarations=far)
    elif where == "dispatch":
        named_compute(gpu, "scribble", "far.word = i;", _STRAY).run(64, push=struct.pack("Q", 64))
    elif where == "launch":
        square_launch(gpu, "far.word = 1;", _STRAY).run(64, 64, push=struct.pack("Q", 64))
    elif where == "program":
        ctypes.string_at(64)
    else:
        indices = np.full((1, 3), 0x7FFF_FFFF, "u4")
        wide = np.zeros((3, 1 << 16), "f4")
        build(gpu, [Triangles(wide, indices)], on_host=where == "host build")


def endless(gpu, where):
    """Prints what each kind of wait gives."""
    api, commands, fence = gpu.api, gpu.begin(), gpu.create("Fence")
    if where == "dispatch":
        words = "layout(binding = 0) volatile buffer B { uint stop; };"
        body = "while (i == 70 && stop == 0) {}"
        named_compute(gpu, "spin", body, words, [gpu.buffer(bytes(4))]).record(commands, 2)
    elif where == "launch":
        pipeline = square_launch(gpu, "value = 0; while (value < 1e30) value++;")
        name(gpu, pipeline.pipeline, "PIPELINE", "shadows")
        pipeline.record(commands, 8, 8)
    else:
        wait_for(gpu, commands, gpu.create("Event"))
    api.vkEndCommandBuffer(commands)
    api.vkQueueSubmit(gpu.queue, 1, new("VkSubmitInfo", pCommandBuffers=[commands]), fence)
    print("submitted", flush=True)
    print(
        api.unchecked("vkWaitForFences")(
            gpu.device, 1, new_array("uint64_t", [fence]), 1, 2**64 - 1
        ),
        api.unchecked("vkQueueWaitIdle")(gpu.queue),
        api.unchecked("vkDeviceWaitIdle")(gpu.device),
    )


def endless_draw(gpu):
    with suppress(VulkanFailure):
        draw(
            gpu,
            WHOLE,
            "while (int(gl_FragCoord.x) == 9 && int(gl_FragCoord.y) == 7 && result.x < 1e30) result.x++;",
        )


def patient(gpu):
    dispatches(gpu, 1)
    timeline = new("VkSemaphoreTypeCreateInfo", semaphoreType=vk.SEMAPHORE_TYPE_TIMELINE)
    semaphore = gpu.create("Semaphore", pNext=timeline)
    values = new("VkTimelineSemaphoreSubmitInfo", pWaitSemaphoreValues=[1])
    info = new("VkSubmitInfo", pNext=values, pWaitSemaphores=[semaphore], pWaitDstStageMask=[1])
    gpu.api.vkQueueSubmit(gpu.queue, 1, info, 0)
    time.sleep(0.7)
    gpu.api.vkSignalSemaphore(
        gpu.device, new("VkSemaphoreSignalInfo", semaphore=semaphore, value=1)
    )
    dispatches(gpu, 1)


if __name__ == "__main__":
    with Gpu() as device:
        globals()[sys.argv[1]](device, *sys.argv[2:])
