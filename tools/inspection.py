"""`pumice inspect`: reads a blob with the driver's own checks, and needs no Vulkan loader."""

import json
import math
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from ..icd.acceleration import blob
from ..icd.devices.properties import DRIVER_UUID
from ..kernels.bvh.format.layout import INSTANCES, KIND_NAMES, TRIANGLES, Header
from ..kernels.bvh.tracing.survey import Survey, survey_structure
from ..kernels.language import address_of
from ..shim import vk
from .errors import UserError
from .heat_map import draw_heat_map

_EXIT_CODES = {"sound": 0, "damaged": 1, "foreign": 3}
_FLAGS = (
    "ALLOW_UPDATE ALLOW_COMPACTION PREFER_FAST_TRACE PREFER_FAST_BUILD LOW_MEMORY ALLOW_DATA_ACCESS"
)
_LISTED = 8  # items of a list that the text shows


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
    firsts = memory[header.geometries :][: 4 * header.geometry_count].view("u4").tolist()
    survey, bounds = Survey.new(), list(header.bounds)
    survey_structure(address_of(header), address_of(survey))
    x, y, z = (bounds[axis] + bounds[axis + 4] for axis in range(3))
    area, count = x * y + y * z + z * x, header.primitive_count
    cost = 1 + (survey.node_area + survey.leaf_area) / area if area > 0 else math.nan
    unit = {TRIANGLES: "triangle", INSTANCES: "instance"}.get(header.kind, "box")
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
        "tree_cost": round(cost, 2) if math.isfinite(cost) else None,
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
            prefix and prefix.driver != DRIVER_UUID and prefix.compatibility != blob.COMPATIBILITY
        )
        facts.update(verdict="foreign" if foreign else "damaged", reason=f"the blob {fault}")
        return None
    facts["verdict"] = "sound"
    return memory


def _as_text(value: Any) -> str:
    if isinstance(value, list):
        more = f" and {len(value) - _LISTED:,} more" if len(value) > _LISTED else ""
        return ", ".join(map(_as_text, value[:_LISTED])) + more or "none"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:,}" if isinstance(value, int) else "none" if value is None else str(value)


def inspect_blob(file: Path, as_json: bool, png: Path | None) -> int:
    facts: dict[str, Any] = {}
    memory = _examine(np.frombuffer(file.read_bytes(), "u1"), facts)
    if as_json:
        print(json.dumps(facts, indent=2))
    else:
        for name, value in facts.items():
            print(f"{name.replace('_', ' '):<24}{_as_text(value)}")
    if png and memory is not None:
        if facts["kind"] == KIND_NAMES[INSTANCES] or not facts["active_count"]:
            raise UserError(f"--png needs a bottom level that is not empty, and {file} is none")
        draw_heat_map(Header.view(memory.ctypes.data), png)
    return _EXIT_CODES[facts["verdict"]]
