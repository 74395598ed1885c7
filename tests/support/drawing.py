"""Draws with dynamic rendering."""

import numpy as np

from pumice.shim import vk
from pumice.tools.client.api import NULL, new, new_array
from pumice.tools.client.glsl import compile_source
from pumice.tools.client.programs import Program

from .images import COLOUR, DEPTH, GENERAL, Picture

SIZE = (150, 70)  # more than one tile each way
VERTEX = """#version 460
layout(location = 0) in vec4 position;
layout(location = 1) in vec4 tint;
layout(location = 0) out vec4 colour;
void main() { gl_Position = position; gl_PointSize = 5.0; colour = tint; }
"""
FRAGMENT = """#version 460
#extension GL_EXT_ray_query : enable
#extension GL_ARB_sparse_texture_clamp : enable
#extension GL_EXT_demote_to_helper_invocation : enable
layout(location = 0) in vec4 colour;
layout(location = 0) out vec4 result;
%s
void main() { result = colour; %s }
"""
ADDING = {"blendEnable": True, "srcColorBlendFactor": 1, "dstColorBlendFactor": 1}


def vertices(positions, colours=(1, 1, 1, 1)):
    rows = np.zeros((len(positions), 8), "f4") + np.array([0, 0, 0.5, 1, 0, 0, 0, 0], "f4")
    rows[:, : len(positions[0])], rows[:, 4:] = positions, colours
    return rows


WHOLE = vertices([(-1, -1), (3, -1), (-1, 3)])


def _pipeline(program, fragment, formats, topology, samples, blend, tests, raster, dynamic):
    gpu, area = program.gpu, {"extent": SIZE}
    stages = {
        vk.SHADER_STAGE_VERTEX_BIT: compile_source(VERTEX, "vert"),
        vk.SHADER_STAGE_FRAGMENT_BIT: fragment,
    }
    attributes = [(at, 0, vk.FORMAT_R32G32B32A32_SFLOAT, 16 * at) for at in (0, 1)]
    info = new(
        "VkGraphicsPipelineCreateInfo",
        pNext=new(
            "VkPipelineRenderingCreateInfo",
            pColorAttachmentFormats=formats[:1],
            depthAttachmentFormat=formats[1],
            stencilAttachmentFormat=formats[1],
        ),
        pStages=[program.stage(*each) for each in stages.items()],
        pVertexInputState={
            "pVertexBindingDescriptions": [(0, 32, 0)],
            "pVertexAttributeDescriptions": attributes,
        },
        pInputAssemblyState={"topology": topology, "primitiveRestartEnable": topology in (2, 4, 5)},
        pViewportState={"pViewports": [(0, 0, *SIZE, 0, 1)], "pScissors": [area]},
        pRasterizationState={"lineWidth": 1, **raster},
        pMultisampleState={"rasterizationSamples": samples},
        pDepthStencilState=tests,
        pColorBlendState={"pAttachments": [{"colorWriteMask": 15, **blend}]},
        pDynamicState={
            "pDynamicStates": [getattr(vk, f"DYNAMIC_STATE_{name}") for name in dynamic]
        },
        layout=program.layout,
    )
    return gpu.adopt(
        "Pipeline",
        gpu.api.get("vkCreateGraphicsPipelines", "uint64_t", gpu.device, 0, 1, info, NULL),
    )


def draw(
    gpu,
    rows,
    body="",
    *,
    declarations="",
    resources=(),
    indices=None,
    topology=3,
    samples=1,
    blend=(),
    tests=(),
    raster=(),
    depth=None,
    dynamic=(),
    first=0,
):
    """Gives the picture as floats, and the samples that passed."""
    api, program, name = gpu.api, Program(gpu, resources), "R16G16B16A16_SFLOAT"
    colour, resolved = (Picture(gpu, name, SIZE, COLOUR, samples=each) for each in (samples, 1))
    depth = depth or Picture(gpu, "D32_SFLOAT_S8_UINT", SIZE, DEPTH, samples=samples)
    fragment = compile_source(FRAGMENT % (declarations, body), "frag")
    program.bind_point = vk.PIPELINE_BIND_POINT_GRAPHICS
    program.pipeline = _pipeline(
        program,
        fragment,
        [colour.format, depth.format],
        topology,
        samples,
        dict(blend),
        dict(tests),
        dict(raster),
        dynamic,
    )
    cleared = {"imageLayout": GENERAL, "loadOp": vk.ATTACHMENT_LOAD_OP_CLEAR}
    resolve = {
        "resolveMode": vk.RESOLVE_MODE_AVERAGE_BIT,
        "resolveImageView": resolved.view,
        "resolveImageLayout": GENERAL,
    }
    deep = {"imageView": depth.view, "clearValue": {"depthStencil": (1, 0)}, **cleared}
    info = new(
        "VkRenderingInfo",
        renderArea={"extent": SIZE},
        layerCount=1,
        pColorAttachments=[
            {"imageView": colour.view, **cleared, **(resolve if samples > 1 else {})}
        ],
        pDepthAttachment=deep,
        pStencilAttachment=deep,
    )
    pool, passed = gpu.create("QueryPool", queryCount=1), new_array("uint32_t", [0])
    with gpu.commands() as commands:
        api.vkCmdResetQueryPool(commands, pool, 0, 1)
        api.vkCmdBeginQuery(commands, pool, 0, vk.QUERY_CONTROL_PRECISE_BIT)
        api.vkCmdBeginRendering(commands, info)
        for state, arguments in dict(dynamic).items():
            getattr(api, "vkCmdSet" + state.title().replace("_", ""))(commands, *arguments)
        program.bind(commands)
        source = gpu.buffer(32 * first + rows.nbytes)
        source.bytes[32 * first :] = rows.tobytes()
        api.vkCmdBindVertexBuffers(commands, 0, 1, [source.handle], [0])
        if indices is None:
            api.vkCmdDraw(commands, len(rows), 1, first, 0)
        else:
            api.vkCmdBindIndexBuffer(commands, gpu.buffer(indices).handle, 0, indices.itemsize // 4)
            api.vkCmdDrawIndexed(commands, len(indices), 1, 0, 0, 0)
        api.vkCmdEndRendering(commands)
        api.vkCmdEndQuery(commands, pool, 0)
    api.vkGetQueryPoolResults(gpu.device, pool, 0, 1, 4, passed, 4, vk.QUERY_RESULT_WAIT_BIT)
    return (resolved if samples > 1 else colour).read("f2").astype("f4"), passed[0]
