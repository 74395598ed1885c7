"""A frame of many small draws."""

from collections.abc import Callable

from pumice.tools.client.gpu import Gpu

from .drawing import Frame

_DRAWS, _VERTICES = 2000, 36
_VERTEX = """#version 460
layout(location = 0) out vec3 normal;
void main() {
    vec2 place = fract(float(gl_InstanceIndex) * vec2(0.7549, 0.5698)) * 2.0 - 1.0;
    normal = sin(float(gl_VertexIndex) * vec3(1.9, 2.7, 0.3));
    gl_Position = vec4(place + 0.02 * normal.xy, 0.5, 1.0);
}"""
_FRAGMENT = """#version 460
layout(location = 0) in vec3 normal;
layout(location = 0) out vec4 colour;
void main() { colour = vec4(max(dot(normalize(normal), vec3(0.6, 0.8, 0.0)), 0.1)); }"""


def many_small_draws(gpu: Gpu) -> Callable[[], None]:
    """Each call of the result submits the frame and waits."""

    def record(commands: int) -> None:
        for draw in range(_DRAWS):
            gpu.api.vkCmdDraw(commands, _VERTICES, 1, 0, draw)

    return Frame(gpu, _VERTEX, _FRAGMENT, record).submit
