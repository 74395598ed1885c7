"""Draws as steps of a command buffer."""

import numpy as np

from pumice.shim import vk
from pumice.tools.client.api import new
from pumice.tools.client.glsl import compile_source
from pumice.tools.client.programs import Program

from .drawing import FRAGMENT, SIZE, STAGES, VERTEX, WHOLE, Options, make_pipeline, pipeline_members
from .images import COLOUR, GENERAL, SAMPLED, Picture

OUTPUT, FILLED = "COLOR_ATTACHMENT_OUTPUT", "CLEAR:TRANSFER_WRITE"
DRAWN = f"{OUTPUT}:COLOR_ATTACHMENT_WRITE"
LOAD, CLEAR, DONT_CARE = range(3)
FORMAT, INPUT = "R8G8B8A8_UNORM", 128


class Drawing:
    def __init__(self, gpu, body="", declared="", bound=(), first=("vert", VERTEX), **members):
        self.gpu, self.program, self.vertices = (
            gpu,
            Program(gpu, bound),
            gpu.buffer(np.tile(WHOLE, (2, 1))),
        )
        self.program.bind_point = vk.PIPELINE_BIND_POINT_GRAPHICS
        code = {
            STAGES[first[0]]: compile_source(*first[::-1]),
            16: compile_source(FRAGMENT % (declared, body), "frag"),
        }
        usual = pipeline_members(self.program, code, [vk.FORMAT_R8G8B8A8_UNORM, 0], Options())
        self.program.pipeline = make_pipeline(gpu, usual | members)

    def bind(self, commands):
        self.program.bind(commands)
        self.gpu.api.vkCmdBindVertexBuffers(commands, 0, 1, [self.vertices.handle], [0])

    def __call__(self, commands):
        self.bind(commands)
        self.gpu.api.vkCmdDraw(commands, 3, 1, 0, 0)


def rendering(picture, *steps, load=CLEAR, area=((0, 0), SIZE), flags=0):
    attachment = {"imageView": picture.view, "imageLayout": GENERAL, "loadOp": load}
    attached = (
        {"pColorAttachments": [attachment]}
        if picture.aspects == 1
        else {"pDepthAttachment": attachment}
    )
    info = new("VkRenderingInfo", flags=flags, renderArea=area, layerCount=1, **attached)

    def render(commands):
        picture.gpu.api.vkCmdBeginRendering(commands, info)
        for step in steps:
            step(commands)
        picture.gpu.api.vkCmdEndRendering(commands)

    return render


def colour(gpu):
    return Picture(gpu, FORMAT, SIZE, COLOUR | SAMPLED | INPUT)
