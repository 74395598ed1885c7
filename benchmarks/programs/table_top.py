"""SAPIEN: balls and boxes on a floor, by its rasterizer or, given "rt", its ray tracer."""

import sys
from collections.abc import Callable

import numpy as np
import sapien
from numpy.typing import ArrayLike

from .frames import time_frames


def start() -> Callable[[], ArrayLike]:
    if "rt" in sys.argv[2:]:
        sapien.render.set_camera_shader_dir("rt")
        sapien.render.set_ray_tracing_samples_per_pixel(2)
        sapien.render.set_ray_tracing_denoiser("none")
    scene = sapien.Scene()
    scene.add_ground(0)
    scene.set_ambient_light([0.3, 0.3, 0.3])
    scene.add_directional_light([0.4, 0.6, -1], [1.5, 1.5, 1.5], shadow=True)
    for at in range(9):
        builder, colour = scene.create_actor_builder(), [0.9 - at / 10, 0.4, 0.1 + at / 10]
        if at % 2:
            builder.add_box_visual(half_size=[0.25] * 3, material=colour)
        else:
            builder.add_sphere_visual(radius=0.3, material=colour)
        builder.build_kinematic().set_pose(sapien.Pose([at // 3 - 1, at % 3 - 1, 0.3]))
    camera = scene.add_camera("camera", 320, 240, 0.9, 0.1, 50)
    camera.set_entity_pose(sapien.Pose([-3.5, 0, 2], [0.966, 0, 0.259, 0]))

    def frame() -> ArrayLike:
        scene.update_render()
        camera.take_picture()
        return np.array(camera.get_picture("Color"))

    return frame


time_frames(start)
