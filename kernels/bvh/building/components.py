"""How one component of a vertex is stored, for the builder of acceleration structures."""

from enum import IntEnum

Component = IntEnum(
    "Component",
    "FLOAT32 FLOAT16 FLOAT64 SIGNED8 UNSIGNED8 SIGNED16 UNSIGNED16 SIGNED10 UNSIGNED10",
    start=0,
)
