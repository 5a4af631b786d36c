"""Any Pillow pixel layout to 8-bit grey or RGB."""

import numpy as np
from PIL import Image

_BITS_PER_SAMPLE = 258
_PHOTOMETRIC = 262
_WHITE_IS_ZERO = 0


def to_grey_or_rgb(image: Image.Image) -> Image.Image:
    """Rescale deep samples, expand palettes, and blend transparency on white."""
    if image.mode.startswith(("I", "F")):
        return _rescale(image)
    if image.has_transparency_data:
        rgba = image.convert("RGBA")
        white = Image.new("RGB", image.size, "white")
        white.paste(rgba, mask=rgba)
        return white
    return image if image.mode in ("L", "RGB") else image.convert("RGB")


def _rescale(image: Image.Image) -> Image.Image:
    # Pillow's own conversion clips at 255, which turns a 16-bit photo white.
    samples = np.asarray(image)
    tags = getattr(image, "tag_v2", {})
    values = np.nan_to_num(samples.astype(np.float32), copy=False, posinf=0, neginf=0)
    values -= min(float(values.min()), 0)
    if image.mode == "F":
        white = 1 if values.max() <= 1 else 255
    else:
        white = 2 ** min(tags.get(_BITS_PER_SAMPLE, (16,))[0], 16) - 1
    values *= 255 / max(white, float(values.max()))
    if image.mode != "F" and tags.get(_PHOTOMETRIC) == _WHITE_IS_ZERO:
        values = 255 - values
    if "transparency" in image.info:
        values[samples == image.info["transparency"]] = 255
    return Image.fromarray(np.rint(values).astype(np.uint8))
