"""All the SPIR-V that the registry ties to an offered extension, feature or property compiles."""

from importlib import import_module

import numpy as np
import pytest
from vulkan_object import get_vulkan_object

from pumice.icd.devices.features import FEATURES, OFFERED
from pumice.icd.devices.properties import properties
from pumice.kernels.interface.root import Options
from pumice.kernels.jit.compiler import QUICK, compile_ir
from pumice.kernels.spirv.analysis.inlining import STRUCTURAL
from pumice.kernels.spirv.analysis.untyped import TYPED_TWINS
from pumice.kernels.spirv.compiler import translate
from pumice.kernels.spirv.emitting.translator import is_handled
from pumice.kernels.spirv.reading import support
from pumice.kernels.spirv.reading.module import IGNORED, Module
from pumice.shim import vk
from pumice.tools.client.micromaps import Opacity, States, build_micromap
from pumice.tools.client.structures import build, top_level
from shim.generators.spirv import core_grammar
from support.micromaps import open_gpu, row
from support.shaders import array_blocks, assemble, compute_shader, disassemble, run_shader

INSTRUCTIONS, ENUMERANTS = core_grammar()


def holds(condition):
    if condition.version or condition.extension:
        return bool(condition.version) or condition.extension in OFFERED
    origins = condition.requires.split(",")
    if not any(each in OFFERED or each.startswith("VK_VERSION") for each in origins):
        return False
    if condition.feature:
        return condition.feature in FEATURES
    return properties().get(condition.member, 0) & getattr(vk, condition.value[3:])


ENABLED = {each.name for each in get_vulkan_object().spirv if any(map(holds, each.enable))}


def names_of(entry):
    return {entry.get("enumerant"), *entry.get("aliases", ())}


CAPABILITIES = [each for each in ENUMERANTS["Capability"] if names_of(each) & ENABLED]
ALLOWED = ENABLED.union(*map(names_of, CAPABILITIES))


def is_allowed(entry):
    needed = entry.get("capabilities") or entry.get("extensions")
    return not needed or not ALLOWED.isdisjoint(needed)


def allowed(kind):
    return {each["enumerant"] for each in ENUMERANTS[kind] if is_allowed(each)}


def test_the_grammar_knows_every_offered_extension_and_capability():
    named = {name for each in ENUMERANTS["Capability"] for name in names_of(each)}
    for entries in (INSTRUCTIONS, *ENUMERANTS.values()):
        named.update(name for each in entries for name in each.get("extensions", ()))
    # It only lets a module import instruction sets that mean nothing.
    assert ENABLED - named == {"SPV_KHR_non_semantic_info"}


def test_every_offered_capability_is_accepted():
    assert len(CAPABILITIES) > 100
    assert [
        each for each in CAPABILITIES if not names_of(each) & support.CAPABILITIES.accepted
    ] == []


@pytest.mark.parametrize(
    ("kind", "known", "not_in_vulkan"),
    [
        ("Decoration", support.DECORATIONS, set()),
        ("ExecutionMode", support.EXECUTION_MODES, {"OriginLowerLeft", "PixelCenterInteger"}),
        ("MemoryAccess", support.MEMORY_OPERANDS, {"None"}),
        ("ImageOperands", support.IMAGE_OPERANDS, {"None"}),
    ],
)
def test_all_that_they_allow_is_accepted(kind, known, not_in_vulkan):
    # The grammar lists an offered capability for these, beside an extension that is not offered.
    other = {name for name in allowed(kind) if name.endswith("AMD")}
    assert allowed(kind) - known.accepted - other == not_in_vulkan


def test_every_instruction_that_they_allow_has_a_handler():
    for stage in ("fragment", "geometry", "mesh", "ray_tracing", "hit_objects"):
        import_module(f"pumice.kernels.spirv.stages.{stage}")
    read = {name.removeprefix("read_") for name in vars(Module)}
    ops = {
        each["opname"].removeprefix("Op")
        for each in INSTRUCTIONS
        # Unlike all others, these need both of their capabilities.
        if is_allowed(each) and "RayTracingMotionBlurNV" not in each.get("capabilities", ())
    }
    ops -= {*IGNORED, *read, *STRUCTURAL, *TYPED_TWINS, "FunctionEnd"}
    ops -= {"UntypedPrefetchKHR", "UntypedGroupAsyncCopyKHR"}  # their memory is OpenCL's
    assert [op for op in ops if not is_handled(op)] == []


BEFORE_RASTER = ["Vertex", "TessellationControl", "TessellationEvaluation", "Geometry"]
DRAWING = [*BEFORE_RASTER, "Fragment"]
AT_A_HIT = ["Intersection", "AnyHit", "ClosestHit"]
ON_A_RAY = [*AT_A_HIT, "Miss"]
TRACING = [*ON_A_RAY, "RayGeneration", "Callable"]
EVERYWHERE = [*DRAWING, *TRACING, "GLCompute"]
# The type of each built-in input and the stages that have it, from the specification.
INPUTS = {
    **dict.fromkeys(("VertexIndex", "InstanceIndex", "DrawIndex"), ("uint", ["Vertex"])),
    **dict.fromkeys(("BaseVertex", "BaseInstance"), ("uint", ["Vertex"])),
    "ViewIndex": ("uint", DRAWING),
    "InvocationId": ("uint", ["TessellationControl", "Geometry"]),
    "PrimitiveId": ("uint", [*DRAWING[1:], *AT_A_HIT]),
    "PatchVertices": ("uint", ["TessellationControl", "TessellationEvaluation"]),
    "TessCoord": ("vec3", ["TessellationEvaluation"]),
    **dict.fromkeys(("TessLevelOuter", "TessLevelInner"), ("floats", ["TessellationEvaluation"])),
    **dict.fromkeys(("Layer", "ViewportIndex", "SampleId"), ("uint", ["Fragment"])),
    **dict.fromkeys(("FrontFacing", "HelperInvocation"), ("bool", ["Fragment"])),
    **dict.fromkeys(("PointCoord", "SamplePosition"), ("vec2", ["Fragment"])),
    **dict.fromkeys(("BaryCoordKHR", "BaryCoordNoPerspKHR"), ("vec3", ["Fragment"])),
    **dict.fromkeys(("ClipDistance", "CullDistance"), ("floats", ["Fragment"])),
    "FragCoord": ("vec4", ["Fragment"]),
    "SampleMask": ("uints", ["Fragment"]),
    **dict.fromkeys(("NumWorkgroups", "WorkgroupSize", "WorkgroupId"), ("uvec3", ["GLCompute"])),
    **dict.fromkeys(("LocalInvocationId", "GlobalInvocationId"), ("uvec3", ["GLCompute"])),
    **dict.fromkeys(
        ("LocalInvocationIndex", "NumSubgroups", "SubgroupId"), ("uint", ["GLCompute"])
    ),
    **dict.fromkeys(("SubgroupSize", "SubgroupLocalInvocationId"), ("uint", EVERYWHERE)),
    **{f"Subgroup{order}Mask": ("uvec4", EVERYWHERE) for order in ("Eq", "Ge", "Gt", "Le", "Lt")},
    "DeviceIndex": ("uint", EVERYWHERE),
    "ShadingRateKHR": ("uint", ["Fragment"]),
    **dict.fromkeys(("LaunchIdKHR", "LaunchSizeKHR"), ("uvec3", TRACING)),
    **dict.fromkeys(("WorldRayOriginKHR", "WorldRayDirectionKHR"), ("vec3", ON_A_RAY)),
    **dict.fromkeys(("RayTminKHR", "RayTmaxKHR"), ("float", ON_A_RAY)),
    **dict.fromkeys(("IncomingRayFlagsKHR", "CullMaskKHR"), ("uint", ON_A_RAY)),
    **dict.fromkeys(("ObjectRayOriginKHR", "ObjectRayDirectionKHR"), ("vec3", AT_A_HIT)),
    **dict.fromkeys(("ObjectToWorldKHR", "WorldToObjectKHR"), ("matrix", AT_A_HIT)),
    **dict.fromkeys(("InstanceId", "InstanceCustomIndexKHR"), ("uint", AT_A_HIT)),
    "RayGeometryIndexKHR": ("uint", AT_A_HIT),
    "HitKindKHR": ("uint", AT_A_HIT[1:]),
    "HitTriangleVertexPositionsKHR": ("corners", AT_A_HIT[1:]),
    **dict.fromkeys(("HitIsSphereNV", "HitIsLSSNV"), ("bool", AT_A_HIT[1:])),
    "HitSpherePositionNV": ("vec3", AT_A_HIT[1:]),
    "HitSphereRadiusNV": ("float", AT_A_HIT[1:]),
    "HitLSSPositionsNV": ("ends", AT_A_HIT[1:]),
    "HitLSSRadiiNV": ("floats", AT_A_HIT[1:]),
}
MODES = {"GLCompute": "LocalSize 1 1 1", "Geometry": "OutputPoints"}


def test_the_table_of_built_ins_is_whole():
    outputs = {"Position", "PointSize", "FragDepth", "FragStencilRefEXT", "CullPrimitiveEXT"}
    outputs |= {f"Primitive{kind}IndicesEXT" for kind in ("Point", "Line", "Triangle")}
    assert "primitiveFragmentShadingRate" not in FEATURES
    assert not properties().get("fullyCoveredFragmentShaderInputVariable")
    assert allowed("BuiltIn") - {*INPUTS, *outputs, "ResourceHeapEXT", "SamplerHeapEXT"} == {
        "VertexId",
        "FullyCoveredEXT",
        "PrimitiveShadingRateKHR",
    }


@pytest.mark.parametrize("model", EVERYWHERE)
def test_a_stage_reads_all_its_built_ins(model):
    numbers = {each["enumerant"]: each["value"] for each in ENUMERANTS["BuiltIn"]}
    own = {numbers[name]: type_ for name, (type_, models) in INPUTS.items() if model in models}

    def each(line):
        return "\n".join(line.format(number, type_) for number, type_ in own.items())

    code = assemble(f"""OpCapability Shader
        OpMemoryModel Logical GLSL450
        OpEntryPoint {model}{"KHR" * (model in TRACING)} %main "main" {each("%in{0}")}
        {f"OpExecutionMode %main {MODES[model]}" if model in MODES else ""}
        {each("OpDecorate %in{0} BuiltIn !{0}")}
        %void = OpTypeVoid
        %Main = OpTypeFunction %void
        %bool = OpTypeBool
        %uint = OpTypeInt 32 0
        %float = OpTypeFloat 32
        %one = OpConstant %uint 1
        %two = OpConstant %uint 2
        %three = OpConstant %uint 3
        %uvec3 = OpTypeVector %uint 3
        %uvec4 = OpTypeVector %uint 4
        %vec2 = OpTypeVector %float 2
        %vec3 = OpTypeVector %float 3
        %vec4 = OpTypeVector %float 4
        %matrix = OpTypeMatrix %vec3 4
        %uints = OpTypeArray %uint %one
        %floats = OpTypeArray %float %two
        %ends = OpTypeArray %vec3 %two
        %corners = OpTypeArray %vec3 %three
        {each("%In{0} = OpTypePointer Input %{1}")}
        {each("%in{0} = OpVariable %In{0} Input")}
        %main = OpFunction %void None %Main
        %start = OpLabel
        {each("%value{0} = OpLoad %{1} %in{0}")}
        OpReturn
        OpFunctionEnd""")
    options = Options(model, "main", (), (), checked=True)  # which keeps unneeded loads
    assert compile_ir("test", translate(code, options, "test").text, QUICK)


@pytest.mark.parametrize("enabled", ["OpConstantTrue", "OpSpecConstantTrue"])
def test_a_ray_query_may_declare_that_it_meets_micromaps(enabled):
    body = """rayQueryEXT query;
        rayQueryInitializeEXT(query, scene, 0, 255, vec3(2 * i + 0.2, 0.2, 1), 0, vec3(0, 0, -1), 9);
        while (rayQueryProceedEXT(query)) {}
        a[i] = rayQueryGetIntersectionTypeEXT(query, true);"""
    scene = "layout(binding = 1) uniform accelerationStructureEXT scene;"
    text = disassemble(compute_shader(body, array_blocks("uint") + scene, size=2))
    # By their numbers, since older assemblers lack the names.
    for before, line in {
        "OpCapability": "OpCapability !6032",
        "OpSource": "OpExecutionModeId %main !6031 %enabled",
        "%main = OpFunction": f"%enabled = {enabled} %bool",
    }.items():
        text = text.replace(before, f"{line}\n{before}", 1)
    with open_gpu("KHR") as gpu:
        micromap = build_micromap(gpu, [States(np.full(4, state)) for state in (0, 1)])
        top = top_level(gpu, build(gpu, [row(2, Opacity(micromap))]))
        assert run_shader(gpu, assemble(text), np.zeros(2, "u4"), others=[top])[0].tolist() == [
            0,
            1,
        ]
