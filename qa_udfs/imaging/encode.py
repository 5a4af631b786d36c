"""Write samples in a format that we read: without loss if the format allows it, and else at a high quality."""

import io
from typing import Any

import cv2
import numpy as np
import simplejpeg
from PIL import Image

# The formats that are written with more than 8 bits a sample, if they were read so.
DEEP_FORMATS = ("png", "tiff", "ppm", "jpeg2000", "jpeg xl")
PLUGINS = {"png": "PNG", "gif": "GIF", "webp": "WEBP", "avif": "AVIF", "tiff": "TIFF", "bmp": "BMP", "heic": "HEIF"}
JPEG_QUALITY = 95
_QUALITY = 90  # of WebP, AVIF and HEIC
_PNG_LEVEL = 4  # zlib's default takes twice as long on photos, and saves a few percent


def encode(samples: np.ndarray, format: str, *, lossless: bool = False) -> bytes:
    """`samples` are grey or RGB, and then perhaps alpha. `lossless` asks a lossy format for the best that it has."""
    samples = np.atleast_3d(samples)
    bands, plain = samples.shape[2], samples[..., 0] if samples.shape[2] == 1 else samples
    if format == "jpeg":  # the colours of a shrunk photo are as sharp as its luma, so they are not subsampled
        colours, sampling = ("GRAY", "Gray") if bands == 1 else ("RGB", "444")
        return simplejpeg.encode_jpeg(samples, 100 if lossless else JPEG_QUALITY, colours, sampling, fastdct=False)
    if format == "ppm" or (format == "bmp" and bands == 4):  # Pillow writes neither 16-bit colour nor a BMP's alpha
        ordered = samples[..., [2, 1, 0, 3][:bands]] if bands > 2 else plain
        return cv2.imencode(".bmp" if format == "bmp" else ".pnm", ordered)[1].tobytes()
    if format not in DEEP_FORMATS:
        return encode_frames([Image.fromarray(plain)], format, lossless=lossless)

    import imagecodecs
    import tifffile

    if format == "png":
        return bytes(imagecodecs.png_encode(plain, level=_PNG_LEVEL))
    if format == "jpeg2000":
        return bytes(imagecodecs.jpeg2k_encode(plain, codecformat="jp2", reversible=True))
    if format == "jpeg xl":
        return bytes(imagecodecs.jpegxl_encode(plain, lossless=True, effort=3, numthreads=1))
    kind: dict[str, Any] = {"photometric": "rgb" if bands > 2 else "minisblack"}
    kind |= {} if bands % 2 else {"extrasamples": ["unassalpha"], "planarconfig": "contig"}
    tifffile.imwrite(file := io.BytesIO(), plain, compression="zlib", metadata=None, maxworkers=1, **kind)
    return file.getvalue()


def encode_frames(frames: list[Image.Image], format: str, *, lossless: bool, **options: Any) -> bytes:
    """One picture, an animation or the pages of a TIFF, through Pillow. `options` are those of its plugin."""
    if format == "gif":
        frames = [_with_hard_edges(each) if each.mode in ("RGBA", "LA") else each for each in frames]
    sampling = "4:0:0" if frames[0].mode in ("L", "LA") else "4:4:4"
    settings: dict[str, dict[str, Any]] = {
        "gif": {"optimize": False, "disposal": 2},  # optimising would renumber the palette
        "tiff": {"compression": "tiff_adobe_deflate"},
        "webp": {"lossless": lossless, "quality": _QUALITY, "exact": lossless},
        "avif": {"quality": 100 if lossless else _QUALITY, "subsampling": sampling, "max_threads": 1, "speed": 8},
        "heic": {"quality": -1 if lossless else _QUALITY},
    }
    options |= settings.get(format, {}) | ({"save_all": True, "append_images": frames[1:]} if frames[1:] else {})
    frames[0].save(file := io.BytesIO(), PLUGINS[format], **options)
    return file.getvalue()


def _with_hard_edges(frame: Image.Image) -> Image.Image:
    """A GIF's pixel is opaque or clear. The clear ones get the last entry of the palette."""
    indexed = frame.convert("RGB").quantize(255)
    if (clear := frame.getchannel("A").point(lambda alpha: 255 * (alpha < 128))).getbbox():
        indexed.putpalette([*(indexed.getpalette() or ()), *bytes(768)][:768])
        indexed.paste(255, mask=clear)
        indexed.info["transparency"] = 255
    return indexed
