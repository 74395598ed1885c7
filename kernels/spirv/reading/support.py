"""What the compiler does with each capability, decoration, execution mode and operand.

A name is handled, or ignored for the reason given. Any other is refused, by its name.
"""

from collections.abc import Collection, Mapping

from ..errors import ShaderError


class Support:
    def __init__(
        self, kind: str, handled: Collection[str], ignored: Mapping[str, Collection[str]]
    ) -> None:
        self.kind = kind
        self.accepted = frozenset(handled).union(*ignored.values())

    def refusal(self, name: str) -> str | None:
        return None if name in self.accepted else f"the {self.kind} {name} is not supported"

    def require(self, name: str) -> None:
        if refusal := self.refusal(name):
            raise ShaderError(refusal)


_ARRAYS = (
    "UniformBuffer",
    "SampledImage",
    "StorageBuffer",
    "StorageImage",
    "InputAttachment",
    "UniformTexelBuffer",
    "StorageTexelBuffer",
)
_GROUP_KINDS = (
    "",
    "Vote",
    "Arithmetic",
    "Ballot",
    "Shuffle",
    "ShuffleRelative",
    "Clustered",
    "Quad",
    "RotateKHR",
)

# fmt: off
CAPABILITIES = Support(
    "capability",
    handled=(
        "Matrix", "Shader", "Float16", "Float64", "Int8", "Int16", "Int64", "Int64Atomics",
        "AtomicFloat32AddEXT", "AtomicFloat64AddEXT", "AtomicFloat32MinMaxEXT",
        "AtomicFloat64MinMaxEXT", "DotProduct", "DotProductInputAll", "DotProductInput4x8Bit",
        "DotProductInput4x8BitPacked", "DenormPreserve", "SignedZeroInfNanPreserve",
        "RoundingModeRTE", "ShaderClockKHR", "FloatControls2", "ExpectAssumeKHR",
        "ReplicatedCompositesEXT", "AtomicFloat16AddEXT", "AtomicFloat16MinMaxEXT",
        "LongVectorEXT", "CooperativeMatrixKHR",
        # Memory and descriptors
        "StorageBuffer16BitAccess", "UniformAndStorageBuffer16BitAccess", "StoragePushConstant16",
        "StorageInputOutput16", "StorageBuffer8BitAccess", "UniformAndStorageBuffer8BitAccess",
        "StoragePushConstant8", "VariablePointers", "VariablePointersStorageBuffer",
        "PhysicalStorageBufferAddresses", "VulkanMemoryModel", "VulkanMemoryModelDeviceScope",
        "ShaderNonUniform", "RuntimeDescriptorArray", "UntypedPointersKHR", "DescriptorHeapEXT",
        *(f"WorkgroupMemoryExplicitLayout{bits}KHR" for bits in ("", "8BitAccess", "16BitAccess")),
        *(f"{kind}Array{way}Indexing" for kind in _ARRAYS for way in ("Dynamic", "NonUniform")),
        # Images
        "Sampled1D", "Image1D", "SampledBuffer", "ImageBuffer", "ImageCubeArray",
        "SampledCubeArray", "ImageMSArray", "StorageImageMultisample", "ImageGatherExtended",
        "StorageImageExtendedFormats", "StorageImageReadWithoutFormat", "ImageQuery", "MinLod",
        "StorageImageWriteWithoutFormat", "Int64ImageEXT", "InputAttachment", "SparseResidency",
        # Stages
        "ClipDistance", "CullDistance", "SampleRateShading", "DerivativeControl", "MultiView",
        "InterpolationFunction", "DrawParameters", "DeviceGroup", "DemoteToHelperInvocation",
        "RayQueryKHR", "RayTracingKHR", "RayTracingNV", "RayTraversalPrimitiveCullingKHR",
        "RayCullMaskKHR", "RayTracingPositionFetchKHR", "RayQueryPositionFetchKHR",
        "Geometry", "GeometryPointSize", "Tessellation", "TessellationPointSize", "MultiViewport",
        "ShaderLayer", "ShaderViewportIndex", "ShaderViewportIndexLayerEXT",
        "FragmentBarycentricKHR", "ShaderInvocationReorderNV", "ShaderInvocationReorderEXT",
        "RayTracingOpacityMicromapKHR", "RayTracingOpacityMicromapExecutionModeKHR",
        "ComputeDerivativeGroupQuadsKHR", "ComputeDerivativeGroupLinearKHR", "SubgroupBallotKHR",
        "SubgroupVoteKHR", "GeometryStreams", "TransformFeedback", "MeshShadingEXT",
        "StencilExportEXT", "FragmentShaderSampleInterlockEXT", "FragmentShaderPixelInterlockEXT",
        "QuadControlKHR", "DenormFlushToZero", "RoundingModeRTZ", "FragmentShadingRateKHR",
        "SampleMaskPostDepthCoverage", "RayTracingSpheresGeometryNV",
        "RayTracingLinearSweptSpheresGeometryNV",
        *(f"GroupNonUniform{kind}" for kind in _GROUP_KINDS),
    ),
    ignored={
        "Compilers declare these for a whole module. What one allows is refused where it is used": (
            "MeshShadingNV", "FragmentDensityEXT",
            "FragmentFullyCoveredEXT",
            "FragmentShaderShadingRateInterlockEXT", "Groups",
            "FMAKHR",
            "GroupNonUniformPartitionedNV",
            "CooperativeMatrixNV",
            "CooperativeVectorNV", "BFloat16TypeKHR", "Float8EXT", "ShaderSMBuiltinsNV",
            "RayTracingMotionBlurNV",
            "RayTracingClusterAccelerationStructureNV", "RawAccessChainsNV", "ImageFootprintNV",
        ),
        "It widens instructions that are handled for every type": ("BitInstructions",),
        "It allows a hint": ("UniformDecoration", "OptNoneEXT"),
        "A module that is linked already needs nothing for it": ("Linkage",),
    },
)

DECORATIONS = Support(
    "decoration",
    handled=(
        "SpecId", "Block", "RowMajor", "ArrayStride", "MatrixStride", "Offset", "BuiltIn",
        "Location", "Component", "Binding", "DescriptorSet", "NoPerspective", "Flat", "Centroid",
        "Sample", "FPRoundingMode", "NoContraction", "Coherent", "Volatile", "Index", "Patch",
        "PerVertexKHR", "FPFastMathMode", "Stream", "XfbBuffer", "XfbStride", "PerPrimitiveEXT",
        "ArrayStrideIdEXT", "OffsetIdEXT", "Aliased",
    ),
    ignored={
        "They promise something that the compiler does not rely on": (
            "RelaxedPrecision", "Restrict", "RestrictPointer", "NonWritable", "NonReadable",
            "Uniform", "UniformId", "NoSignedWrap", "NoUnsignedWrap", "Alignment", "AlignmentId",
            "MaxByteOffset", "MaxByteOffsetId",
        ),
        "They ask for what is always assumed": (
            "ColMajor", "AliasedPointer", "NonUniform", "BufferBlock",
        ),
        "Nothing is fused in a vertex shader, so equal formulas give equal results": ("Invariant",),
        "An input attachment is found through its descriptor": ("InputAttachmentIndex",),
        "Offsets and strides spell the layout out": ("GLSLShared", "GLSLPacked"),
        "They are notes for tools": (
            "CounterBuffer", "UserSemantic", "UserTypeGOOGLE", "LinkageAttributes",
        ),
        "Its instruction says as much": (
            "HitObjectShaderRecordBufferNV", "HitObjectShaderRecordBufferEXT",
        ),
    },
)

EXECUTION_MODES = Support(
    "execution mode",
    handled=(
        "LocalSize", "LocalSizeId", "EarlyFragmentTests", "Invocations", "OutputVertices",
        "InputPoints", "InputLines", "InputLinesAdjacency", "InputTrianglesAdjacency",
        "OutputPoints", "OutputLineStrip", "OutputTriangleStrip", "Triangles", "Quads", "Isolines",
        "PointMode", "SpacingEqual", "SpacingFractionalEven", "SpacingFractionalOdd",
        "VertexOrderCw", "VertexOrderCcw", "FPFastMathDefault", "DerivativeGroupQuadsKHR", "Xfb",
        "OutputLinesEXT", "OutputTrianglesEXT", "OutputPrimitivesEXT", "RequireFullQuadsKHR",
        "PixelInterlockOrderedEXT", "PixelInterlockUnorderedEXT", "SampleInterlockOrderedEXT",
        "SampleInterlockUnorderedEXT", "DenormFlushToZero", "RoundingModeRTZ", "PostDepthCoverage",
    ),
    ignored={
        "They ask for what always holds": (
            "OriginUpperLeft", "DenormPreserve", "SignedZeroInfNanPreserve", "RoundingModeRTE",
            "SubgroupUniformControlFlowKHR", "MaximallyReconvergesKHR", "DerivativeGroupLinearKHR",
            "QuadDerivativesKHR",
        ),
        "A ray query heeds every micromap that it meets": ("OpacityMicromapIdKHR",),
        "The compiler sees for itself whether depth or stencil is written": (
            "DepthReplacing", "DepthGreater", "DepthLess", "DepthUnchanged",
            "StencilRefReplacingEXT",
        ),
    },
)

MEMORY_OPERANDS = Support(
    "memory operand",
    handled=("Volatile", "MakePointerAvailable", "MakePointerVisible"),
    ignored={
        "They are hints": ("Aligned", "Nontemporal"),
        "Every access is ordered by barriers and atomics": ("NonPrivatePointer",),
    },
)

IMAGE_OPERANDS = Support(
    "image operand",
    handled=(
        "Bias", "Lod", "Grad", "ConstOffset", "Offset", "ConstOffsets", "Offsets", "Sample",
        "MinLod",
    ),
    ignored={
        "It is a hint": ("Nontemporal",),
        "The view's format says how a texel is extended": ("SignExtend", "ZeroExtend"),
        "Texels are reached through calls, which are neither merged nor moved": (
            "MakeTexelAvailable", "MakeTexelVisible", "NonPrivateTexel", "VolatileTexel",
        ),
    },
)
# fmt: on
