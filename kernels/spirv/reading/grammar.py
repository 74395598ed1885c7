"""What the compiler needs to know of SPIR-V's encoding, beyond the opcodes."""

from .opcodes import numbered

MAGIC = 0x07230203

STORAGE_CLASSES = numbered(
    """UniformConstant Input Uniform Output Workgroup CrossWorkgroup Private Function Generic
    PushConstant AtomicCounter Image StorageBuffer 5328 CallableData IncomingCallableData
    5338 RayPayload HitAttribute 5342 IncomingRayPayload ShaderRecordBuffer
    5349 PhysicalStorageBuffer"""
)
DECORATIONS = numbered(
    """1 SpecId Block BufferBlock RowMajor ColMajor ArrayStride MatrixStride 11 BuiltIn
    13 NoPerspective Flat 16 Centroid Sample 30 Location Component Index Binding DescriptorSet
    Offset 39 FPRoundingMode 42 NoContraction InputAttachmentIndex"""
)
BUILT_INS = numbered(
    """Position PointSize 3 ClipDistance CullDistance 6 InstanceId PrimitiveId 9 Layer
    ViewportIndex 15 FragCoord PointCoord FrontFacing SampleId SamplePosition SampleMask
    22 FragDepth HelperInvocation NumWorkgroups WorkgroupSize WorkgroupId LocalInvocationId
    GlobalInvocationId LocalInvocationIndex 36 SubgroupSize 38 NumSubgroups 40 SubgroupId
    SubgroupLocalInvocationId VertexIndex InstanceIndex 4416 SubgroupEqMask SubgroupGeMask
    SubgroupGtMask SubgroupLeMask SubgroupLtMask 4424 BaseVertex BaseInstance DrawIndex
    4438 DeviceIndex 4440 ViewIndex 5319 LaunchId LaunchSize WorldRayOrigin WorldRayDirection
    ObjectRayOrigin ObjectRayDirection RayTmin RayTmax InstanceCustomIndex 5330 ObjectToWorld
    WorldToObject HitT HitKind 5335 HitTriangleVertexPositions 5351 IncomingRayFlags
    RayGeometryIndex 6021 CullMask"""
)
EXECUTION_MODELS = numbered(
    """Vertex 4 Fragment GLCompute 5313 RayGeneration Intersection AnyHit ClosestHit Miss
    Callable"""
)
EXECUTION_MODES = numbered("9 EarlyFragmentTests 17 LocalSize 38 LocalSizeId")

TERMINATORS = frozenset(
    """Branch BranchConditional Switch Return ReturnValue Unreachable Kill TerminateInvocation
    IgnoreIntersectionKHR TerminateRayKHR""".split()
)

# Instructions have a result type and a result, but for these.
NO_RESULT = frozenset(
    """Nop Line NoLine Store CopyMemory ImageWrite ControlBarrier MemoryBarrier AtomicStore
    LoopMerge SelectionMerge Branch BranchConditional Switch Kill Return ReturnValue
    Unreachable TerminateInvocation DemoteToHelperInvocation TraceRayKHR ExecuteCallableKHR
    IgnoreIntersectionKHR TerminateRayKHR RayQueryInitializeKHR RayQueryTerminateKHR
    RayQueryGenerateIntersectionKHR RayQueryConfirmIntersectionKHR TraceNV
    ExecuteCallableNV""".split()
)

# Operands are ids, but for these: "i" is an id and "l" a literal, and the last letter repeats.
_SHAPES = {
    "l": "Line",
    "li": "Variable",
    "il": "Load CompositeExtract ArrayLength",
    "iil": "Store CopyMemory CompositeInsert VectorShuffle SDot UDot SUDot",
    "iiil": "SDotAccSat UDotAccSat SUDotAccSat",
    "ili": """ExtInst ExtInstWithForwardRefsKHR GroupNonUniformBallotBitCount GroupNonUniformIAdd
        GroupNonUniformFAdd GroupNonUniformIMul GroupNonUniformFMul GroupNonUniformSMin
        GroupNonUniformUMin GroupNonUniformFMin GroupNonUniformSMax GroupNonUniformUMax
        GroupNonUniformFMax GroupNonUniformBitwiseAnd GroupNonUniformBitwiseOr
        GroupNonUniformBitwiseXor GroupNonUniformLogicalAnd GroupNonUniformLogicalOr
        GroupNonUniformLogicalXor""",
    "iili": """ImageSampleImplicitLod ImageSampleExplicitLod ImageSampleProjImplicitLod
        ImageSampleProjExplicitLod ImageFetch ImageRead""",
    "iiili": """ImageSampleDrefImplicitLod ImageSampleDrefExplicitLod
        ImageSampleProjDrefImplicitLod ImageSampleProjDrefExplicitLod ImageGather ImageDrefGather
        ImageWrite""",
}
_SHAPE_OF = {name: shape for shape, names in _SHAPES.items() for name in names.split()}


def split_operands(op: str, words: list[int]) -> tuple[list[int], list[int]]:
    """An instruction's ids and its literals."""
    shape = _SHAPE_OF.get(op)
    if shape is None:
        return words, []
    ids: list[int] = []
    literals: list[int] = []
    for index, word in enumerate(words):
        (ids if shape[min(index, len(shape) - 1)] == "i" else literals).append(word)
    return ids, literals
