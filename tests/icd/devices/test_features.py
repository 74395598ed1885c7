"""What the driver advertises is there."""

from pumice.icd.devices.features import DEVICE_EXTENSIONS, FEATURES
from pumice.icd.devices.physical_device import members
from pumice.icd.devices.properties import properties
from pumice.icd.loader import load_device_modules
from pumice.icd.runtime.dispatch import entry_point
from pumice.shim._bridge import ffi
from pumice.shim.commands import command_named
from pumice.shim.registry import COMMANDS, FEATURE_STRUCTS, PROPERTY_STRUCTS
from pumice.tools.client.api import NULL, new


def test_every_command_of_the_core_and_each_extension_exists():
    load_device_modules()
    offered = {"1.0", "1.1", "1.2", "1.3", *DEVICE_EXTENSIONS}
    wanted = [
        name
        for name, (_, _, first, _, origins, _) in COMMANDS.items()
        if first in ("VkDevice", "VkQueue", "VkCommandBuffer") and offered & set(origins)
    ]
    assert len(wanted) > 250
    assert [name for name in wanted if not entry_point(command_named(name))] == []


def test_every_feature_is_a_member_of_some_struct():
    structs = ["VkPhysicalDeviceFeatures", *(name for name, _ in FEATURE_STRUCTS.values())]
    assert (
        FEATURES - {name for each in structs for name, _ in members(ffi.new(f"{each} *"))} == set()
    )


def test_every_property_is_a_member_of_some_struct():
    structs = [
        *("VkPhysicalDeviceProperties", "VkPhysicalDeviceLimits"),
        *(name for name, _ in PROPERTY_STRUCTS.values()),
    ]
    known = {name for each in structs for name, _ in members(ffi.new(f"{each} *"))}
    assert properties().keys() - known == set()


def test_no_struct_in_a_chain_keeps_the_others_from_being_filled(bare, capfd):
    for table, base in ((PROPERTY_STRUCTS, "Properties2"), (FEATURE_STRUCTS, "Features2")):
        structs = {}
        for name, _ in table.values():
            structs[name] = last = new(name, pNext=[NULL, *structs.values()][-1])
        getattr(bare.api, f"vkGetPhysicalDevice{base}")(
            bare.physical, new(f"VkPhysicalDevice{base}", pNext=last)
        )
        if base == "Features2":
            assert structs["VkPhysicalDeviceRayQueryFeaturesKHR"].rayQuery
        else:
            assert (
                structs["VkPhysicalDeviceRayTracingPipelinePropertiesKHR"].shaderGroupHandleSize
                == 32
            )
            assert structs["VkPhysicalDeviceVulkan11Properties"].subgroupSize == 8
    assert capfd.readouterr().err == ""


def test_the_third_queue_family_only_transfers(bare):
    command = "vkGetPhysicalDeviceQueueFamilyProperties"
    families = bare.api.enumerate(command, "VkQueueFamilyProperties", bare.physical)
    assert [family.queueFlags & 7 for family in families] == [7, 6, 4]
