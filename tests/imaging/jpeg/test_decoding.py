import io
import re
import struct

import cv2
import imagecodecs
import numpy as np
import pytest
from PIL import Image

from qa_udfs.imaging.decode import decode
from qa_udfs.imaging.photo import shrink
from qa_udfs.imaging.status import Header, PhotoError
from tests.imaging.specimens import GREY, RGB, by_pillow, distance, exif, failure, noise, status
from tests.photos import encode, scenes

END = b"\xff\xd9"
SCENE = scenes()[1]
THUMBNAIL = encode(RGB[:40, :48], "JPEG")


def sampled(factor):
    return cv2.imencode(".jpg", SCENE, [cv2.IMWRITE_JPEG_SAMPLING_FACTOR, factor])[1].tobytes()


def oddly_sampled():
    """Luma of 4x2 blocks, which simplejpeg has no name for. A plain picture's blocks fit any layout."""
    data = bytearray(encode(np.full((64, 64, 3), 128, np.uint8), "JPEG"))
    data[data.index(b"\xff\xc0") + 11] = 0x42
    unit = "001010" * 8 + "0000" * 2
    return bytes(data[: data.index(b"\xff\xda") + 14]) + int(unit * 8, 2).to_bytes(len(unit)) + END


KINDS = {
    "baseline": encode(SCENE, "JPEG", quality=92),
    "optimised": encode(SCENE[:397, :589], "JPEG", quality=85, optimize=True, subsampling=0),
    "progressive": encode(SCENE[:397, :589], "JPEG", quality=92, progressive=True),
    "restarts": encode(SCENE, "JPEG", quality=92, restart_marker_rows=1),
    "progressive restarts": encode(SCENE, "JPEG", quality=92, progressive=True, restart_marker_blocks=50),
    "grey": encode(Image.fromarray(SCENE).convert("L"), "JPEG", quality=95),
    "cmyk": encode(Image.fromarray(SCENE).convert("CMYK"), "JPEG", quality=80),
    "rgb": encode(SCENE, "JPEG", keep_rgb=True),
    "4:1:1": sampled(0x411111),
}


def segment(marker, body, error=0):
    return struct.pack(">BBH", 0xFF, marker, len(body) + 2 + error) + body


def first(data, extra):
    return data[:2] + extra + data[2:]


def before(data, marker, extra):
    at = data.rindex(marker)
    return data[:at] + extra + data[at:]


def zero_band(data):
    if b"\xff\xc2" in data:
        return data
    at = data.index(b"\xff\xda")
    at += int.from_bytes(data[at + 2 : at + 4])
    return data[:at] + b"\0" + data[at + 1 :]


WITH_THUMBNAIL = exif(1) + THUMBNAIL + bytes(30)
QUIRKS = {
    "none": lambda data: data,
    "no end marker": lambda data: data[:-2],
    "half an end marker": lambda data: data[:-1],
    "zeros for an end marker": lambda data: data[:-2] + bytes(4000),
    "ones for an end marker": lambda data: data[:-2] + b"\xff" * 4000,
    "zeros before the end": lambda data: data[:-2] + bytes(3000) + END,
    "few stray bytes": lambda data: data[:-2] + noise(17) + END,
    "stray bytes": lambda data: data[:-2] + noise(2300) + END,
    "stray markers": lambda data: data[:-2] + noise(3100, below=256) + END,
    "stale buffer": lambda data: data[:-2] + data[-5000:-3000].replace(b"\xff", b"\xfe") + END,
    "spare restart marker": lambda data: data[:-2] + b"\xff\xd3" + noise(9) + END,
    "motion photo": lambda data: data + b"MotionPhoto_Data\0\0\0\x18ftypmp42" + bytes(999) + noise(9000, below=256),
    "cut second picture": lambda data: data + THUMBNAIL[:700],
    "zero band": zero_band,
    "zero band and stray bytes": lambda data: zero_band(data)[:-2] + noise(1500, 1) + END,
    "jfif 2": lambda data: data.replace(b"JFIF\0\1", b"JFIF\0\2"),
    "bytes between segments": lambda data: before(data, b"\xff\xdb\0", noise(11)),
    "bytes before a scan": lambda data: before(data, b"\xff\xda\0", bytes(3)),
    "bytes before a table": lambda data: before(data, b"\xff\xc4\0", noise(200)),
    "fill before a marker": lambda data: before(data, b"\xff\xda\0", b"\xff" * 5),
    "two starts": lambda data: data[:2] + data,
    "short profile": lambda data: first(data, segment(0xE2, b"ICC_PROFILE\0")),
    "profile with a lost piece": lambda data: first(data, segment(0xE2, b"ICC_PROFILE\0\2\3" + noise(300))),
    "damaged exif": lambda data: first(data, segment(0xE1, b"Exif\0\0II*\0" + noise(300))),
    "short adobe": lambda data: first(data, segment(0xEE, b"Adobe")),
    "exif longer than it says": lambda data: first(data, segment(0xE1, WITH_THUMBNAIL, -len(THUMBNAIL))),
    "exif that leaves out its thumbnail's end": lambda data: first(data, segment(0xE1, exif(1) + THUMBNAIL, -2)),
    "exif shorter than it says": lambda data: first(data, segment(0xE1, WITH_THUMBNAIL, 60)),
    "cut thumbnail": lambda data: first(data, segment(0xE1, exif(1) + THUMBNAIL[:700]) + bytes(2)),
    "empty comment": lambda data: first(data, b"\xff\xfe\0\0"),
    "large metadata": lambda data: first(data, segment(0xE5, bytes(65000)) * 20),
}
DAMAGE = {
    "cut": lambda data, at: data[:at],
    "cut and ended": lambda data, at: data[:at] + END,
    "cut and zeroed": lambda data, at: data[:at] + bytes(8 * len(data)),
    "cut, zeroed and ended": lambda data, at: data[:at] + bytes(len(data) - at) + END,
    "cut and an error page": lambda data, at: data[:at] + b"<html>502 Bad Gateway</html>",
    "cut and begun again": lambda data, at: data[:at] + data,
    "piece lost": lambda data, at: data[:at] + data[at + 4096 :],
    "piece repeated": lambda data, at: data[:at] + data[at - 3000 :],
    "piece zeroed": lambda data, at: data[:at] + bytes(2048) + data[at + 2048 :],
    "piece overwritten": lambda data, at: data[:at] + noise(2048) + data[at + 2048 :],
    "piece put in": lambda data, at: data[:at] + noise(1024) + data[at:],
}


def shows(data, twin):
    try:
        return np.array_equal(decode(data).rgb, twin)
    except PhotoError:
        return False


@pytest.mark.parametrize("kind", KINDS)
def test_harmless_quirks_change_no_pixel(kind):
    twin = by_pillow(KINDS[kind])
    specimens = {name: quirk(KINDS[kind]) for name, quirk in QUIRKS.items()}
    assert [name for name, data in specimens.items() if not shows(data, twin)] == []


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("quirk", ["none", "zero band", "jfif 2", "bytes between segments", "stray bytes"])
def test_damage_is_found_behind_any_quirk(kind, quirk):
    data = QUIRKS[quirk](KINDS[kind])
    assert [name for name, damage in DAMAGE.items() if status(damage(data, len(data) // 2)) != "corrupt"] == []


@pytest.mark.parametrize("size", [400, 250, 200, 133, 90])
def test_a_grey_photo_shrinks_as_its_three_equal_bands_would(size):
    photo = decode(KINDS["grey"], size=size)
    assert np.array_equal(photo.rgb, shrink(np.dstack([photo.unshrunk] * 3), size))


def test_a_quirk_changes_no_pixel_of_a_reduced_photo():
    data = KINDS["baseline"]
    assert decode(data[:-2], size=90).unshrunk.shape == (100, 150, 3)
    assert np.array_equal(decode(data[:-2], size=90).rgb, decode(data, size=90).rgb)


@pytest.mark.parametrize("padding", [noise(21), bytes(100)], ids=["noise", "zeros"])
def test_padding_before_restart_markers_is_harmless(padding):
    padded = re.sub(rb"\xff[\xd0-\xd7]", lambda found: padding + found[0], KINDS["restarts"])
    assert distance(padded, by_pillow(KINDS["restarts"])) == 0


@pytest.mark.parametrize("height", [384, 368])
def test_rows_that_the_encoder_coded_below_the_picture_are_harmless(height):
    data = bytearray(KINDS["baseline"])
    struct.pack_into(">H", data, data.index(b"\xff\xc0") + 5, height)
    assert distance(bytes(data), by_pillow(bytes(data))) == 0


def test_a_webcam_frame_without_tables_or_end_is_whole():
    data = KINDS["baseline"]
    frame = data[: data.index(b"\xff\xc4")] + data[data.index(b"\xff\xda") : -2]
    assert distance(frame, by_pillow(data)) == 0


@pytest.mark.parametrize("ending", [END, b""])
def test_a_plain_background_that_is_coded_as_zeros_is_whole(ending):
    page = np.full((1200, 800, 3), 255, np.uint8)
    page[:16, :16] = page[600:616, :16] = RGB[:16, :16]
    data = encode(page, "JPEG", optimize=True)
    assert bytes(600) in data
    assert np.array_equal(decode(data[:-2] + ending, size=800).rgb, by_pillow(data))


def test_a_progressive_photo_that_ends_between_scans_is_corrupt():
    data = KINDS["progressive"]
    starts = [found.start() for found in re.finditer(rb"\xff\xda", data)]
    assert {status(data[:start]) for start in starts} == {"corrupt"}
    assert {status(data[:start] + END) for start in starts[:5]} == {"corrupt"}
    assert status(data[: starts[5]] + data[starts[6] :]) == "corrupt"


def test_unusual_subsampling_is_decoded_and_inspected():
    data = oddly_sampled()
    assert distance(data, 128) == 0
    assert status(data[:-20] + END) == "corrupt"


@pytest.mark.parametrize(
    ("pixels", "options", "allowed"),
    [
        (RGB, {"level": 100, "bitspersample": 12, "subsampling": "444"}, 1),
        (GREY, {"level": 100, "bitspersample": 12}, 1),
        (RGB, {"lossless": True, "bitspersample": 8}, 0),
        (GREY, {"lossless": True, "bitspersample": 12}, 0),
        (GREY, {"lossless": True, "bitspersample": 16}, 0),
    ],
)
def test_deep_and_lossless_jpegs_are_read_and_inspected(pixels, options, allowed):
    bits = options["bitspersample"]
    samples = np.rint(pixels * ((2**bits - 1) / 255)).astype(np.uint8 if bits == 8 else np.uint16)
    data = imagecodecs.jpeg8_encode(samples, **options)
    assert distance(data, pixels) <= allowed
    assert status(data[: len(data) // 2] + END) == "corrupt"


def test_a_large_lossless_jpeg_is_not_reduced_by_the_codec():
    large = cv2.resize(RGB, (1100, 1100))
    photo = decode(imagecodecs.jpeg8_encode(large, lossless=True))
    assert np.array_equal(photo.unshrunk, large)


@pytest.mark.parametrize("marker", [b"\xff\xc5", b"\xff\xcb", b"\xff\xf7"])
def test_kinds_that_no_viewer_shows_are_unsupported(marker):
    assert failure(KINDS["baseline"].replace(b"\xff\xc0", marker, 1)).status == "unsupported"


def test_orientation_survives_quirks_and_may_be_in_xmp():
    turned = encode(RGB, "JPEG", exif=exif(6))
    assert decode(QUIRKS["bytes between segments"](turned)[:-2]).header == Header("jpeg", 152, 200)
    in_xmp = encode(RGB, "JPEG", xmp=b'<x tiff:Orientation="6"/>')
    assert Image.open(io.BytesIO(in_xmp)).getexif()[0x0112] == 6
    assert np.array_equal(decode(in_xmp).rgb, decode(turned).rgb)
