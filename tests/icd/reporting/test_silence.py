"""Under `pumice run`, a long compile, a refused device and an unused one each get a line."""

import os
import re
import signal
import subprocess
import sys
import textwrap

import pytest

from support.processes import PUMICE, run

LOOK = """
    from pumice.tools.client.api import NULL, Api, new
    api = Api(instance := Api().get("vkCreateInstance", "uint64_t", new("VkInstanceCreateInfo", pApplicationInfo={"apiVersion": 0x403000}), NULL))
    (physical,) = api.enumerate("vkEnumeratePhysicalDevices", "uint64_t", instance)
    rare = new("VkPhysicalDeviceFragmentDensityMapFeaturesEXT", pNext=new("VkPhysicalDeviceRayQueryFeaturesKHR"))
    api.vkGetPhysicalDeviceFeatures2(physical, new("VkPhysicalDeviceFeatures2", pNext=rare))
    def create(queues=1, **members):
        info = new("VkDeviceCreateInfo", pQueueCreateInfos=[{"pQueuePriorities": [1.0] * queues}], **members)
        print(api.unchecked("vkCreateDevice")(physical, info, NULL, new_handle))
    from pumice.shim._bridge import ffi
    new_handle = ffi.new("uint64_t *")
"""


def after_a_look(script, **options):
    return run(PUMICE, "run", "--", sys.executable, "-c", textwrap.dedent(LOOK) + script, **options)


@pytest.mark.parametrize(("ending", "code"), [("", 0), ("import os; os.abort()", -signal.SIGABRT)])
def test_an_unused_device_gets_one_line(ending, code):
    (line,) = after_a_look(ending, code=code, PUMICE_VENDOR_ID="amd").stderr.splitlines()
    assert "asked about VkPhysicalDeviceFragmentDensityMapFeaturesEXT, which Pumice lacks" in line
    assert "PUMICE_DEVICE_TYPE" in line
    assert "PUMICE_VENDOR_ID" not in line


def test_a_used_device_gets_none():
    done = after_a_look("create()")
    assert (done.stdout, done.stderr) == ("0\n", "")


def test_a_refusal_names_all_that_is_missing():
    done = after_a_look(
        'features = {"textureCompressionASTC_LDR": 1, "shaderInt64": 1}\n'
        'names = ["VK_KHR_ray_query", "VK_NV_cuda_kernel_launch", "VK_EXT_hdr_metadata"]\n'
        "create(99, ppEnabledExtensionNames=names, pEnabledFeatures=features)\n"
        "create(99, pEnabledFeatures=features)"
    )
    assert done.stdout == "-7\n-8\n"
    start, rest = (
        "pumice: error: vkCreateDevice: the driver lacks",
        "textureCompressionASTC_LDR, 99 queues in family 0",
    )
    assert done.stderr.splitlines() == [
        f"{start} VK_EXT_hdr_metadata, VK_NV_cuda_kernel_launch, {rest}",
        f"{start} {rest}",
    ]


@pytest.mark.parametrize(("value", "shown"), [("NVIDIA", "0x10de"), ("0x8086", "0x8086")])
def test_the_vendor_can_be_set(value, shown):
    summary = run(
        PUMICE, "run", "--", "vulkaninfo", "--summary", PUMICE_VENDOR_ID=value, DISPLAY=None
    )
    assert re.search(f"vendorID += {shown}", summary.stdout)


def test_run_sets_wgpus_variables_unless_the_user_has():
    script = "echo $WGPU_BACKEND $WGPU_BACKEND_TYPE $WGPU_ALLOW_UNDERLYING_NONCOMPLIANT_ADAPTER"
    assert run(PUMICE, "run", "sh", "-c", script).stdout == "vulkan Vulkan 1\n"
    assert run(PUMICE, "run", "sh", "-c", script, WGPU_BACKEND="gl").stdout == "gl Vulkan 1\n"


# Stands for a slow machine: the compiler is real, and dawdles once.
SLOW_COMPILE = """
    import os, time
    from pumice.icd.reporting import compiling, crashes
    from pumice.kernels.jit import compiler
    from pumice.kernels.jit import activity
    from pumice.kernels.threads.team import dismiss
    compiling.LONG = 0.3
    compiling.start()
    activity.observers.append(lambda name, seconds: seconds or time.sleep(1.2))
    before = time.monotonic(), compiling.running_clock()
    with crashes.host_command("vkBuildAccelerationStructuresKHR"):
        dismiss.load()
    print(time.monotonic() - before[0] - (compiling.running_clock() - before[1]))
"""


@pytest.mark.parametrize("has_terminal", [False, True])
def test_a_long_compile_says_so(tmp_path, has_terminal):
    ours, theirs = os.openpty() if has_terminal else os.pipe()
    variables = os.environ | {"PUMICE_CACHE": str(tmp_path), "PUMICE_EXPLAIN": "1"}
    variables["PUMICE_CPU"] = "native"  # for which no kernel comes with the package
    command = [sys.executable, "-c", textwrap.dedent(SLOW_COMPILE)]
    done = subprocess.run(command, env=variables, stdout=subprocess.PIPE, stderr=theirs, check=True)
    said = os.read(ours, 1 << 16).decode()
    os.close(ours), os.close(theirs)
    assert said.count("still compiling the built-in kernel dismiss") == 1
    assert ("pumice: compiling for 1 s" in said) == has_terminal
    assert float(done.stdout) >= 1.2, "a timeout would have counted it"
