"""Routines that are compiled on demand."""

from pumice.kernels.language import call_pointer, exported, routine, u32, u64
from pumice.kernels.language.routines import Routines, failures, routine_for, routine_list


@routine
def multiply(value: u32, factor: int) -> u32:
    return value * factor


@exported
def apply(routines: Routines, key: u64, value: u32) -> u32:
    found = routine_for(routines, key)
    return call_pointer(found, u32, value) if found else u32(0)


def test_each_key_is_compiled_once():
    asked = []
    routines = routine_list(lambda key: asked.append(key) or multiply.address(key))
    assert [apply(routines, key, 7) for key in (2, 3, 2, 3)] == [14, 21, 14, 21]
    assert asked == [2, 3]


def test_a_failure_is_kept_for_the_caller():
    assert apply(routine_list(lambda key: 1 // key), 0, 7) == 0
    assert isinstance(failures.pop(), ZeroDivisionError)


def test_keys_that_share_a_list_keep_their_own_routines():
    codes = {factor: multiply.address(factor) for factor in (2, 3, 5)}
    routines, keys = routine_list(lambda key: codes[(2, 3, 5)[key % 3]]), [*range(300)] * 2
    assert [apply(routines, key, 1) for key in keys] == [2, 3, 5] * 200
