"""Each misuse gets a message with its cause and VUID, and touches no memory."""

import mmap
import re

import pytest

from pumice.shim import vk
from pumice.tools.client.api import NULL, new
from pumice.tools.client.gpu import SLOW_FEATURES, Gpu
from pumice.tools.client.structures import (
    ALLOW_UPDATE,
    BOTTOM_LEVEL,
    CLONE,
    COMPACT,
    SERIALIZE,
    SIZE,
    Build,
    Instance,
    Instances,
    Structure,
    execute,
    relocated,
    top_level,
)
from support.errors import refused
from support.processes import run_python
from support.scenes import soup
from support.tracing import built

COPY, SAVE, LOAD = (
    "CopyAccelerationStructure",
    "CopyAccelerationStructureToMemory",
    "CopyMemoryToAccelerationStructure",
)


class Setting:
    """A source, a blob and a target that go together, for a test to spoil."""

    def __init__(self, gpu, on_host):
        self.gpu, self.on_host = gpu, on_host
        self.source = built(gpu, soup(200))
        self.blob = gpu.buffer(self.source.serialize())
        self.target = self.structure(self.source.query(SIZE))
        self.infos = {
            COPY: self.source.copy_info(self.target, CLONE),
            SAVE: self.source.serialize_info(self.blob, on_host),
            LOAD: self.target.deserialize_info(self.blob, on_host),
        }

    def structure(self, size):
        self.last = Structure(self.gpu, size, BOTTOM_LEVEL)
        self.last.buffer.bytes[:] = b"\x77" * size
        return self.last

    def unbound(self):
        usage = vk.BUFFER_USAGE_ACCELERATION_STRUCTURE_STORAGE_BIT_KHR
        buffer = self.gpu.create("Buffer", size=1 << 16, usage=usage)
        return self.gpu.create(
            "AccelerationStructureKHR", buffer=buffer, size=1 << 16, type=BOTTOM_LEVEL
        )

    def assert_refused(self, command, pattern, vuids):
        buffers = (self.source.buffer, self.blob, self.target.buffer, self.last.buffer)
        before = [bytes(buffer.bytes) for buffer in buffers]
        with refused(self.gpu, pattern, vuids.split()[-self.on_host]):
            execute(self.gpu, command, self.on_host, self.infos[command])
        assert [bytes(buffer.bytes) for buffer in buffers] == before


@pytest.fixture
def setting(bare, on_host):
    return Setting(bare, on_host)


def aliasing(setting):
    return Structure(setting.gpu, setting.source.size, BOTTOM_LEVEL, setting.source.buffer).handle


# The command, the member to change, its value, the message, and the VUIDs on device and host.
CASES = [
    (COPY, "mode", lambda _: SERIALIZE, "mode is 2, not CLONE or COMPACT", "mode-03410"),
    (SAVE, "mode", lambda _: CLONE, "not SERIALIZE", "mode-03412"),
    (LOAD, "mode", lambda _: CLONE, "not DESERIALIZE", "mode-03413"),
    *((each, "sType", lambda _: 1, "sType is 1", "sType-sType") for each in (COPY, SAVE, LOAD)),
    (COPY, "src", lambda s: s.structure(4096).handle, "was never built", "src-11633 src-11586"),
    (SAVE, "src", lambda s: s.structure(4096).handle, "was never built", "src-04959"),
    (COPY, "src", lambda _: 12345, "is not a live VkAccelerationStructure", "src-parameter"),
    (COPY, "mode", lambda _: COMPACT, "without ALLOW_COMPACTION", "src-03411"),
    (COPY, "src", Setting.unbound, "not bound to memory", "buffer-03718"),
    (COPY, "dst", Setting.unbound, "not bound to memory", "buffer-03719"),
    (LOAD, "dst", Setting.unbound, "not bound to memory", "dst-11717"),
    (COPY, "dst", aliasing, "overlap in memory", "dst-07791"),
    (COPY, "dst", lambda s: s.structure(512).handle, "is too small: it has 512", "mode-12418"),
    (LOAD, "dst", lambda s: s.structure(512).handle, "is too small: it has 512", "dst-03746"),
    (SAVE, "dst", lambda _: [mmap.PAGESIZE], "0x1000 is not in", "03739 03732"),
    (LOAD, "src", lambda _: [mmap.PAGESIZE], "0x1000 is not in", "03742 03729"),
]


@pytest.mark.parametrize(("command", "member", "value", "pattern", "vuids"), CASES)
def test_bad_member(setting, command, member, value, pattern, vuids):
    setattr(setting.infos[command], member, value(setting))
    setting.assert_refused(command, pattern, vuids)


def test_device_blob_needs_room(bare):
    setting = Setting(bare, False)
    setting.infos[SAVE].dst.deviceAddress = setting.structure(1024).address
    setting.assert_refused(SAVE, "too small for the blob", "dst-03561")


def test_a_blob_that_is_not_aligned_works_with_a_warning(setting, capfd):
    gpu, on_host, expected = setting.gpu, setting.on_host, bytes(setting.blob.bytes)
    blob = gpu.buffer(len(expected) + 8)
    setting.infos[SAVE].dst.deviceAddress = setting.infos[LOAD].src.deviceAddress = blob.address + 8
    for command, vuids in ((SAVE, ("03740", "03751")), (LOAD, ("03743", "03750"))):
        execute(gpu, command, on_host, setting.infos[command])
        assert re.search(f"warning: .* not aligned .*{vuids[on_host]}]", capfd.readouterr().err)
    assert bytes(blob.bytes[8:]) == setting.target.serialize() == expected


def test_message_carries_the_debug_name(setting, capfd):
    blank = setting.structure(4096)
    kind = vk.OBJECT_TYPE_ACCELERATION_STRUCTURE_KHR
    name = new(
        "VkDebugUtilsObjectNameInfoEXT",
        objectType=kind,
        objectHandle=blank.handle,
        pObjectName="teapot",
    )
    setting.gpu.api.vkSetDebugUtilsObjectNameEXT(setting.gpu.device, name)
    setting.infos[SAVE].src = blank.handle
    setting.assert_refused(SAVE, '"teapot" was never built', "src-04959")
    assert setting.gpu.messages[0].objects == ["teapot"]
    assert '"teapot" was never built [VUID-' in capfd.readouterr().err


@pytest.mark.parametrize(("command", "vuid"), [(COPY, "03582"), (SAVE, "03584"), (LOAD, "03583")])
def test_host_feature_not_enabled(command, vuid, capfd):
    with Gpu(without=(*SLOW_FEATURES, "accelerationStructureHostCommands")) as gpu:
        setting = Setting(gpu, True)
        for _ in range(2):
            execute(gpu, command, True, setting.infos[command])
        assert command == SAVE or setting.target.serialize() == bytes(setting.blob.bytes)
    (line,) = capfd.readouterr().err.splitlines()
    assert re.search(f"warning: .*HostCommands feature is used, but is not enabled .*{vuid}]", line)


def test_deferred_operation_still_busy(bare):
    setting, api = Setting(bare, True), bare.api
    operation = bare.adopt(
        "DeferredOperationKHR",
        api.get("vkCreateDeferredOperationKHR", "uint64_t", bare.device, NULL),
    )
    api.vkCopyAccelerationStructureKHR(bare.device, operation, setting.infos[COPY])
    with refused(bare, "has not completed", "deferredOperation-03678"):
        api.vkCopyAccelerationStructureKHR(bare.device, operation, setting.infos[COPY])


@pytest.mark.parametrize("handle", ["stale", "zero", "top level"])
def test_handle_list_that_names_no_bottom_level(setting, handle):
    gpu, bottom = setting.gpu, built(setting.gpu, soup(4))
    top = top_level(gpu, setting.source, bottom)
    wrong = {"stale": bottom.address, "zero": 0, "top level": top.address}[handle]
    blob = gpu.buffer(
        relocated(
            top.serialize(), {setting.source.address: setting.source.address, bottom.address: wrong}
        )
    )
    gpu.destroy(bottom.handle)
    setting.infos[LOAD].src.deviceAddress = blob.address
    setting.assert_refused(
        LOAD, f"handle 1 in the blob .* is {wrong:#x}, where no bottom-level", "src-04960"
    )


def test_host_build_given_addresses_in_place_of_handles(bare):
    inputs = Build(bare, [Instances([Instance(built(bare, soup(4)))])], on_host=False)
    inputs.on_host, target = True, inputs.aim()
    with refused(bare, "instance 0 refers to .* not the handle of a built bottom", "pInfos-03779"):
        inputs.run(target)
    assert not any(target.buffer.bytes)


def test_build_into_a_target_too_small(bare, on_host):
    target = Structure(bare, 256, BOTTOM_LEVEL)
    with refused(bare, "is too small", "pInfos-10126"):
        built(bare, soup(100), on_host=on_host, target=target)
    assert not any(target.buffer.bytes)


@pytest.mark.parametrize(
    ("flags", "count", "pattern"),
    [(0, 10, "without ALLOW_UPDATE"), (ALLOW_UPDATE, 9, "other primitive counts")],
)
def test_update_that_does_not_fit_its_source(bare, flags, count, pattern, on_host):
    source = built(bare, soup(10), flags=flags)
    before = bytes(source.buffer.bytes)
    with refused(bare, pattern):
        built(bare, soup(count), flags=flags, on_host=on_host, target=source, source=source)
    assert bytes(source.buffer.bytes) == before


def test_counts_past_the_limits_are_refused_at_once(bare, on_host):
    inputs = Build(bare, [soup(1)], on_host=on_host)
    inputs.ranges[0].primitiveCount = 1 << 29
    with refused(bare, "536870912 triangles are more than the limit", "type-03795"):
        inputs.run()


FIRST_FRAME = """
    from pumice.tools.client.gpu import Gpu
    from pumice.tools.client.structures import CLONE, TOP_LEVEL, Structure, execute
    from support.scenes import downward
    from support.tracing import primitives

    gpu = Gpu()
    present, last = Structure(gpu, 4096, TOP_LEVEL), Structure(gpu, 4096, TOP_LEVEL)
    execute(gpu, "CopyAccelerationStructure", False, present.copy_info(last, CLONE))
    print(any(last.buffer.bytes), primitives(last, downward((0, 0))))
"""


def test_a_clone_of_a_top_level_before_its_first_build_stops_only_checked_mode():
    done = run_python(FIRST_FRAME)
    assert done.stdout == "False [None]\n"
    assert re.search("warning: .* was never built, so cloning it leaves .*src-11633", done.stderr)
    checked = run_python(FIRST_FRAME, code=1, PUMICE_CHECK=1)
    assert re.search("device lost .* was never built", checked.stderr)
