"""What is gone leaves nothing behind under an address or a handle that is used again."""

import pytest

from pumice.shim import vk
from pumice.tools.client.api import new, new_array
from pumice.tools.client.structures import execute
from support.errors import refused
from support.processes import run_python
from support.scenes import soup
from support.tracing import built


@pytest.mark.parametrize("checked", [0, 1])
def test_a_scene_loads_where_a_freed_one_lay(checked):
    script = """
        from pumice.tools.client.gpu import Gpu
        from pumice.tools.client.structures import *
        from support.scenes import *
        from support.tracing import *

        gpu, addresses = Gpu(), []
        first = built(gpu, soup(5000))
        blobs, expected = (first.serialize(), top_level(gpu, first).serialize()), primitives(first, mixed_rays())
        for _ in range(4):
            bottom = deserialize(gpu, blobs[0])
            top = deserialize(gpu, relocated(blobs[1], {first.address: bottom.address}), TOP_LEVEL)
            assert primitives(top, mixed_rays()) == expected
            addresses.append(bottom.address)
            top.destroy()
            bottom.buffer.destroy()
        print(len(set(addresses)) < 4, gpu.messages)
    """
    assert run_python(script, PUMICE_CHECK=checked).stdout == "True []\n"


def test_a_buffer_whose_memory_was_freed_holds_no_address(bare):
    source, blob = built(bare, soup(4)), bare.buffer(1 << 20)
    bare.destroy(blob.memory)
    bare.allocate((1 << 20) + 320)  # most likely in the same place
    with refused(bare, "is not in a live buffer"):
        execute(bare, "CopyAccelerationStructureToMemory", False, source.serialize_info(blob))


def test_private_data_goes_with_its_object(bare):
    api, slot, kind = bare.api, bare.create("PrivateDataSlot"), vk.OBJECT_TYPE_COMMAND_BUFFER
    for _ in range(5):
        commands = bare.begin()
        assert api.get("vkGetPrivateData", "uint64_t", bare.device, kind, commands, slot) == 0
        api.vkSetPrivateData(bare.device, kind, commands, slot, 7)
        assert api.get("vkGetPrivateData", "uint64_t", bare.device, kind, commands, slot) == 7
        api.vkFreeCommandBuffers(bare.device, bare.pool, 1, new_array("uint64_t", [commands]))


def test_capture_addresses_are_known_before_binding(bare):
    api, captured = bare.api, 0x2000_4000_0000
    replay = new("VkBufferOpaqueCaptureAddressCreateInfo", opaqueCaptureAddress=captured)
    flags = vk.BUFFER_CREATE_DEVICE_ADDRESS_CAPTURE_REPLAY_BIT
    buffer = bare.create("Buffer", pNext=replay, flags=flags, size=4096)
    info = new("VkBufferDeviceAddressInfo", buffer=buffer)
    assert api.vkGetBufferOpaqueCaptureAddress(bare.device, info) == captured
    assert api.vkGetBufferDeviceAddress(bare.device, info) == captured
    structure = bare.create(
        "AccelerationStructureKHR",
        buffer=buffer,
        offset=256,
        size=256,
        deviceAddress=captured + 256,
    )
    info = new("VkAccelerationStructureDeviceAddressInfoKHR", accelerationStructure=structure)
    assert api.vkGetAccelerationStructureDeviceAddressKHR(bare.device, info) == captured + 256
