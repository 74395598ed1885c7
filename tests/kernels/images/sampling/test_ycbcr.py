"""Y'CbCr images: colours that were encoded by the ITU's formulas come back."""

import numpy as np
import pytest

from pumice.shim import vk
from pumice.tools.client.api import VulkanFailure, new, new_array
from support.images import GENERAL, Picture
from support.shaders import array_blocks, compute_shader, run_shader

MIDPOINT, COSITED = vk.CHROMA_LOCATION_MIDPOINT, vk.CHROMA_LOCATION_COSITED_EVEN
LUMA = {
    "601": (0.299, 0.587, 0.114),
    "709": (0.2126, 0.7152, 0.0722),
    "2020": (0.2627, 0.678, 0.0593),
}
SIZE = 16


def colours(x, y):
    """Ramps, which a linear filter reproduces wherever their samples lie."""
    return np.stack([x / SIZE, 1 - y / SIZE, (x + y) / (2 * SIZE)], -1)


def encoded(x, y, model, narrow, bits):
    rgb, (of_red, _, of_blue), top = colours(*np.meshgrid(x, y)), LUMA[model], 2**bits - 1
    luma = rgb @ LUMA[model]
    chroma = [(rgb[..., 2] - luma) / (2 - 2 * of_blue), (rgb[..., 0] - luma) / (2 - 2 * of_red)]
    if narrow:
        codes = np.array([219 * luma + 16, *(224 * each + 128 for each in chroma)]) * 2 ** (
            bits - 8
        )
    else:
        codes = np.array([top * luma, *(top * each + 2 ** (bits - 1) for each in chroma)])
    codes = np.rint(codes).astype("u1" if bits == 8 else "u2")
    return codes << -bits % 8


@pytest.mark.parametrize(
    ("name", "bits", "model", "narrow", "location"),
    [
        ("G8_B8R8_2PLANE_420_UNORM", 8, "709", True, COSITED),
        ("G8_B8_R8_3PLANE_420_UNORM", 8, "601", False, MIDPOINT),
        ("G10X6_B10X6R10X6_2PLANE_422_UNORM_3PACK16", 10, "2020", True, COSITED),
        ("G16_B16_R16_3PLANE_444_UNORM", 16, "709", False, COSITED),
    ],
)
def test_conversion(bare, monkeypatch, name, bits, model, narrow, location):
    conversion = bare.create(
        "SamplerYcbcrConversion",
        format=getattr(vk, f"FORMAT_{name}"),
        ycbcrModel=getattr(vk, f"SAMPLER_YCBCR_MODEL_CONVERSION_YCBCR_{model}"),
        ycbcrRange=narrow,
        xChromaOffset=location,
        yChromaOffset=location,
        chromaFilter=vk.FILTER_LINEAR,
    )
    converted = new("VkSamplerYcbcrConversionInfo", conversion=conversion)
    picture, centres = Picture(bare, name, (SIZE, SIZE), pNext=converted), np.arange(SIZE) + 0.5
    halved = centres[::2] + (0.5 if location == MIDPOINT else 0)
    across, down = (centres if "444" in name else halved), (halved if "420" in name else centres)
    luma, (_, *chroma) = (
        encoded(centres, centres, model, narrow, bits)[0],
        encoded(across, down, model, narrow, bits),
    )
    for index, plane in enumerate([luma, *(chroma if "3PLANE" in name else [np.dstack(chroma)])]):
        region = new(
            "VkBufferImageCopy",
            imageSubresource=(vk.IMAGE_ASPECT_PLANE_0_BIT << index, 0, 0, 1),
            imageExtent=(plane.shape[1], plane.shape[0], 1),
        )
        with bare.commands() as commands:
            bare.api.vkCmdCopyBufferToImage(
                commands, bare.buffer(plane).handle, picture.handle, GENERAL, 1, region
            )
    sampled = picture.sampled(
        pNext=converted, magFilter=1, minFilter=1, addressModeU=2, addressModeV=2
    )
    make_immutable(bare, monkeypatch, sampled)
    points = np.random.default_rng(0).uniform(2, SIZE - 2, (64, 4)).astype("f4")
    declarations = array_blocks("vec4") + "layout(binding = 1) uniform sampler2D image;"
    code = compute_shader(f"a[i] = textureLod(image, a[i].xy / {SIZE}, 0.0);", declarations)
    (found,) = run_shader(bare, code, points, others=[sampled])
    np.testing.assert_allclose(found[:, :3], colours(*points.T[:2]), atol=max(2 / 2**bits, 3e-4))
    assert (found[:, 3] == 1).all()


def make_immutable(gpu, monkeypatch, sampled):
    """A sampler with a conversion must be part of the layout."""
    create, ((sampler, *_),) = gpu.create, sampled.members["pImageInfo"]

    def with_sampler(kind, **members):
        if kind == "DescriptorSetLayout":
            members["pBindings"][1]["pImmutableSamplers"] = new_array("uint64_t", [sampler])
        return create(kind, **members)

    monkeypatch.setattr(gpu, "create", with_sampler)


def test_a_conversion_needs_a_format_with_chroma(bare):
    with pytest.raises(VulkanFailure):
        bare.create("SamplerYcbcrConversion", format=vk.FORMAT_R8_UNORM)
    assert "no chroma planes" in bare.messages[0].text
