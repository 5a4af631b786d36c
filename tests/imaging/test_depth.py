import imagecodecs
import numpy as np
import pytest

from qa_udfs.imaging.decode import decode
from tests.imaging.specimens import ALPHA, GREY, RGB, by_pillow, distance, tiff
from tests.photos import encode

WRITERS = {
    "tiff": tiff,
    "png": imagecodecs.png_encode,
    "jpeg2000": lambda samples: imagecodecs.jpeg2k_encode(samples, reversible=True),
    "ppm": lambda samples: b"P%d 200 152 65535\n" % (samples.ndim + 3) + samples.astype(">u2").tobytes(),
}


def spotted(samples, value, count=1):
    samples = samples.copy()
    samples.flat[5 : 5 + 97 * count : 97] = value
    return samples


@pytest.mark.parametrize("format", WRITERS)
@pytest.mark.parametrize("bits", [10, 12, 14, 16])
def test_a_sensors_bits_in_sixteen_are_scaled_to_their_own_white(format, bits):
    for pixels in RGB, GREY:
        assert distance(WRITERS[format](pixels.astype(np.uint16) << bits - 8), pixels) < 1


@pytest.mark.parametrize("bands", [2, 3, 4])
def test_full_sixteen_bits_come_out_as_from_pillow(bands):
    data = imagecodecs.png_encode(np.random.default_rng(0).integers(0, 65536, (40, 50, bands), np.uint16))
    assert distance(data, by_pillow(data)) == 0


@pytest.mark.parametrize("bands", [1, 2, 3, 4])
@pytest.mark.parametrize(("bits", "signed"), [(9, False), (12, False), (12, True), (16, False), (16, True)])
def test_a_deep_jpeg_2000_keeps_its_highlights(bands, bits, signed):
    bright = np.clip((RGB if bands > 2 else GREY[..., None]) * 1.6, 0, 255).astype(np.uint8)
    pixels = np.dstack([bright, ALPHA])[..., :bands].squeeze()
    assert (bright == 255).mean() > 0.01
    deep = np.rint(pixels / 255 * (2**bits - 1))
    deep = (deep - 2 ** (bits - 1)).astype(np.int16) if signed else deep.astype(np.uint16)
    data = imagecodecs.jpeg2k_encode(deep, reversible=True, bitspersample=bits)
    assert np.array_equal(decode(data).rgb, decode(encode(pixels)).rgb)


def test_a_hot_pixel_sets_no_scale():
    assert distance(tiff(spotted(GREY * np.uint16(16), 65535, 3)), GREY) < 1


def test_alpha_may_have_either_range():
    rgba = np.dstack([RGB, ALPHA])
    for alpha_step in 16, 257:
        data = imagecodecs.png_encode(rgba * np.array([16, 16, 16, alpha_step], np.uint16))
        assert distance(data, by_pillow(encode(rgba))) < 1


@pytest.mark.parametrize(
    "samples",
    [GREY // 20 * np.uint16(257), GREY * np.uint16(40), spotted(GREY * np.uint16(10), 60_000, 50)],
    ids=["widened", "underexposed", "stars"],
)
def test_a_dark_sixteen_bit_photo_stays_dark(samples):
    assert np.array_equal(decode(tiff(samples)).luma, np.rint(samples / 257))


UNIT = GREY.astype(np.float32) / 255
FLOATS = {
    "overshoot": spotted(UNIT, 1.02),
    "much overshoot": spotted(UNIT, 1.3, 200),
    "undershoot": spotted(UNIT, -0.3, 50),
    "highlights": spotted(UNIT, 900, 100),
    "not numbers": spotted(spotted(UNIT, np.nan, 9), np.inf, 3),
    "no data": spotted(UNIT, -3.4e38, 100),
    "half": UNIT.astype(np.float16),
    "double": GREY / 255,
    "to 255": spotted(UNIT * 255, 270, 200),
    "to 4095": UNIT * 4095,
    "to 65535": UNIT * 65535,
    "about zero": UNIT * 2 - 1,
    "8 bits in 32": GREY.astype(np.int32),
    "16 bits in 32": GREY.astype(np.int32) * 257,
    "32 bits": GREY * np.uint32(0x01010101),
    "signed 16": GREY * np.int16(128),
}


@pytest.mark.parametrize("name", FLOATS)
def test_floats_and_wide_integers_are_scaled_by_their_usual_range(name):
    assert np.percentile(np.abs(decode(tiff(FLOATS[name])).luma - GREY.astype(int)), 99) <= 1


def test_colour_floats_and_dark_floats_keep_their_levels():
    assert distance(tiff(RGB.astype(np.float32) / 255, photometric="rgb"), RGB) == 0
    assert distance(tiff((GREY // 8).astype(np.float32) / 255), GREY // 8) == 0
    assert distance(tiff((GREY // 8).astype(np.float32)), GREY // 8) == 0
