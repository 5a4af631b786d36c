import struct
import sys
import zlib

import cv2
import numpy as np
import pillow_heif
import pytest
import simplejpeg
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, ImageFile, ImageOps

from qa_udfs.imaging import heif
from qa_udfs.imaging.decode import decode, from_array
from qa_udfs.imaging.status import Header, Limits, PhotoError
from tests.imaging.specimens import failure, tiff
from tests.photos import crop, encode, grey, scenes

pillow_heif.register_heif_opener()

RGB = crop()
IMAGE = Image.fromarray(RGB)
GREY = np.dstack([grey(RGB)] * 3)
DEEP = grey(RGB).astype(np.uint16) * 257
OTHER = Image.fromarray(crop(1))
PALETTE = IMAGE.quantize(64)
ALPHA = np.tile(np.linspace(0, 255, 96).astype(np.uint8), (64, 1))
BEST_JPEG = {"quality": 100, "subsampling": 0}


def on_white(rgb, alpha):
    return rgb * (alpha[..., None] / 255) + 255 - alpha[..., None]


def ycck():
    inverted_inks = np.ascontiguousarray(255 - np.asarray(IMAGE.convert("CMYK")))
    data = simplejpeg.encode_jpeg(inverted_inks, 100, "CMYK", "444")
    assert simplejpeg.decode_jpeg_header(data)[2] == "YCCK"
    return data


# bytes, format, the clean twin, and the mean error that the format's own loss allows
FORMS = {
    "jpeg": (encode(RGB, "JPEG", **BEST_JPEG), "jpeg", RGB, 1),
    "progressive": (encode(RGB, "JPEG", progressive=True, **BEST_JPEG), "jpeg", RGB, 1),
    "grey jpeg": (encode(grey(RGB), "JPEG", quality=100), "jpeg", GREY, 1),
    "cmyk": (encode(IMAGE.convert("CMYK"), "JPEG", **BEST_JPEG), "jpeg", RGB, 1),
    "ycck": (ycck(), "jpeg", RGB, 1),
    "mpo": (encode(RGB, "MPO", save_all=True, append_images=[OTHER], **BEST_JPEG), "jpeg", RGB, 1),
    "zero-padded jpeg": (encode(RGB, "JPEG", **BEST_JPEG)[:-2] + bytes(500) + b"\xff\xd9", "jpeg", RGB, 1),
    "stray bytes": (encode(RGB, "JPEG", **BEST_JPEG)[:-2] + b"\1" * 20 + b"\xff\xd9", "jpeg", RGB, 1),
    "png": (encode(RGB), "png", RGB, 0),
    "webp": (encode(RGB, "WEBP", lossless=True), "webp", RGB, 0),
    "bmp": (encode(RGB, "BMP"), "bmp", RGB, 0),
    "tiff": (encode(RGB, "TIFF", compression="tiff_lzw"), "tiff", RGB, 0),
    "ppm": (encode(RGB, "PPM"), "ppm", RGB, 0),
    "avif": (encode(RGB, "AVIF", quality=100, subsampling="4:4:4"), "avif", RGB, 1),
    "heic": (encode(RGB, "HEIF", quality=-1, chroma=444), "heic", RGB, 1),
    "jp2": (encode(RGB, "JPEG2000"), "jpeg2000", RGB, 0),
    "j2k": (encode(RGB, "JPEG2000", no_jp2=True), "jpeg2000", RGB, 0),
    "gif": (encode(PALETTE, "GIF"), "gif", PALETTE.convert("RGB"), 0),
    "palette": (encode(PALETTE), "png", PALETTE.convert("RGB"), 0),
    "1-bit": (encode(IMAGE.convert("1")), "png", IMAGE.convert("1").convert("RGB"), 0),
    "16-bit png": (encode(DEEP), "png", GREY, 0),
    "16-bit rgb png": (cv2.imencode(".png", RGB[..., ::-1].astype(np.uint16) * 257)[1].tobytes(), "png", RGB, 0),
    "16-bit little": (tiff(DEEP, byteorder="<"), "tiff", GREY, 0),
    "16-bit big": (tiff(DEEP - DEEP % 2, byteorder=">"), "tiff", GREY, 0),
    "16-bit rgb big": (tiff(RGB.astype(np.uint16) * 256 + 128, byteorder=">"), "tiff", RGB, 0),
    "dark 16-bit": (encode(DEEP // 257), "png", GREY / 257, 0.5),
    "float": (tiff(grey(RGB).astype(np.float32) / 255), "tiff", GREY, 0),
    "alpha": (encode(np.dstack([RGB, ALPHA])), "png", on_white(RGB, ALPHA), 0.5),
    "grey alpha": (encode(np.dstack([grey(RGB), ALPHA])), "png", on_white(GREY, ALPHA), 0.5),
    "palette alpha": (
        encode(PALETTE, transparency=3),
        "png",
        np.where(np.asarray(PALETTE)[..., None] == 3, 255, PALETTE.convert("RGB")),
        0,
    ),
    "animated gif": (encode(PALETTE, "GIF", save_all=True, append_images=[OTHER]), "gif", PALETTE.convert("RGB"), 0),
    "animated webp": (encode(RGB, "WEBP", lossless=True, save_all=True, append_images=[OTHER]), "webp", RGB, 0),
    "animated png": (encode(RGB, save_all=True, append_images=[OTHER]), "png", RGB, 0),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_matches_its_clean_twin(form):
    data, format, twin, allowed = FORMS[form]
    photo = decode(data)
    assert photo.header == Header(format, 96, 64)
    assert np.abs(photo.rgb - np.asarray(twin, float)).mean() <= allowed


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("format", ["JPEG", "PNG", "WEBP", "TIFF", "AVIF", "HEIF"])
def test_every_orientation_comes_out_upright(format, orientation):
    exif = Image.Exif()
    exif[0x0112] = {6: 8, 8: 6}.get(orientation, orientation)  # the inverse turn
    stored = Image.fromarray(RGB)
    stored.info["exif"] = exif.tobytes()
    stored = Image.fromarray(np.asarray(ImageOps.exif_transpose(stored)))
    exif[0x0112] = orientation
    photo = decode(encode(stored, format, exif=exif.tobytes(), **({} if format == "TIFF" else {"quality": 95})))
    assert (photo.header.width, photo.header.height) == (96, 64)
    assert np.abs(photo.rgb - RGB.astype(float)).mean() < 4


@pytest.mark.parametrize("format", ["JPEG", "PNG"])
def test_a_large_photo_is_shrunk_by_area(format):
    large = cv2.resize(scenes()[1], (3001, 2099), interpolation=cv2.INTER_CUBIC)
    photo = decode(encode(large, format, quality=95, compress_level=0))
    assert photo.header == Header(format.lower(), 3001, 2099)
    assert np.abs(photo.rgb - cv2.resize(large, (732, 512), interpolation=cv2.INTER_AREA).astype(float)).mean() < 2.5


@pytest.mark.parametrize(
    ("data", "status", "reason"),
    [
        (None, "empty", "null"),
        (b"", "empty", "no bytes"),
        (b"<!DOCTYPE html><h1>404</h1>", "unsupported", "HTML"),
        (b"%!PS-Adobe-3.0 EPSF-3.0", "unsupported", "not an image"),
        (b"8BPS" + bytes(50), "unsupported", "psd"),
        (tiff(RGB, extratags=[(50706, "B", 4, (1, 4, 0, 0))]), "unsupported", "camera raw"),
        (b"\xff\xd8\xff\xe0", "corrupt", ""),
        (FORMS["jpeg"][0][:3000] + b"\xff\xd9", "corrupt", "premature end"),
        (FORMS["cmyk"][0][:3000] + b"\xff\xd9", "corrupt", "premature end"),
        (FORMS["jpeg"][0][:3000] + bytes(20000), "corrupt", ""),
        (FORMS["jpeg"][0][:3000] + bytes(20000) + b"\xff\xd9", "corrupt", ""),
        (encode(RGB[:31]), "too_small", "96x31"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_files_get_a_status_and_a_reason(data, status, reason):
    error = failure(data)
    assert error.status == status
    assert reason in error.reason


def test_size_is_judged_from_the_header_alone():
    data = bytearray(encode(RGB))
    data[16:24] = struct.pack(">II", 20_000, 13_000)
    data[29:33] = struct.pack(">I", zlib.crc32(data[12:29]))
    error = failure(bytes(data))
    assert (error.status, error.header) == ("too_large", Header("png", 20_000, 13_000))


def test_limits_can_be_moved():
    assert decode(encode(RGB[:8]), limits=Limits(min_side=8)).header.height == 8
    assert failure(encode(RGB), limits=Limits(max_megapixels=0.005)).status == "too_large"
    assert failure(encode(RGB), limits=Limits(max_megabytes=0.001)).status == "too_large"


def test_heic_without_its_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "pillow_heif", None)
    monkeypatch.setattr(heif, "_register_heic", heif._register_heic.__wrapped__)
    error = failure(FORMS["heic"][0])
    assert error.status == "unsupported"
    assert "pip install" in error.reason


def test_a_host_programs_tolerance_of_truncation_is_ignored_and_kept(monkeypatch):
    monkeypatch.setattr(ImageFile, "LOAD_TRUNCATED_IMAGES", True)
    assert failure(encode(RGB)[:4000]).status == "corrupt"
    assert ImageFile.LOAD_TRUNCATED_IMAGES


@pytest.mark.parametrize("form", FORMS)
@given(share=st.floats(0, 1))
def test_a_truncated_file_is_whole_or_refused(form, share):
    data = FORMS[form][0]
    try:
        photo = decode(data[: int(share * len(data))])
    except PhotoError:
        return
    assert np.array_equal(photo.rgb, decode(data).rgb)


@given(st.sampled_from(sorted(FORMS)), st.lists(st.tuples(st.integers(0, 400), st.integers(0, 255)), max_size=6))
def test_damaged_headers_give_pixels_or_a_status(form, edits):
    data = bytearray(FORMS[form][0])
    for position, value in edits:
        data[position] = value
    try:
        photo = decode(bytes(data), limits=Limits(max_megapixels=4))
    except PhotoError:
        return
    assert (photo.rgb.dtype, photo.rgb.shape[2]) == (np.uint8, 3)


def test_transparency_is_blended_as_pillow_blends_it():
    value, alpha = np.mgrid[:256, :256].astype(np.uint8)
    rgba = np.dstack([value, value.T, ~value, alpha])
    white = Image.new("RGB", (256, 256), "white")
    white.paste(Image.fromarray(rgba), mask=Image.fromarray(rgba))
    assert np.array_equal(from_array(rgba).rgb, white)
    assert np.array_equal(decode(encode(rgba)).rgb, white)


@pytest.mark.parametrize("format", ["PNG", "BMP"])
def test_a_huge_photo_is_reduced_band_by_band_to_the_same_pixels(format, monkeypatch):
    monkeypatch.setattr("qa_udfs.imaging.flatten._COPY_LIMIT", 1000)
    monkeypatch.setattr("qa_udfs.imaging.flatten._BAND_PIXELS", 5000)
    monkeypatch.setattr("qa_udfs.imaging.pillow._BAND_PIXELS", 5000)
    scene = Image.fromarray(scenes()[1])
    assert np.array_equal(decode(encode(scene, format), size=32).unshrunk, scene.reduce(3))


def test_a_failure_that_proves_no_damage_is_not_called_corrupt(monkeypatch):
    monkeypatch.setattr("qa_udfs.imaging.png.unfilter", lambda *_: 1 / 0)
    assert failure(encode(RGB)).status == "unsupported"
