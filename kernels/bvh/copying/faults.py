"""What can be wrong with a structure that came from outside."""

from ..format.layout import MAX_DEPTH

FAULTS = (
    "",
    "its header holds an unknown kind or an impossible count",
    "its parts do not add up to its size",
    "its geometry table is out of order",
    "a node links outside the tree, or to a node that has a parent already",
    f"its tree is not as deep as it says, or deeper than {MAX_DEPTH}",
    "a leaf is not where the one before it ends",
    "a leaf has an impossible shape",
    "a leaf holds an index that is out of range",
    "its leaves do not add up to the counts and sizes in its header",
    "its checksum does not match its content",
    "its handle count is not that of its structure",
)
(
    SOUND,
    BAD_HEADER,
    BAD_PARTS,
    BAD_TABLE,
    BAD_LINK,
    BAD_DEPTH,
    BAD_PLACE,
    BAD_SHAPE,
    BAD_INDEX,
    BAD_TOTALS,
    BAD_CHECKSUM,
    BAD_HANDLES,
) = range(len(FAULTS))
