"""Transform feedback, and conditional rendering."""

from ....kernels.limits import MAX_FEEDBACK_BUFFERS, MAX_FEEDBACK_STRIDE, MAX_STREAMS
from .area import Area, Property, each


def _properties() -> dict[str, Property]:
    return {
        "maxTransformFeedbackStreams": MAX_STREAMS,
        "maxTransformFeedbackBuffers": MAX_FEEDBACK_BUFFERS,
        "maxTransformFeedbackBufferSize": 2**32 - 1,  # as far as a counter goes
        **each(
            MAX_FEEDBACK_STRIDE,
            """maxTransformFeedbackStreamDataSize maxTransformFeedbackBufferDataSize
            maxTransformFeedbackBufferDataStride""",
        ),
        **each(
            True,
            """transformFeedbackQueries transformFeedbackRasterizationStreamSelect
            transformFeedbackDraw transformFeedbackPreservesTriangleFanProvokingVertex""",
        ),
    }


AREA = Area(
    "EXT_transform_feedback EXT_primitives_generated_query EXT_conditional_rendering",
    """transformFeedback geometryStreams transformFeedbackPreservesProvokingVertex
    extendedDynamicState3RasterizationStream primitivesGeneratedQuery
    primitivesGeneratedQueryWithRasterizerDiscard primitivesGeneratedQueryWithNonZeroStreams
    conditionalRendering inheritedConditionalRendering""",
    _properties,
)
