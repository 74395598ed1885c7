"""Frames that do little but sample a texture, beside lavapipe."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pumice.shim import vk
from pumice.tools.client.gpu import Gpu
from pumice.tools.client.programs import Bound

from .drawing import GENERAL, Frame, Image
from .timing import Row, best_times, speed_row

_SIDE, _LEVELS = 1024, 11
_TOLERANCE = 3  # of the mean difference between two pictures, in steps of a byte
_VERTEX = """#version 460
layout(location = 0) out vec2 place;
void main() {
    vec2 corner = vec2(gl_VertexIndex & 1, gl_VertexIndex >> 1) * 4.0 - 1.0;
    vec3 seen = %s;
    gl_Position = vec4(corner, 0.5, 1.0) * seen.z;
    place = mat2(0.96, 0.28, -0.28, 0.96) * seen.xy;
}"""
# A point of the texture and its distance. A wall faces the camera, and a texel there is a little
# larger than a pixel. A floor recedes, until a pixel covers some 20 times as much depth as width.
_WALL = "vec3(0.5 + corner * vec2(0.48, 0.27), 1.0)"
_FLOOR = "vec3(0.5 * corner.x, 1.0, 1.0) / (1.1 + corner.y)"
_FRAGMENT = """#version 460
layout(binding = 0) uniform sampler2D image;
layout(location = 0) in vec2 place;
layout(location = 0) out vec4 colour;
void main() {
    colour = 0.25 * (texture(image, place) + texture(image, place + 0.01)
        + texture(image, 1.0 - place) + texture(image, 0.9 * place));
}"""
_TEXELS = {  # the type and the count of their components
    "R8G8B8A8_UNORM": ("u1", 4),
    "R8G8B8A8_SRGB": ("u1", 4),
    "R32_SFLOAT": ("f4", 1),
    "R16G16B16A16_SFLOAT": ("f2", 4),
    "R32G32B32A32_SFLOAT": ("f4", 4),
}


class Scene(NamedTuple):
    filter: str
    format: str
    address_mode: int = vk.SAMPLER_ADDRESS_MODE_REPEAT


SCENES = (
    Scene("Bilinear", "R8G8B8A8_UNORM"),
    Scene("Bilinear", "R32_SFLOAT"),
    Scene("Bilinear", "R16G16B16A16_SFLOAT", vk.SAMPLER_ADDRESS_MODE_CLAMP_TO_EDGE),
    Scene("Bilinear", "R32G32B32A32_SFLOAT"),
    Scene("Trilinear", "R8G8B8A8_UNORM"),
    Scene("Anisotropic", "R8G8B8A8_UNORM"),
    Scene("Anisotropic", "R8G8B8A8_SRGB"),
    Scene("Anisotropic", "R16G16B16A16_SFLOAT"),
)


def _texture(gpu: Gpu, name: str, levels: int) -> Image:
    """Waves with a little noise, and a mean of four texels on each further level."""
    image = Image(gpu, name, (_SIDE, _SIDE), vk.IMAGE_USAGE_SAMPLED_BIT, levels)
    (type_, count), (y, x) = _TEXELS[name], np.indices((_SIDE, _SIDE, 1))[:2] * 2 * np.pi / _SIDE
    values = 0.45 + 0.4 * np.sin(x * np.arange(3, 3 + count)) * np.cos(5 * y)
    values += 0.1 * np.random.default_rng(2).random(values.shape)
    for level in range(levels):
        image.write((values * (255 if type_ == "u1" else 1)).astype(type_), level)
        half = len(values) // 2
        values = values[: 2 * half, : 2 * half].reshape(half, 2, half, 2, count).sum((1, 3)) / 4
    return image


def frame_of(gpu: Gpu, scene: Scene) -> Frame:
    is_flat = scene.filter == "Bilinear"
    sampler = gpu.create(
        "Sampler",
        magFilter=vk.FILTER_LINEAR,
        minFilter=vk.FILTER_LINEAR,
        mipmapMode=vk.SAMPLER_MIPMAP_MODE_LINEAR,
        addressModeU=scene.address_mode,
        addressModeV=scene.address_mode,
        anisotropyEnable=scene.filter == "Anisotropic",
        maxAnisotropy=16,
        maxLod=0 if is_flat else _LEVELS,
    )
    view = _texture(gpu, scene.format, 1 if is_flat else _LEVELS).view
    members = {"pImageInfo": [(sampler, view, GENERAL)]}
    return Frame(
        gpu,
        _VERTEX % (_WALL if is_flat else _FLOOR),
        _FRAGMENT,
        lambda commands: gpu.api.vkCmdDraw(commands, 3, 1, 0, 0),
        [Bound(vk.DESCRIPTOR_TYPE_COMBINED_IMAGE_SAMPLER, members)],
    )


def measure_sampling() -> Iterator[Row]:
    for scene in SCENES:
        with Gpu() as ours, Gpu("llvmpipe") as peer:
            frames = [frame_of(gpu, scene) for gpu in (ours, peer)]
            times = best_times(*(frame.submit for frame in frames), rounds=3)
            own, other = (frame.target.read_bytes().astype(int) for frame in frames)
        work = f"{scene.filter} sampling of {scene.format}"
        if not np.abs(own - other).mean() < _TOLERANCE:
            raise RuntimeError(f"{work} gives another picture than on lavapipe")
        yield speed_row(f"{work}, to lavapipe", "", *times)
