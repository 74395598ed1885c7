"""Follows each acceleration structure through its builds and copies."""

from typing import Literal

from ..acceleration.structures import AccelerationStructure

Way = Literal["build", "update", "clone", "compact", "deserialize"]


class Recorder:
    def written(
        self, target: AccelerationStructure, way: Way, source: AccelerationStructure | None = None
    ) -> None:
        """Called on the command's thread, once `target` is complete."""

    def destroyed(self, structure: AccelerationStructure) -> None:
        """Called while its handle is still live."""
