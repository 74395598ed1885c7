"""What the driver advertises is there."""

import re

from vulkan_object import get_vulkan_object

from pumice.icd.devices.features import DEVICE_EXTENSIONS, FEATURES, INSTANCE_EXTENSIONS, VERSIONS
from pumice.icd.devices.physical_device import members
from pumice.icd.devices.properties import properties
from pumice.icd.homes import load_all
from pumice.icd.loader import vkGetInstanceProcAddr
from pumice.icd.runtime.dispatch import functions
from pumice.shim._bridge import ffi
from pumice.shim.registry import COMMANDS, FEATURE_STRUCTS, PROPERTY_STRUCTS
from pumice.tools.client.api import NULL, new


def holds(expression):
    """A dependency as the registry writes it, with + for and, and a comma for or."""
    versions = [f"VK_VERSION_{each.replace('.', '_')}" for each in VERSIONS]
    offered = {*versions, *INSTANCE_EXTENSIONS, *DEVICE_EXTENSIONS, *FEATURES}
    truths = re.sub(r"(?:\w+::)?(\w+)", lambda name: str(name[1] in offered), expression or "")
    return eval(truths.replace("+", " and ").replace(",", " or ") or "True")


def test_every_command_of_the_core_and_each_extension_exists():
    load_all()
    commands = get_vulkan_object().commands

    def is_due(name):
        origins = commands[name].definingRequirements
        return not origins or any(holds(each) and holds(also) for each, also in origins.items())

    wanted = [
        name for name in COMMANDS if is_due(name) and not re.search("Layer|SubmitDebug", name)
    ]
    assert len(wanted) > 350
    names = {name: ffi.new("char[]", name.encode()) for name in COMMANDS}
    given = [name for name in COMMANDS if vkGetInstanceProcAddr(None, names[name])]
    assert set(wanted) - set(given) == set()
    assert [name for name in given if COMMANDS[name][0] not in functions] == []


def test_every_feature_is_a_member_of_some_struct():
    structs = ["VkPhysicalDeviceFeatures", *(name for name, _ in FEATURE_STRUCTS.values())]
    assert (
        FEATURES - {name for each in structs for name, _ in members(ffi.new(f"{each} *"))} == set()
    )


def test_every_property_is_a_member_of_some_struct():
    structs = [
        *(
            "VkPhysicalDeviceProperties",
            "VkPhysicalDeviceLimits",
            "VkPhysicalDeviceSparseProperties",
        ),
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


def test_all_that_the_registry_requires_of_a_version_or_extension_is_offered():
    registry = get_vulkan_object()
    extensions = [registry.extensions[name] for name in DEVICE_EXTENSIONS]
    assert [each.name for each in extensions if not holds(each.depends)] == []
    versions = [each for each in registry.versions.values() if holds(each.name)]
    assert len(versions) >= 4
    missing = [
        (each.name, feature.field)
        for each in (*versions, *extensions)
        for feature in each.featureRequirement
        if holds(feature.depends) and not holds(feature.field)
    ]
    assert missing == []


def test_what_became_part_of_vulkan_1_4_keeps_its_own_name():
    extensions = get_vulkan_object().extensions.values()
    promoted = {each.name for each in extensions if each.promotedTo == "VK_VERSION_1_4"}
    assert len(promoted) >= 16
    assert promoted - set(DEVICE_EXTENSIONS) == set()
