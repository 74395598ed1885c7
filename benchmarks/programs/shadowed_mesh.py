"""pygfx: a textured knot that casts a shadow on a floor."""

from collections.abc import Callable

import numpy as np
import pygfx as gfx
from numpy.typing import ArrayLike
from rendercanvas.offscreen import RenderCanvas
from wgpu.backends.wgpu_native.extras import set_instance_extras

from .frames import time_frames


def start() -> Callable[[], ArrayLike]:
    set_instance_extras(backends=["Vulkan"], flags=["AllowUnderlyingNoncompliantAdapter"])
    canvas, scene = RenderCanvas(size=(640, 480)), gfx.Scene()
    renderer = gfx.WgpuRenderer(canvas)
    squares = np.indices((64, 64)).sum(0) // 8 % 2
    texture = gfx.Texture(
        (squares[..., None] * (120, 60, 0, 0) + (100, 140, 200, 255)).astype("u1"), dim=2
    )
    knot = gfx.Mesh(
        gfx.torus_knot_geometry(1, 0.3, 128, 24),
        gfx.MeshStandardMaterial(map=texture, roughness=0.4),
    )
    floor = gfx.Mesh(gfx.box_geometry(9, 0.1, 9), gfx.MeshPhongMaterial(color="#bbb"))
    floor.local.y, light = -2, gfx.DirectionalLight(intensity=3, cast_shadow=True)
    light.local.position = 3, 6, 2
    light.shadow.camera.width = light.shadow.camera.height = 12
    knot.cast_shadow = knot.receive_shadow = floor.receive_shadow = True
    scene.add(knot, floor, light, gfx.AmbientLight(intensity=0.4))
    camera = gfx.PerspectiveCamera(55, 4 / 3)
    camera.local.position = 0, 2.5, 6
    camera.look_at((0, -0.5, 0))
    canvas.request_draw(lambda: renderer.render(scene, camera))
    return lambda: np.asarray(canvas.draw()) / np.float32(255)


time_frames(start)
