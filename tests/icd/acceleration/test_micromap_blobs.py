"""Serialized micromaps, and the bottom levels that refer to them."""

import struct
from itertools import permutations
from pathlib import Path

import pytest

from pumice.shim import vk
from pumice.tools.client.api import new
from pumice.tools.client.gpu import Gpu
from pumice.tools.client.micromaps import (
    EXT_MICROMAPS,
    KHR_MICROMAPS,
    ExtMicromap,
    KhrMicromap,
    Opacity,
    build_micromap,
    micromap_type,
)
from pumice.tools.client.structures import (
    ALLOW_COMPACTION,
    ALLOW_UPDATE,
    BOTTOM_LEVEL,
    COMPACT,
    TOP_LEVEL,
    Structure,
    deserialize,
    handles_in,
    relocated,
    size_in,
    top_level,
)
from support.blobs import checksum, patched
from support.errors import refused
from support.micromaps import MAY_DISABLE, UNKNOWN, assert_states, assorted, row
from support.processes import run_python
from support.tracing import built

COUNT = len(assorted())
STATES = [*assorted(), UNKNOWN]
RELEASED = Path(__file__).parents[2] / "released" / "micromaps-2"
NAMES = ("micromap", "bottom", "top")


def scene(gpu, flags=0):
    """A micromap, a bottom level with it and a geometry without, and a top level."""
    micromap = build_micromap(gpu, assorted()).copy(COMPACT)
    geometries = row(COUNT, Opacity(micromap)), row(1, None, COUNT)
    bottom = built(gpu, *geometries, flags=ALLOW_COMPACTION | flags).copy(COMPACT)
    return micromap, bottom, top_level(gpu, bottom)


def load(gpu, blobs, order=(0, 1, 2)):
    sizes = list(map(size_in, blobs))
    targets = (
        micromap_type(gpu)(gpu, sizes[0]),
        Structure(gpu, sizes[1], BOTTOM_LEVEL),
        Structure(gpu, sizes[2], TOP_LEVEL),
    )
    for index in order:
        moves = dict.fromkeys(handles_in(blobs[index]), targets[index - 1].address)
        targets[index].load(relocated(blobs[index], moves))
    return targets[2]


def test_the_khr_header_lists_micromaps_in_a_block(khr):
    micromap, bottom, top = scene(khr)
    blob = bottom.serialize()
    expected = len(blob), bottom.size, 0xFFFFFFFF_00000001, 0, 0, 2, micromap.address, 0
    assert struct.unpack_from("=3Q2I3Q", blob, 32) == expected
    assert struct.unpack("=Q", blob[-8:]) == (checksum(blob[88:-8]),)
    plain = built(khr, row(1, None)).serialize()
    assert struct.unpack_from("=Q", plain, 48) == (0xFFFFFFFF_00000000,)
    assert_states(deserialize(khr, plain), [UNKNOWN])
    assert struct.unpack_from("=2Q", top.serialize(), 48) == (1, bottom.address)


def test_without_the_khr_extension_a_bottom_level_counts_no_handles(ext):
    assert struct.unpack_from("=Q", scene(ext)[1].serialize(), 48) == (0,)


@pytest.mark.parametrize("flag", ["", "UPDATE_BIT_KHR", "DATA_UPDATE_BIT_EXT"])
@pytest.mark.parametrize("micromap_first", [False, True])
def test_in_the_ext_form_an_update_brings_the_loaded_micromap(ext, on_host, flag, micromap_first):
    flags = ALLOW_UPDATE
    if flag:
        flags |= getattr(vk, f"BUILD_ACCELERATION_STRUCTURE_ALLOW_OPACITY_MICROMAP_{flag}")
    old = build_micromap(ext, assorted())
    blob, states = built(ext, row(COUNT, Opacity(old)), flags=flags).serialize(), old.serialize()
    micromap = ExtMicromap(ext, old.size)
    ext.destroy(old.handle)
    if micromap_first:
        micromap.load(states, on_host=on_host)
    bottom = deserialize(ext, blob, on_host=on_host)
    assert_states(bottom, [UNKNOWN] * COUNT)
    bottom = deserialize(ext, bottom.serialize(on_host=on_host))
    if not micromap_first:
        micromap.load(states, on_host=on_host)
    update = {"flags": flags, "on_host": on_host, "target": bottom, "source": bottom}
    assert_states(built(ext, row(COUNT, Opacity(micromap)), **update), assorted())
    assert ext.messages == []


def test_only_the_khr_form_alone_must_relocate_its_own_blobs(ext, khr):
    with Gpu(also=KHR_MICROMAPS | EXT_MICROMAPS) as both:
        for writer, reader in ((ext, khr), (khr, ext), (khr, both)):
            blob = scene(writer, MAY_DISABLE)[1].serialize()
            assert_states(deserialize(reader, blob), [UNKNOWN] * len(STATES))


def test_every_order_of_loading(mapping):
    originals = scene(mapping)
    blobs = [each.serialize() for each in originals]
    for each in originals:
        each.destroy()
    for order in permutations(range(3)):
        assert_states(load(mapping, blobs, order), STATES)


def test_until_its_micromap_is_loaded_a_triangle_is_unknown(khr):
    top = load(khr, [each.serialize() for each in scene(khr, MAY_DISABLE)], order=(2, 1))
    assert_states(top, [UNKNOWN] * len(STATES))


def test_blobs_from_another_process_and_form(tmp_path, khr):
    script = """
        import sys
        from pathlib import Path
        sys.path.insert(0, sys.argv[2])
        from support.micromaps import open_gpu
        from test_micromap_blobs import NAMES, scene

        for name, each in zip(NAMES, scene(open_gpu("EXT"))):
            Path(sys.argv[1], name).write_bytes(each.serialize(on_host=True))
    """
    run_python(script, tmp_path, Path(__file__).parent)
    assert_states(load(khr, [(tmp_path / name).read_bytes() for name in NAMES]), STATES)


def released(*names):
    return [(RELEASED / f"{name}.blob").read_bytes() for name in names]


@pytest.mark.parametrize("micromap", ["micromap", "micromap-as-built"])
def test_the_blobs_of_a_release_still_load(mapping, micromap):
    assert_states(load(mapping, released(micromap, "bottom", "top")), STATES)


def test_a_released_micromap_still_compacts_to_the_same_bytes(mapping):
    as_built, compacted = released("micromap-as-built", "micromap")
    micromap = micromap_type(mapping)(mapping, size_in(as_built))
    micromap.load(as_built)
    assert micromap.copy(COMPACT).serialize()[32:] == compacted[32:]


def test_a_change_to_any_byte_of_the_identity_is_incompatible(ext):
    def answer(data):
        info = new("VkMicromapVersionInfoEXT", pVersionData=data)
        return ext.api.get("vkGetDeviceMicromapCompatibilityEXT", "uint32_t", ext.device, info)

    blob = build_micromap(ext, assorted()).serialize()
    assert answer(blob) == vk.ACCELERATION_STRUCTURE_COMPATIBILITY_COMPATIBLE_KHR
    assert all(answer(blob[:at] + bytes([blob[at] ^ 64]) + blob[at + 1 :]) for at in range(32))


def test_a_change_to_any_byte_is_refused_and_leaves_an_empty_micromap(ext):
    blob = build_micromap(ext, assorted()).serialize()
    target = ExtMicromap(ext, size_in(blob)).load(blob)
    bottom = built(ext, row(COUNT, Opacity(target)), flags=MAY_DISABLE)
    for at in range(len(blob)):
        with refused(ext, "the blob for VkMicromap"):
            target.load(blob[:at] + bytes([blob[at] ^ 16]) + blob[at + 1 :], on_host=True)
    assert size_in(target.serialize()) == 128
    assert_states(bottom, [UNKNOWN] * COUNT)


@pytest.mark.parametrize(
    ("offset", "layout", "value", "pattern"),
    [
        (12, "I", 32, "unknown kind or an impossible count"),
        (20, "I", COUNT + 1, "do not add up to its size"),
        (128, "B", 3, "impossible format"),
        (128, "B", 16 << 2 | 1, "impossible format or subdivision level"),
        (128, "B", 0, "impossible format"),
        (129, "B", 0, "not where those before them end"),
        (128 + 8 * (COUNT - 1), "B", 5 << 2 | 2, "do not add up to the sizes"),
        (64, "Q", 136, "do not add up to the sizes"),
    ],
)
def test_a_forged_micromap_is_refused(mapping, offset, layout, value, pattern):
    blob = patched(build_micromap(mapping, assorted()).serialize(), offset, layout, value)
    with refused(mapping, f"is damaged: .*{pattern}"):
        micromap_type(mapping)(mapping, size_in(blob)).load(blob)


def test_a_change_to_any_byte_of_a_block_is_refused(khr):
    blob = scene(khr)[1].serialize()
    target = Structure(khr, size_in(blob), BOTTOM_LEVEL)
    for at in range(32, 88):
        with refused(khr, "the blob|too small"):
            target.load(blob[:at] + bytes([blob[at] ^ 1]) + blob[at + 1 :], on_host=True)


@pytest.mark.parametrize("wrong", ["stale", "bottom level"])
def test_an_address_that_names_no_micromap_touches_nothing(khr, wrong):
    micromap, bottom, _ = scene(khr)
    moves = {micromap.address: micromap.address if wrong == "stale" else bottom.address}
    blob = relocated(bottom.serialize(), moves)
    target = Structure(khr, size_in(blob), BOTTOM_LEVEL)
    khr.destroy(micromap.handle)
    with refused(khr, "handle 0 in the blob .* where no micromap lies", "dst-11585"):
        target.load(blob)
    assert not any(target.buffer.bytes)


def test_a_blob_of_the_other_kind_is_refused(khr):
    micromap, bottom = (
        build_micromap(khr, assorted()).serialize(),
        built(khr, row(1, None)).serialize(),
    )
    with refused(khr, "holds a micromap, and not an acceleration structure"):
        deserialize(khr, micromap, on_host=True)
    with refused(khr, "holds an acceleration structure, and not a micromap"):
        KhrMicromap(khr, size_in(bottom)).load(bottom)


def test_mutants_with_good_checksums_do_no_harm():
    script = "from support.micromap_fuzzer import fuzz; print(min(fuzz(1000, seed=0).values()))"
    assert int(run_python(script, PUMICE_LOG="quiet").stdout) > 100
