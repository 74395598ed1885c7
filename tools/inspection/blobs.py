"""Checks and describes one blob."""

from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...icd.acceleration import blob
from ...icd.acceleration.checking.describing import describe_micromap
from ...icd.devices.properties import DRIVER_UUID
from ...icd.reporting.archive import digest_of
from ...kernels.bvh.format.layout import BOXES, INSTANCES, KIND_NAMES, Header
from ...kernels.bvh.format.micromaps import MICROMAP
from ...kernels.bvh.measuring.quality import tree_cost
from ...kernels.bvh.tracing.survey import Survey, survey_structure
from ...kernels.language import address_of
from ...shim import vk

_FLAGS = (
    "ALLOW_UPDATE ALLOW_COMPACTION PREFER_FAST_TRACE PREFER_FAST_BUILD LOW_MEMORY ALLOW_DATA_ACCESS"
)


def _read_prefix(data: Any, facts: dict[str, Any]) -> blob.Prefix:
    if len(data) < blob.PREFIX_SIZE:
        raise blob.BadBlob(
            f"is damaged: it has {len(data)} bytes, and a header takes {blob.PREFIX_SIZE}"
        )
    prefix = blob.Prefix.read(data.ctypes.data)
    handles = data[blob.PREFIX_SIZE :][: 8 * prefix.handle_count]
    facts.update(
        driver_uuid=prefix.driver.hex(),
        compatibility=prefix.compatibility.hex(),
        total_size=prefix.total_size,
        structure_size=prefix.structure_size,
        handle_count=prefix.handle_count,
        handles=[hex(each) for each in handles[: len(handles) // 8 * 8].view("u8")],
    )
    return prefix


def _describe(header: Header, memory: Any) -> dict[str, Any]:
    if header.kind == MICROMAP:
        return describe_micromap(header)
    firsts = memory[header.geometries :][: 4 * header.geometry_count].view("u4").tolist()
    survey, count = Survey.new(), header.primitive_count
    survey_structure(address_of(header), address_of(survey))
    unit = "box" if header.kind == BOXES else KIND_NAMES[header.kind][:-1].replace(" ", "_")
    return {
        "kind": KIND_NAMES[header.kind],
        "compacted": bool(header.packed),
        "flags": [
            name
            for name in _FLAGS.split()
            if header.flags & getattr(vk, f"BUILD_ACCELERATION_STRUCTURE_{name}_BIT_KHR")
        ],
        "geometry_count": header.geometry_count,
        "primitives_by_geometry": [end - start for start, end in pairwise([*firsts, count])],
        "primitive_count": count,
        "active_count": header.active_count,
        "nodes": header.node_count,
        "leaves": survey.leaves,
        "depth": header.depth,
        f"bytes_per_{unit}": round(header.size / count, 2) if count else None,
        "tree_cost": tree_cost(header),
    }


def _examine(data: Any, facts: dict[str, Any]) -> Any:
    """Adds what it finds to `facts`. Gives the structure's memory if it is sound."""
    prefix = None
    try:
        prefix = _read_prefix(data, facts)
        prefix.check_identity()
        prefix.check_sizes()
        if prefix.total_size > len(data):
            raise blob.BadBlob(
                f"is damaged: it ends after {len(data)} of {prefix.total_size} bytes"
            )
        memory = np.zeros(prefix.structure_size + 64, "u1")
        facts |= _describe(blob.read_body(0, data.ctypes.data, prefix, memory.ctypes.data), memory)
    except blob.BadBlob as fault:
        foreign = (
            prefix and prefix.driver != DRIVER_UUID and prefix.compatibility not in blob.COMPATIBLE
        )
        facts.update(verdict="foreign" if foreign else "damaged", reason=f"the blob {fault}")
        return None
    facts["verdict"] = "sound"
    return memory


class Blob(NamedTuple):
    path: Path
    facts: dict[str, Any]
    digest: int
    memory: Any  # the structure, if it is sound

    @property
    def header(self) -> Header:
        return Header.view(self.memory.ctypes.data)

    @property
    def is_top_level(self) -> bool:
        return self.facts.get("kind") == KIND_NAMES[INSTANCES]

    @property
    def is_bottom_level(self) -> bool:
        return self.facts.get("kind") in KIND_NAMES.values() and not self.is_top_level


def read_blob(path: Path) -> Blob:
    data, facts = path.read_bytes(), dict[str, Any]()
    return Blob(path, facts, digest_of(data), _examine(np.frombuffer(data, "u1"), facts))
