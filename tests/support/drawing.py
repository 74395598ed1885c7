"""Draws with dynamic rendering."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pytest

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
#extension GL_EXT_multiview : enable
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


LESS = {"depthTestEnable": True, "depthWriteEnable": True, "depthCompareOp": vk.COMPARE_OP_LESS}
PIXELS = SIZE[0] * SIZE[1]
STAGES = {"vert": 1, "tesc": 2, "tese": 4, "geom": 8, "frag": 16, "task": 64, "mesh": 128}
EXTENSIONS = {
    "VK_EXT_shader_object": "ShaderObjectFeaturesEXT",
    "VK_KHR_fragment_shader_barycentric": "FragmentShaderBarycentricFeaturesKHR",
    "VK_EXT_color_write_enable": "ColorWriteEnableFeaturesEXT",
    "VK_KHR_pipeline_library": "",
    "VK_EXT_graphics_pipeline_library": "GraphicsPipelineLibraryFeaturesEXT",
    "VK_EXT_conservative_rasterization": "",
    "VK_EXT_depth_clip_control": "DepthClipControlFeaturesEXT",
    "VK_EXT_blend_operation_advanced": "BlendOperationAdvancedFeaturesEXT",
    "VK_EXT_fragment_shader_interlock": "FragmentShaderInterlockFeaturesEXT",
    "VK_EXT_shader_stencil_export": "",
    "VK_EXT_attachment_feedback_loop_layout": "AttachmentFeedbackLoopLayoutFeaturesEXT",
    "VK_EXT_mesh_shader": "MeshShaderFeaturesEXT",
    "VK_EXT_transform_feedback": "TransformFeedbackFeaturesEXT",
    "VK_EXT_primitives_generated_query": "PrimitivesGeneratedQueryFeaturesEXT",
    "VK_EXT_conditional_rendering": "ConditionalRenderingFeaturesEXT",
    "VK_EXT_provoking_vertex": "ProvokingVertexFeaturesEXT",
    "VK_EXT_depth_clip_enable": "DepthClipEnableFeaturesEXT",
    "VK_EXT_line_rasterization": "LineRasterizationFeatures",
    "VK_KHR_vertex_attribute_divisor": "VertexAttributeDivisorFeatures",
    "VK_EXT_index_type_uint8": "IndexTypeUint8Features",
    "VK_KHR_dynamic_rendering_local_read": "DynamicRenderingLocalReadFeatures",
}
_INDEX_TYPES = {1: vk.INDEX_TYPE_UINT8, 2: vk.INDEX_TYPE_UINT16, 4: vk.INDEX_TYPE_UINT32}
_FORMATS = {"f2": "R16G16B16A16_SFLOAT", "u1": "R8G8B8A8_UNORM"}


def scattered(count=60):
    """In perspective, and partly beyond every clip plane."""
    random = np.random.default_rng(1)
    points = random.uniform((-1.4, -1.4, -0.2, 1), (1.4, 1.4, 1.2, 1), (count, 4))
    return vertices(points * random.uniform(0.5, 3, (count, 1)), random.random((count, 4)))


def in_pixels(positions, colours=(1, 1, 1, 1)):
    return vertices(np.array(positions) / SIZE * 2 - 1, colours)


@dataclass
class Options:
    """Each mapping adds members to a struct of the pipeline."""

    declarations: str = ""
    shaders: Mapping = field(default_factory=dict)  # GLSL, by the ending of its stage
    resources: Sequence = ()
    indices: object = None
    first: int = 0
    topology: int = 3
    patch: int = 3
    inputs: Mapping = field(default_factory=dict)
    viewports: Sequence = ((0, 0, *SIZE, 0, 1),)
    raster: Mapping = field(default_factory=dict)
    samples: int = 1
    sampling: Mapping = field(default_factory=dict)
    tests: Mapping = field(default_factory=dict)
    blend: Mapping = field(default_factory=dict)
    logic: int | None = None
    dynamic: Mapping = field(default_factory=dict)  # the arguments of each state's command
    depth: object = None
    layers: int = 1
    views: int = 0  # a mask of the layers
    texel: str = "f2"
    statistics: int = 0  # to count, in place of samples
    make: Callable | None = None  # takes the device and the members of the create info
    bind: Callable | None = None  # takes the commands, the program and the code; makes no pipeline
    record: Callable | None = None  # takes the commands, and draws


def pipeline_members(program, code, formats, options):
    viewports = list(options.viewports)
    attributes = [(at, 0, vk.FORMAT_R32G32B32A32_SFLOAT, 16 * at) for at in (0, 1)]
    return {
        "pNext": new(
            "VkPipelineRenderingCreateInfo",
            viewMask=options.views,
            pColorAttachmentFormats=formats[:1],
            depthAttachmentFormat=formats[1],
            stencilAttachmentFormat=formats[1],
        ),
        "pStages": [program.stage(*each) for each in code.items()],
        "pVertexInputState": {
            "pVertexBindingDescriptions": [(0, 32, 0)],
            "pVertexAttributeDescriptions": attributes,
            **options.inputs,
        },
        "pInputAssemblyState": {
            "topology": options.topology,
            "primitiveRestartEnable": options.topology in (2, 4, 5),
        },
        "pTessellationState": {"patchControlPoints": options.patch},
        "pViewportState": {
            "pViewports": viewports,
            "pScissors": [{"extent": SIZE}] * len(viewports),
        },
        "pRasterizationState": {"lineWidth": 1, **options.raster},
        "pMultisampleState": {"rasterizationSamples": options.samples, **options.sampling},
        "pDepthStencilState": dict(options.tests),
        "pColorBlendState": {
            "logicOpEnable": options.logic is not None,
            "logicOp": options.logic or 0,
            "pAttachments": [{"colorWriteMask": 15, **options.blend}],
        },
        "pDynamicState": {
            "pDynamicStates": [getattr(vk, f"DYNAMIC_STATE_{name}") for name in options.dynamic]
        },
        "layout": program.layout,
    }


def make_pipeline(gpu, members):
    info = new("VkGraphicsPipelineCreateInfo", **members)
    return gpu.adopt(
        "Pipeline",
        gpu.api.get("vkCreateGraphicsPipelines", "uint64_t", gpu.device, 0, 1, info, NULL),
    )


def _rendering(colour, resolved, depth, views):
    cleared = {"imageLayout": GENERAL, "loadOp": vk.ATTACHMENT_LOAD_OP_CLEAR}
    resolve = {
        "resolveMode": vk.RESOLVE_MODE_AVERAGE_BIT,
        "resolveImageView": resolved.view,
        "resolveImageLayout": GENERAL,
    }
    deep = {"imageView": depth.view, "clearValue": {"depthStencil": (1, 0)}, **cleared}
    return new(
        "VkRenderingInfo",
        renderArea={"extent": SIZE},
        layerCount=colour.layers,
        viewMask=views,
        pColorAttachments=[
            {"imageView": colour.view, **cleared, **({} if resolved is colour else resolve)}
        ],
        pDepthAttachment=deep,
        pStencilAttachment=deep,
    )


def _record_draw(gpu, commands, rows, options):
    api, first, indices = gpu.api, options.first, options.indices
    for state, arguments in options.dynamic.items():
        getattr(api, "vkCmdSet" + state.title().replace("_", "").replace("Ext", "EXT"))(
            commands, *arguments
        )
    source = gpu.buffer(32 * first + rows.nbytes)
    source.bytes[32 * first :] = rows.tobytes()
    api.vkCmdBindVertexBuffers(commands, 0, 1, [source.handle], [0])
    if indices is not None:
        api.vkCmdBindIndexBuffer(
            commands, gpu.buffer(indices).handle, 0, _INDEX_TYPES[indices.itemsize]
        )
    if options.record:
        options.record(commands)
    elif indices is None:
        api.vkCmdDraw(commands, len(rows), 1, first, 0)
    else:
        api.vkCmdDrawIndexed(commands, len(indices), 1, 0, 0, 0)


def draw(gpu, rows, body="", **chosen):
    """Gives the picture as floats, and the samples that passed or else the statistics."""
    api, options = gpu.api, Options(**chosen)
    program, name = Program(gpu, options.resources), _FORMATS[options.texel]
    program.bind_point = vk.PIPELINE_BIND_POINT_GRAPHICS
    shape = {"samples": options.samples, "layers": options.layers}
    colour = Picture(gpu, name, SIZE, COLOUR, **shape)
    resolved = Picture(gpu, name, SIZE, COLOUR) if options.samples > 1 else colour
    depth = options.depth or Picture(gpu, "D32_SFLOAT_S8_UINT", SIZE, DEPTH, **shape)
    sources = {"vert": VERTEX, "frag": FRAGMENT % (options.declarations, body), **options.shaders}
    sources = {stage: text for stage, text in sources.items() if text}
    code = {STAGES[stage]: compile_source(source, stage) for stage, source in sources.items()}
    if not options.bind:
        members = pipeline_members(program, code, [colour.format, depth.format], options)
        program.pipeline = (options.make or make_pipeline)(gpu, members)
    wanted = options.statistics
    pool = gpu.create(
        "QueryPool", queryType=bool(wanted), queryCount=options.layers, pipelineStatistics=wanted
    )
    with gpu.commands() as commands:
        api.vkCmdResetQueryPool(commands, pool, 0, options.layers)
        api.vkCmdBeginQuery(commands, pool, 0, 0 if wanted else vk.QUERY_CONTROL_PRECISE_BIT)
        api.vkCmdBeginRendering(commands, _rendering(colour, resolved, depth, options.views))
        options.bind(commands, program, code) if options.bind else program.bind(commands)
        _record_draw(gpu, commands, rows, options)
        api.vkCmdEndRendering(commands)
        api.vkCmdEndQuery(commands, pool, 0)
    counts = new_array("uint32_t", [0] * (wanted.bit_count() or 1))
    api.vkGetQueryPoolResults(
        gpu.device, pool, 0, 1, 4 * len(counts), counts, 4 * len(counts), vk.QUERY_RESULT_WAIT_BIT
    )
    return resolved.read(options.texel).astype("f4"), list(counts) if wanted else counts[0]


def assert_like_lavapipe(gpu, lavapipe, rows, **options):
    (ours, passed), (theirs, expected) = (draw(each, rows, **options) for each in (gpu, lavapipe))
    assert theirs.any()
    assert (np.abs(ours - theirs).max(-1) > (1 if options.get("texel") else 0.02)).mean() < 0.005
    assert passed == pytest.approx(expected, rel=0.005)
