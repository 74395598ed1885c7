"""The subcommands and their arguments. Each imports what it needs only when it runs."""

import argparse
import os
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

from ..icd.devices.properties import VERSION
from ..kernels.limits import SUBGROUP_SIZES
from ..kernels.settings import seconds, settings


def _positive(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above 0")
    return int(text)


def _seconds(text: str) -> float:
    try:
        return seconds(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number of seconds above 0") from None


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="pumice", description="A Vulkan ray tracing driver for the CPU."
    )
    parser.add_argument(
        "--version", action="version", version="pumice " + ".".join(map(str, VERSION))
    )
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, function: str, summary: str) -> Any:
        added = commands.add_parser(name, help=summary, description=summary.capitalize() + ".")
        added.set_defaults(function=function)
        return added.add_argument

    add = command("run", "launching:run_program", "run a program against this driver alone")
    add("--check", action="store_true", help="stop at faults in shaders, and show their prints")
    add("--races", action="store_true", help="check, and report accesses that are not ordered")
    add("--suppress", metavar="FILE", help="leave out the races that match a line of it")
    add("--subgroup-size", type=int, choices=SUBGROUP_SIZES, help="the default; 8 without it")
    add("--frames", metavar="DIR", help="save each presented picture there as PNG")
    add("--report", metavar="FILE", help="tell what it did, as HTML or, for .json, JSON")
    add("--structures", metavar="DIR", help="save each distinct structure there")
    add(
        "--timeout", type=_seconds, metavar="SECONDS", help="lose the device after a longer command"
    )
    add("program", nargs=argparse.REMAINDER, metavar="-- PROGRAM ...")

    add = command("demo", "demo.story:run_demo", "build, compact, store, reload and render a mesh")
    add("mesh", nargs="?", type=Path, help="an OBJ, PLY, STL or glTF file (default: the bunny)")
    add(
        "--output",
        type=Path,
        default=Path("pumice-demo"),
        metavar="DIR",
        help="default: %(default)s",
    )

    add = command(
        "inspect", "inspection.command:inspect", "describe and check serialized structures"
    )
    add("path", type=Path, metavar="PATH", help="a blob, or a folder of them")
    add("--json", action="store_true", dest="as_json", help="print JSON")
    add("--png", type=Path, metavar="FILE", help="draw the cost of traversal")
    add("--gltf", type=Path, metavar="FILE", help="export the geometry, as .gltf or .glb")

    for name, summary in (("install", "make the Vulkan loader find"), ("uninstall", "hide again")):
        add = command(name, f"installing:{name}", f"{summary} the driver")
        add("--system", action="store_true", help="for all users, under /usr/local")
        add("--prefix", type=Path, metavar="DIR", help="under DIR/share")
    command("manifest", "launching:print_manifest", "print a manifest's path for VK_DRIVER_FILES")
    command("doctor", "doctor:run_doctor", "check the installation, and say how to mend it")
    add = command("cache", "installing:show_cache", "show the cache of compiled code")
    add("--clear", action="store_true", help="empty it")

    add = command("conformance", "conformance.runner:run_conformance", "run the Khronos suite")
    add("program", type=Path, metavar="DEQP_VK", help="the path of a built deqp-vk")
    add("patterns", nargs="*", metavar="CASES", help="patterns, or files that list cases")
    add("--every", type=_positive, default=1, metavar="N", help="run each Nth of the CASES")
    add("--jobs", type=_positive, default=len(os.sched_getaffinity(0)), metavar="N")
    add("--timeout", type=_positive, default=600, metavar="SECONDS", help="of silence in a case")
    add("--compute-only", action="store_true", help="pass --deqp-compute-only=enable")
    add("--output", type=Path, metavar="FILE", help="append each case's result there")
    return parser


def run_subcommand(arguments: Sequence[str]) -> int:
    options = vars(_parser().parse_args(arguments))
    module, function = options.pop("function").split(":")
    settings()
    return getattr(import_module(f"{__package__}.{module}"), function)(**options) or 0
