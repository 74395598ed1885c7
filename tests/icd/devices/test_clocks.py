"""Calibrated timestamps."""

import time

import pytest

from pumice.shim import vk
from pumice.tools.client.api import new_array


@pytest.mark.parametrize("suffix", ["KHR", "EXT"])
def test_a_query_falls_between_two_calibrations(whole, suffix):
    api = whole.api
    command = f"vkGetPhysicalDeviceCalibrateableTimeDomains{suffix}"
    domains = list(api.enumerate(command, "uint32_t", whole.physical))
    assert domains == [0, 1, 2]  # the device, CLOCK_MONOTONIC and CLOCK_MONOTONIC_RAW
    infos = new_array("VkCalibratedTimestampInfoKHR", [{"timeDomain": each} for each in domains])

    def calibrate():
        stamps, command = new_array("uint64_t", [0] * 3), f"vkGetCalibratedTimestamps{suffix}"
        deviation = api.get(command, "uint64_t", whole.device, 3, infos, stamps)
        assert abs(stamps[0] - stamps[1]) <= deviation
        assert 0 < stamps[2] <= time.clock_gettime_ns(time.CLOCK_MONOTONIC_RAW)
        return stamps[0]

    pool = whole.create("QueryPool", queryType=vk.QUERY_TYPE_TIMESTAMP, queryCount=1)
    before, stamp = calibrate(), new_array("uint64_t", [0])
    with whole.commands() as commands:
        api.vkCmdWriteTimestamp(commands, vk.PIPELINE_STAGE_ALL_COMMANDS_BIT, pool, 0)
    api.vkGetQueryPoolResults(whole.device, pool, 0, 1, 8, stamp, 8, vk.QUERY_RESULT_64_BIT)
    assert before < stamp[0] < calibrate()
