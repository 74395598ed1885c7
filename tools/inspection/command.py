"""The command itself, for a blob and for a folder of them."""

import json
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from ..errors import UserError
from ..heat_map import draw_structure
from .blobs import Blob, read_blob
from .scenes import blob_files, handles_for, join_scene, wanted_handles

_EXIT_CODES = {"damaged": 1, "foreign": 3, "sound": 0}  # the gravest first
_LISTED = 8  # items of a list that the text shows
_COLUMNS = {
    "kind": "kind",
    "primitive_count": "primitives",
    "structure_size": "bytes",
    "tree_cost": "tree cost",
}


def _as_text(value: Any) -> str:
    if isinstance(value, list):
        more = f" and {len(value) - _LISTED:,} more" if len(value) > _LISTED else ""
        return ", ".join(map(_as_text, value[:_LISTED])) + more or "none"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:,}" if isinstance(value, int) else "none" if value is None else str(value)


def _show(blob: Blob, png: Path | None, gltf: Path | None) -> None:
    """Draws and exports a sound blob."""
    if not (blob.is_top_level or blob.is_bottom_level) or not blob.facts["active_count"]:
        flag = "--png" if png else "--gltf"
        raise UserError(f"{flag} needs a structure that is not empty, and {blob.path} is none")
    scene = join_scene(blob, blob_files(blob.path.parent)) if blob.is_top_level else None
    if png:
        draw_structure(blob.header, png, with_shape=bool(scene))
    if gltf:
        from .gltf import export_bottom_levels, export_scene

        if scene:
            export_scene(scene, gltf)
        else:
            export_bottom_levels([blob], gltf)


def _inspect_file(path: Path, as_json: bool, png: Path | None, gltf: Path | None) -> int:
    blob = read_blob(path)
    if as_json:
        print(json.dumps(blob.facts, indent=2))
    else:
        for name, value in blob.facts.items():
            print(f"{name.replace('_', ' '):<24}{_as_text(value)}")
    if (png or gltf) and blob.memory is not None:
        _show(blob, png, gltf)
    return _EXIT_CODES[blob.facts["verdict"]]


def _print_folder(blobs: list[Blob], scene: Blob | None) -> None:
    table = Table("file", *_COLUMNS.values(), "verdict", box=box.SIMPLE_HEAD)
    for column in table.columns[2:-1]:
        column.justify = "right"
    for path, facts, *_ in blobs:
        cells = (_as_text(facts.get(name, "")) for name in _COLUMNS)
        missing = len(facts.get("missing_handles", ()))
        verdict = (
            f"lacks {missing} of its bottom levels" if missing else facts.get("reason", "sound")
        )
        table.add_row(path.name, *cells, verdict)
    console = Console(markup=False, highlight=False, emoji=False, width=1000)
    console.print(table)
    if scene:
        console.print(f"The scene is {scene.path.name}.")


def _inspect_folder(folder: Path, as_json: bool, png: Path | None, gltf: Path | None) -> int:
    """The scene is the whole top level with the most instances, and of those the last saved."""
    blobs = [read_blob(path)._replace(memory=None) for path in blob_files(folder)]
    if not blobs:
        raise UserError(f"{folder} holds no file that ends in .blob")
    bottoms = [each for each in blobs if each.is_bottom_level]
    tops = [each for each in blobs if each.is_top_level]
    known = {handle for each in bottoms for handle in handles_for(each)}
    for top in tops:
        top.facts["missing_handles"] = sorted(map(hex, set(wanted_handles(top)) - known))
    scene = max(
        (each for each in tops if each.facts["active_count"]),
        key=lambda each: (
            not each.facts["missing_handles"],
            each.facts["active_count"],
            each.path.stat().st_mtime_ns,
        ),
        default=None,
    )
    if as_json:
        listed = [{"file": each.path.name, **each.facts} for each in blobs]
        print(json.dumps({"scene": scene and scene.path.name, "structures": listed}, indent=2))
    else:
        _print_folder(blobs, scene)
    if scene and (png or gltf):
        _show(read_blob(scene.path), png, gltf)
    elif png or gltf:
        _show_bottom_levels(folder, bottoms, png, gltf)
    verdicts = {each.facts["verdict"] for each in blobs}
    return next(code for verdict, code in _EXIT_CODES.items() if verdict in verdicts)


def _show_bottom_levels(
    folder: Path, bottoms: list[Blob], png: Path | None, gltf: Path | None
) -> None:
    """Draws the costliest, and exports them all."""
    if not bottoms:
        raise UserError(f"{folder} holds no sound structure with geometry")
    if png:
        costliest = max(bottoms, key=lambda each: each.facts["tree_cost"] or 0)
        _show(read_blob(costliest.path), png, None)
    if gltf:
        from .gltf import export_bottom_levels

        export_bottom_levels([read_blob(each.path) for each in bottoms], gltf)


def inspect(path: Path, as_json: bool, png: Path | None, gltf: Path | None) -> int:
    return (_inspect_folder if path.is_dir() else _inspect_file)(path, as_json, png, gltf)
