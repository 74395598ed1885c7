"""Sampler Y'CbCr conversions."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ...kernels.images.views import ONE, ZERO, View
from ...shim import vk
from ...shim.structs import VkComponentMapping, VkSamplerYcbcrConversionCreateInfo
from ..devices.device import Device, DeviceChild
from ..devices.formats import CHROMA_SHIFTS, FORMAT_PLANES
from ..runtime.dispatch import destroys, entry
from ..runtime.errors import Misuse

if TYPE_CHECKING:
    from ...kernels.images.sampling.ycbcr import Conversion

Colour = Sequence[float]

_RED, _GREEN, _BLUE = range(3)  # which hold Cr, Y' and Cb
# The share of red and of blue in luma.
_LUMA = {
    vk.SAMPLER_YCBCR_MODEL_CONVERSION_YCBCR_601: (0.299, 0.114),
    vk.SAMPLER_YCBCR_MODEL_CONVERSION_YCBCR_709: (0.2126, 0.0722),
    vk.SAMPLER_YCBCR_MODEL_CONVERSION_YCBCR_2020: (0.2627, 0.0593),
}
# The components in each plane, by the number of planes.
_CONTENTS = {2: ((_GREEN,), (_BLUE, _RED)), 3: ((_GREEN,), (_BLUE,), (_RED,))}


def swizzle_of(mapping: VkComponentMapping) -> tuple[int, ...]:
    """Indices into the four components, followed by zero and one."""
    choices = enumerate((mapping.r, mapping.g, mapping.b, mapping.a))
    return tuple((own, ZERO, ONE, 0, 1, 2, 3)[choice] for own, choice in choices)


class SamplerYcbcrConversion(DeviceChild):
    def __init__(self, device: Device, info: VkSamplerYcbcrConversionCreateInfo) -> None:
        if info.format not in CHROMA_SHIFTS:
            vuid = "VkSamplerYcbcrConversionCreateInfo-format-01650"
            raise Misuse(vuid, f"format {info.format} has no chroma planes")
        self.bits = FORMAT_PLANES[info.format][0].channels[0].bits
        self.model, self.swizzle = info.ycbcrModel, swizzle_of(info.components)
        self.is_narrow = info.ycbcrRange == vk.SAMPLER_YCBCR_RANGE_ITU_NARROW
        places = zip(
            CHROMA_SHIFTS[info.format], (info.xChromaOffset, info.yChromaOffset), strict=True
        )
        # Under a nearest filter, chroma may be taken to lie midway.
        self.cosited = [
            bool(halved and info.chromaFilter and place == vk.CHROMA_LOCATION_COSITED_EVEN)
            for halved, place in places
        ]
        super().__init__(device)

    def _expanded(self, value: float, is_luma: bool) -> float:
        top, step = 2**self.bits - 1, 2 ** (self.bits - 8)
        if not self.is_narrow:
            return value if is_luma else value - 128 * step / top
        start, span = (16, 219) if is_luma else (128, 224)
        return float(value * top / step - start) / span

    def _converted(self, texel: Colour) -> Colour:
        """Of red, green and blue as they are stored."""
        *colour, alpha = ((*texel, 1, 0, 1)[index] for index in self.swizzle)
        if self.model == vk.SAMPLER_YCBCR_MODEL_CONVERSION_RGB_IDENTITY:
            return *colour, alpha
        cr, luma, cb = (self._expanded(value, at == _GREEN) for at, value in enumerate(colour))
        if self.model not in _LUMA:
            return cr, luma, cb, alpha
        of_red, of_blue = _LUMA[self.model]
        red, blue = luma + 2 * (1 - of_red) * cr, luma + 2 * (1 - of_blue) * cb
        return red, (luma - of_red * red - of_blue * blue) / (1 - of_red - of_blue), blue, alpha

    def for_planes(self, planes: Sequence[View]) -> "Conversion":
        from ...kernels.images.sampling.ycbcr import Conversion

        black = self._converted((0, 0, 0))
        conversion = Conversion.new(count=len(planes), constants=tuple(black))
        for index, components in enumerate(_CONTENTS[len(planes)]):
            plane = conversion.planes[index]
            plane.image = planes[index]
            for axis, cosited in enumerate(self.cosited):
                plane.shift[axis] = 0.5 / planes[0].extent[axis] if index and cosited else 0
            for channel, component in enumerate(components):
                pure = self._converted([each == component for each in range(3)])
                for at in range(4):
                    plane.weights[4 * channel + at] = pure[at] - black[at]
        return conversion


destroys("vkDestroySamplerYcbcrConversion")


@entry
def vkCreateSamplerYcbcrConversion(
    device: Device, info: VkSamplerYcbcrConversionCreateInfo
) -> SamplerYcbcrConversion:
    return SamplerYcbcrConversion(device, info)
