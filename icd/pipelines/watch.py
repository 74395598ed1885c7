"""Runs shaders, and passes on the faults and prints that they leave."""

import ctypes
import re
import struct
from array import array
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING

from ...kernels.interface.root import PRINT_BYTES, Report
from ...kernels.language import routines
from ...kernels.process.locks import new_reentrant_lock
from ...kernels.settings import settings
from ...kernels.threads.background import stand_down
from ...shim import vk
from ..acceleration.structures import Directory, structures_at
from ..descriptors.sets import nothing
from ..devices.device import Device
from ..resources.holes import Holes
from ..runtime.errors import VulkanError, log, shader_printed
from ..runtime.parts import Part
from ..runtime.structs import memory_at
from .code import name_of_shader_at

if TYPE_CHECKING:
    from ...kernels.ray_tracing.tally import Tallies

_SPECIFIER = re.compile(r"%([-+ #0]*\d*(?:\.\d+)?)(?:v([234]))?l*([a-zA-Z%])l?")


def _merged(ranges: Iterable[tuple[int, int]]) -> "array[int]":
    bounds = array("Q")
    for start, end in ranges:
        if bounds and start < bounds[-1]:
            bounds[-1] = max(bounds[-1], end)
        else:
            bounds.extend((start, end))
    return bounds


def format_print(template: str, values: Iterator[tuple[str, int]]) -> str:
    """printf, with %v3f for vectors. A value is its type's letter and its 64 bits."""

    def one(flags: str, letter: str) -> str:
        kind, word = next(values, ("i", 0))
        number: float = word
        if kind == "f":
            (number,) = struct.unpack("=d", struct.pack("=Q", word))
        elif letter in "di":
            bits = 64 if kind == "l" else 32
            number = word - (word >> (bits - 1) << bits)
        if letter in "aAp":
            return float(number).hex() if letter != "p" else hex(word)
        return f"%{flags}{letter}" % number if letter in "eEfFgG" or kind != "f" else str(number)

    def replace(match: re.Match[str]) -> str:
        if match[3] not in "aAdeEfFgGiopuxX":
            return "%" if match[3] == "%" else match[0]
        return ", ".join(one(match[1], match[3]) for _ in range(int(match[2] or 1)))

    return _SPECIFIER.sub(replace, template)


class Watch(Part[Device]):
    def __init__(self, device: Device) -> None:
        self.device, self.checked = device, settings().check
        self.report = Report.new(nothing=nothing())
        self.lock = new_reentrant_lock()  # for when queues must take turns
        self.tallies: Tallies | None = None
        if settings().report:
            from ...kernels.ray_tracing import tally

            self.tallies = tally.Tallies()
            self.report.tally = self.tallies.address
        if self.checked:
            self.prints = (ctypes.c_uint64 * (PRINT_BYTES // 8))()
            self.report.prints = ctypes.addressof(self.prints)

    def run(self, launch: Callable[..., object], *arguments: int) -> None:
        stand_down()
        self.report.holes = Holes.in_use
        if self.checked:
            self._run_checked(launch, arguments)
        else:
            launch(*arguments)
        if routines.failures:
            raise routines.failures.pop()
        report = self.report
        if report.faulted:
            template = ctypes.string_at(report.message).decode()
            message = template.format(*report.values, shader=name_of_shader_at(report.message))
            cause = f"timeout of {settings().timeout:g} s: " if report.overdue else ""
            raise VulkanError(
                vk.ERROR_DEVICE_LOST, f"{cause}{message}, in invocation {tuple(report.invocation)}"
            )

    def _run_checked(self, launch: Callable[..., object], arguments: tuple[int, ...]) -> None:
        device, report = self.device, self.report
        with self.lock:  # queues take turns, since they share the report
            buffers = list(device.buffers.ranges)
            listed = list(device.parts[Directory].by_address)
            backed = [at for at in listed if structures_at(device, at)]
            tables = _merged(buffers), _merged((at, at + 1) for at in sorted(backed))
            for ranges, table in zip((report.buffers, report.structures), tables, strict=True):
                ranges.bounds, ranges.count = table.buffer_info()[0], len(table) // 2
            report.sound_top = 0
            launch(*arguments)
            self._print()

    def _print(self) -> None:
        size, self.report.printed = self.report.printed, 0
        used = min(size, PRINT_BYTES)
        words = iter(self.prints[: used // 8])
        memory_at(ctypes.addressof(self.prints), used)[:] = bytes(used)
        while template := next(words, 0):
            kinds = ctypes.string_at(next(words)).decode()
            values = iter([(kind, next(words)) for kind in kinds])
            shader_printed(
                self.device.instance, format_print(ctypes.string_at(template).decode(), values)
            )
        if size > PRINT_BYTES:
            log(
                self.device.instance,
                "warning",
                f"prints past {PRINT_BYTES} bytes in one command were dropped",
            )
