"""Resize the file of a photo or of a mask. These functions decode, so they are called in the scoring process."""

import re
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from PIL import Image, ImageSequence

from qa_udfs.curation.exports.resizing.geometry import Geometry, Transform
from qa_udfs.imaging.decode import reading
from qa_udfs.imaging.encode import DEEP_FORMATS, PLUGINS, encode, encode_frames
from qa_udfs.imaging.pillow import pillow_image, raster_of
from qa_udfs.imaging.raster import Raster, Request
from qa_udfs.imaging.resample import REDUCING_GAP, Size, is_srgb, shrunk_photo, shrunk_size, upright_view
from qa_udfs.imaging.status import FULL_SCALE, Limits
from qa_udfs.inputs.attachments.mask_pixels import Pixels
from qa_udfs.inputs.attachments.words import WORDS, Sign, has_mask_word

RAW = "camera raw"  # it cannot be written, and becomes a JPEG
_MAP_WORD = re.compile(f"(?<![a-z])({WORDS[Sign.ENDING]}|{WORDS[Sign.SHADED_MAP]})(?![a-z])")
_SUBFILE_TYPE, _NO_PAGE = 254, 5  # a TIFF's tag, and its bits for a reduced copy and for a transparency mask
_UNREDUCED = FULL_SCALE - 1  # which does not ask for grey


class Picture(NamedTuple):
    data: bytes | None  # None if the file needs no change
    geometry: Geometry
    format: str  # of the original
    is_mask: bool = False


class Role(NamedTuple):
    """What makes a file more than an image in its own right."""

    ending: str  # what it is called in the sample that it belongs to
    has_row: bool = False
    of: Geometry | None = None  # that sample's image


def resize_picture(data: bytes, short_side: int, limits: Limits, role: Role | None = None) -> Picture:
    """The file in its own format, whatever its name says. Only one with a `role` can be a mask. Raises PhotoError."""
    is_mask = role is not None and _is_mask(data, role)
    with reading(data, _UNREDUCED if is_mask else round(REDUCING_GAP * short_side), limits) as (raster, request):
        geometry, format = _geometry(request, short_side), request.header.format or ""
        if is_mask:
            assert role
            transform = _mask_transform(geometry, role.of)
            is_same = transform == (geometry.size, geometry.size, 1) and geometry.orientation == 1
            return Picture(None if is_same else _mask(data, raster, request, transform), geometry, format, is_mask)
        is_same = geometry.is_unchanged and is_srgb(raster)
        return Picture(None if is_same else _photo(data, raster, request, geometry), geometry, format)


def measure_picture(data: bytes, short_side: int, limits: Limits) -> Geometry:
    with reading(data, 1, limits) as (_, request):
        return _geometry(request, short_side)


def measure_segments(data: bytes, image: Geometry, limits: Limits) -> dict[int, dict[str, Any]]:
    """By id, the `area` and `bbox` of each segment of a panoptic PNG once it is resized."""
    from scipy.ndimage import find_objects

    with reading(data, _UNREDUCED, limits) as (raster, request):
        transform = _mask_transform(_geometry(request, image.short_side), image)
        colours = np.atleast_3d(transform.mask(upright_view(raster.samples, raster.orientation)))[..., :3]
        codes = colours @ 256 ** np.arange(colours.shape[2])
        ids, areas = np.unique(codes, return_counts=True)
        boxes = find_objects(np.searchsorted(ids, codes) + 1)
    return {
        id: {"area": area, "bbox": [across.start, down.start, across.stop - across.start, down.stop - down.start]}
        for id, area, (down, across) in zip(ids.tolist(), areas.tolist(), boxes, strict=True)
    }


def _geometry(request: Request, short_side: int) -> Geometry:
    return Geometry((request.header.width or 0, request.header.height or 0), short_side, request.orientation)


def _mask_transform(own: Geometry, image: Geometry | None) -> Transform:
    return (image or own).mask_transform(own.size, is_upright=own.orientation > 1)


def _is_mask(data: bytes, role: Role) -> bool:
    """The plainer its name, the less its pixels must show. The `target` or `gt` of a pair is often a photo."""
    is_map = bool(_MAP_WORD.search(role.ending.lower()))
    if is_map and not role.has_row:
        return True
    if (pixels := Pixels.decode(data)) is None:
        return is_map
    if is_map or (has_mask_word(role.ending) and not (pixels.is_deep and "target" in role.ending)):
        return pixels.may_be_mask()
    has_classes = pixels.is_flat or (pixels.may_be_mask() and not pixels.is_deep and not role.has_row)
    return has_classes and not pixels.is_on_white


def _photo(data: bytes, first: Raster, request: Request, geometry: Geometry) -> bytes:
    format = request.header.format or ""
    lossless = format == "webp" and _is_lossless_webp(data)
    frames, durations, options = list[Image.Image](), [], {}
    if _has_frames(data, format):
        with pillow_image(data, PLUGINS[format]) as image:
            options = {"loop": image.info["loop"]} if "loop" in image.info else {}
            for frame in filter(_is_page, ImageSequence.Iterator(image)):
                raster = raster_of(frame, own := replace(request))
                whole: Size = _geometry(own, 0).size
                raster = raster if format == "tiff" else replace(raster, profile=first.profile)
                size, keep_depth = shrunk_size(whole, geometry.short_side), raster.samples.ndim == 2
                frames.append(_as_image(shrunk_photo(raster, whole, size, keep_depth=keep_depth)))
                durations.append(frame.info.get("duration", 0))
    if len(frames) > 1:
        return encode_frames(frames, format, lossless=lossless, duration=durations, **options)
    samples = shrunk_photo(first, geometry.size, geometry.new_size, keep_depth=format in DEEP_FORMATS)
    return encode(samples, "jpeg" if format == RAW else format, lossless=lossless)


def _mask(data: bytes, raster: Raster, request: Request, transform: Transform) -> bytes:
    """Its values are classes or measurements, so no colour profile applies."""
    format = request.header.format or ""
    if format in ("png", "gif", "tiff", "bmp") and (kept := _indexed_mask(data, format, raster, transform)):
        return kept
    return encode(transform.mask(upright_view(raster.samples, raster.orientation)), format, lossless=True)


def _indexed_mask(data: bytes, format: str, raster: Raster, transform: Transform) -> bytes | None:
    """Through Pillow, which keeps what our readers expand or leave out: a palette, single bits, a colour key, pages."""
    with suppress(SyntaxError), pillow_image(data, PLUGINS[format]) as image:
        is_plain = image.mode not in ("P", "1") and "transparency" not in image.info
        if is_plain and not raster.white_is_zero and not _has_frames(data, format):
            return None
        options = {name: image.info[name] for name in ("transparency",) if name in image.info}
        options |= {"bits": data[24]} if format == "png" and image.mode == "P" else {}
        frames = []
        for frame in filter(_is_page, ImageSequence.Iterator(image)):
            values = upright_view(np.asarray(frame), 1 if format == "tiff" else raster.orientation)  # Pillow turns TIFF
            frames.append(_as_image(transform.mask(values)))
            if frame.mode == "P":
                frames[-1].putpalette(frame.getpalette() or [])
        return encode_frames(frames, format, lossless=True, **options)
    return None


def _has_frames(data: bytes, format: str) -> bool:
    """Whether it is an animation, or has several pages."""
    if format in ("gif", "webp", "avif", "tiff") or (format == "png" and b"acTL" in data[: data.find(b"IDAT")]):
        with suppress(SyntaxError, OSError, ValueError), pillow_image(data, PLUGINS[format]) as image:
            return getattr(image, "is_animated", False)
    return False


def _is_page(frame: Image.Image) -> bool:
    return not getattr(frame, "tag_v2", {}).get(_SUBFILE_TYPE, 0) & _NO_PAGE


def _is_lossless_webp(data: bytes) -> bool:
    first = re.search(rb"VP8L....\x2f|VP8 .{7}\x9d\x01\x2a", data, re.DOTALL)
    return bool(first and first[0].startswith(b"VP8L"))


def _as_image(samples: np.ndarray) -> Image.Image:
    return Image.fromarray(samples[..., 0] if samples.shape[2:] == (1,) else samples)
