"""The kernel language means what the same Python would."""

import ctypes

import numpy as np
import pytest

from pumice.kernels.jit import linker
from pumice.kernels.language import (
    Ptr,
    Struct,
    address_of,
    array,
    f32,
    f32x8,
    inline,
    kernel,
    lane_sum,
    select,
    set_bits,
    u8,
    u32,
    u64,
)
from pumice.kernels.language.library import compile_module, resolve
from pumice.kernels.language.types import KernelError


class Record(Struct):
    tag: u8
    total: u64
    values: Ptr[f32] = array(8)


@inline
def divided(number: u32) -> tuple:
    return number // 10, number % 10


@kernel
def digits_and_bits(number: u32, _: Record) -> u32:
    total = u32(0)
    for bit in set_bits(number):
        if bit == 3:
            continue
        total += bit
    while number:
        number, digit = divided(number)
        if digit == 7 and total > 40:
            break
        total += 100 * digit
    return total


@kernel
def positive_sum(_: u32, record: Record) -> u32:
    values = Ptr[f32x8](record.values)[0]
    record.total += record.tag
    return u32(lane_sum(select(values > 0, values, 0.0)))


@kernel
def mixes_types(number: u32, record: Record) -> u32:
    return number + record.values[0]


def load(function, link=linker.link_directly):
    file = linker.ObjectFile(
        compile_module("test", lambda module: function.define(module, "test:main", (), ""), 2)
    )
    code = link(file, {name: resolve(name) for name in file.imports()})
    native = ctypes.CFUNCTYPE(ctypes.c_uint32, ctypes.c_uint32, ctypes.c_uint64)(
        code.functions["test:main"]
    )
    native.code = code
    return native


def test_control_flow():
    def in_python(number):
        total = sum(bit for bit in range(32) if number >> bit & 1 and bit != 3)
        for digit in map(int, reversed(str(number))):
            if digit == 7 and total > 40:
                break
            total += 100 * digit
        return total

    native, numbers = (
        load(digits_and_bits),
        [0, 7, *np.random.default_rng(0).integers(2**32, size=200).tolist()],
    )
    assert [native(number, 0) for number in numbers] == [in_python(number) for number in numbers]


@pytest.mark.parametrize("link", [linker.link_directly, linker.link_with_llvm])
def test_python_and_kernels_share_a_struct_under_either_linker(link):
    record = Record.new(tag=200, total=2**40, values=(1, -2, 3, -4, 5, 6, 7, 8))
    assert load(positive_sum, link)(0, address_of(record)) == 30
    assert record.total == 2**40 + 200


def test_a_type_error_names_its_line():
    with pytest.raises(KernelError, match="expected u32, got f32") as error:
        load(mixes_types)
    assert "in kernel mixes_types" in error.value.__notes__[0]
