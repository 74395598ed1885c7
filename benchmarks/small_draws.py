"""A frame of many small draws."""

from collections.abc import Callable

from pumice.shim import vk
from pumice.tools.client.api import NULL, new
from pumice.tools.client.glsl import compile_source
from pumice.tools.client.gpu import Gpu
from pumice.tools.client.programs import Program

_SIZE, _DRAWS, _VERTICES = (1280, 720), 2000, 36
_FORMAT = vk.FORMAT_R8G8B8A8_UNORM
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


def _target(gpu: Gpu) -> int:
    image = gpu.create(
        "Image",
        imageType=vk.IMAGE_TYPE_2D,
        format=_FORMAT,
        extent=(*_SIZE, 1),
        mipLevels=1,
        arrayLayers=1,
        samples=1,
        usage=vk.IMAGE_USAGE_COLOR_ATTACHMENT_BIT,
    )
    gpu.api.vkBindImageMemory(gpu.device, image, gpu.allocate(8 * _SIZE[0] * _SIZE[1]), 0)
    whole = (vk.IMAGE_ASPECT_COLOR_BIT, 0, 1, 0, 1)
    kind = vk.IMAGE_VIEW_TYPE_2D
    return gpu.create(
        "ImageView", image=image, viewType=kind, format=_FORMAT, subresourceRange=whole
    )


def _program(gpu: Gpu) -> Program:
    program = Program(gpu, [])
    program.bind_point = vk.PIPELINE_BIND_POINT_GRAPHICS
    info = new(
        "VkGraphicsPipelineCreateInfo",
        pNext=new("VkPipelineRenderingCreateInfo", pColorAttachmentFormats=[_FORMAT]),
        pStages=[
            program.stage(vk.SHADER_STAGE_VERTEX_BIT, compile_source(_VERTEX, "vert")),
            program.stage(vk.SHADER_STAGE_FRAGMENT_BIT, compile_source(_FRAGMENT, "frag")),
        ],
        pVertexInputState={},
        pInputAssemblyState={"topology": vk.PRIMITIVE_TOPOLOGY_TRIANGLE_LIST},
        pViewportState={"pViewports": [(0, 0, *_SIZE, 0, 1)], "pScissors": [{"extent": _SIZE}]},
        pRasterizationState={"lineWidth": 1},
        pMultisampleState={"rasterizationSamples": 1},
        pColorBlendState={"pAttachments": [{"colorWriteMask": 15}]},
        layout=program.layout,
    )
    handle = gpu.api.get("vkCreateGraphicsPipelines", "uint64_t", gpu.device, 0, 1, info, NULL)
    program.pipeline = gpu.adopt("Pipeline", handle)
    return program


def many_small_draws(gpu: Gpu) -> Callable[[], None]:
    """Each call of the result submits the frame and waits."""
    program, commands = _program(gpu), gpu.begin()
    cleared = {"imageView": _target(gpu), "loadOp": vk.ATTACHMENT_LOAD_OP_CLEAR}
    info = new(
        "VkRenderingInfo", renderArea={"extent": _SIZE}, layerCount=1, pColorAttachments=[cleared]
    )
    gpu.api.vkCmdBeginRendering(commands, info)
    program.bind(commands)
    for draw in range(_DRAWS):
        gpu.api.vkCmdDraw(commands, _VERTICES, 1, 0, draw)
    gpu.api.vkCmdEndRendering(commands)
    return gpu.submission(commands)
