"""Graphics pipelines that are linked from libraries."""

import pytest

from pumice.shim import vk
from pumice.tools.client.api import ffi, new
from support.drawing import LESS, WHOLE, draw, make_pipeline, scattered, vertices
from support.errors import refused

INPUT, GEOMETRY, FRAGMENT, OUTPUT = 1, 2, 4, 8
LIBRARY = vk.PIPELINE_CREATE_LIBRARY_BIT_KHR
# The subsets that read each struct. To the others it is a pointer that leads nowhere.
READERS = {
    "VertexInput": INPUT,
    "InputAssembly": INPUT,
    "Tessellation": GEOMETRY,
    "Viewport": GEOMETRY,
    "Rasterization": GEOMETRY,
    "Multisample": FRAGMENT | OUTPUT,
    "DepthStencil": FRAGMENT,
    "ColorBlend": OUTPUT,
}
BUSY = {
    "topology": 4,
    "raster": {"cullMode": 1},
    "viewports": [(10, 5, 120, 60, 0, 1)],
    "tests": LESS,
    "samples": 4,
    "sampling": {"sampleShadingEnable": True, "minSampleShading": 1},
    "blend": {"blendEnable": True, "srcColorBlendFactor": 10, "dstColorBlendFactor": 1},
    "dynamic": {"BLEND_CONSTANTS": [[0.25, 0.5, 1, 1]], "DEPTH_COMPARE_OP": [3]},
}


def part(gpu, members, subsets, libraries=(), flags=LIBRARY):
    vertex, fragment = members["pStages"]
    unread = {
        f"p{name}State": ffi.cast(f"VkPipeline{name}StateCreateInfo *", 8)
        for name, readers in READERS.items()
        if not readers & subsets
    }
    chain = members["pNext"] if subsets & OUTPUT else ffi.NULL
    chain = new("VkPipelineLibraryCreateInfoKHR", pNext=chain, pLibraries=list(libraries))
    own = {
        "pNext": new("VkGraphicsPipelineLibraryCreateInfoEXT", pNext=chain, flags=subsets),
        "flags": flags,
        "pStages": [vertex] * bool(subsets & GEOMETRY) + [fragment] * bool(subsets & FRAGMENT),
    }
    return make_pipeline(gpu, members | unread | own)


def linked(own, *libraries):
    def make(gpu, members):
        return part(gpu, members, own, [part(gpu, members, each) for each in libraries], 0)

    return make


def nested(gpu, members):
    libraries = []
    for subset in (OUTPUT, FRAGMENT, GEOMETRY, INPUT):
        libraries = [part(gpu, members, subset, libraries)]
    return part(gpu, members, 0, libraries, vk.PIPELINE_CREATE_LINK_TIME_OPTIMIZATION_BIT_EXT)


@pytest.mark.parametrize(
    "make",
    [
        linked(0, INPUT, GEOMETRY, FRAGMENT, OUTPUT),
        linked(INPUT | OUTPUT, GEOMETRY | FRAGMENT),
        linked(GEOMETRY | FRAGMENT, OUTPUT, INPUT),
        nested,
    ],
)
def test_any_split_draws_as_the_whole_does(extended, make):
    body = "result += gl_FragCoord.x / 256;"
    expected, passed = draw(extended, scattered(), body, **BUSY)
    found, found_passed = draw(extended, scattered(), body, make=make, **BUSY)
    assert expected.any()
    assert (found == expected).all() and found_passed == passed


def test_the_fragment_library_alone_decides_on_interpolation(extended):
    fragment = """#version 460
    layout(location = 0) flat in vec4 tint;
    layout(location = 0) out vec4 result;
    void main() { result = tint; }"""
    rows = vertices([(-1, -1), (3, -1), (-1, 3)], [[0.25], [0.5], [1]])
    make = linked(0, INPUT, GEOMETRY, FRAGMENT, OUTPUT)
    picture, _ = draw(extended, rows, shaders={"frag": fragment}, make=make)
    assert (picture == 0.25).all()


def test_a_library_cannot_make_the_state_of_another_dynamic(extended):
    def make(gpu, members):
        others = members | {"pDynamicState": {"pDynamicStates": [vk.DYNAMIC_STATE_CULL_MODE]}}
        libraries = [part(gpu, members, GEOMETRY), part(gpu, others, INPUT | FRAGMENT | OUTPUT)]
        return part(gpu, others, 0, libraries, 0)

    assert draw(extended, WHOLE, make=make, raster={"cullMode": 3})[1] == 0


def test_without_rasterization_no_fragment_state_is_needed(extended):
    vertices = vk.QUERY_PIPELINE_STATISTIC_VERTEX_SHADER_INVOCATIONS_BIT
    options = {"raster": {"rasterizerDiscardEnable": True}, "statistics": vertices}
    picture, counts = draw(extended, WHOLE, make=linked(0, INPUT, GEOMETRY), **options)
    assert counts == [3] and not picture.any()


@pytest.mark.parametrize(
    ("make", "message", "vuid"),
    [
        (linked(0, INPUT, GEOMETRY), "lacks fragment shader and fragment output state", "08909"),
        (linked(GEOMETRY, FRAGMENT, OUTPUT), "lacks vertex input state", "08899"),
        (linked(15, OUTPUT), "fragment output state is given twice", "06611"),
        (lambda gpu, members: part(gpu, members, 15), "must be linked before", "03382"),
        (
            lambda gpu, members: part(gpu, members, 0, [make_pipeline(gpu, members)]),
            "was not created as a library",
            "03381",
        ),
    ],
)
def test_a_wrong_link_is_named(extended, make, message, vuid):
    with refused(extended, message, vuid):
        draw(extended, WHOLE, make=make, record=lambda _: None)
    extended.messages.clear()
