import io
import struct

import imagecodecs
import numpy as np
import pillow_heif
import pytest
from PIL import Image, ImageCms, PngImagePlugin

from qa_udfs.imaging.colour import conversion_for
from qa_udfs.imaging.decode import decode
from tests.imaging.specimens import (
    ADOBE,
    ALPHA,
    GREY,
    P3,
    PROPHOTO,
    RGB,
    SRGB,
    by_pillow,
    curve,
    distance,
    icc,
    in_space,
    light_of,
    noise,
    rgb_profile,
    tiff,
    whole,
)
from tests.photos import encode

pillow_heif.register_heif_opener()

SRGB_CURVE = light_of(np.arange(256))
WIDE, WIDE_PROFILE = whole(in_space(PROPHOTO, 1.8)), rgb_profile(PROPHOTO, 1.8)
IN_P3 = np.interp(in_space(P3, 1), SRGB_CURVE, np.arange(256)).round().astype(np.uint8)
BEST = {
    "JPEG": {"quality": 100, "subsampling": 0},
    "PNG": {},
    "TIFF": {},
    "WEBP": {"lossless": True, "method": 0},
    "AVIF": {"quality": 100, "subsampling": "4:4:4", "speed": 10},
    "HEIF": {"quality": -1, "chroma": 444},
}


def by_little_cms(image, profile):
    return ImageCms.profileToProfile(image, io.BytesIO(profile), ImageCms.createProfile("sRGB"), outputMode="RGB")


def ink_profile():
    """A press with dot gain, as a table of Lab for each corner of the inks."""
    cyan, magenta, yellow, black = np.indices((2,) * 4).reshape(4, -1)
    lightness = (100 - 30 * cyan - 35 * magenta - 10 * yellow) * (1 - 0.9 * black)
    a, b = (1 - black) * (60 * magenta - 40 * cyan), (1 - black) * (70 * yellow - 45 * cyan)
    corners = np.stack([lightness * 2.55, a + 128, b + 128], axis=1).round().astype(np.uint8)
    table = b"mft1\0\0\0\0\4\3\2\0" + (np.eye(3) * 65536).astype(">i4").tobytes()
    table += whole(np.linspace(0, 1, 256) ** 0.7).tobytes() * 4 + corners.tobytes() + bytes(range(256)) * 3
    return icc(b"prtrCMYKLab ", {b"A2B0": table})


def with_chunks(pixels, **chunks):
    info = PngImagePlugin.PngInfo()
    for name, body in chunks.items():
        info.add(name.encode(), body)
    return encode(pixels, pnginfo=info)


@pytest.mark.parametrize("format", BEST)
def test_a_profile_is_applied_in_every_format(format):
    assert np.abs(WIDE - RGB.astype(int)).mean() > 10
    data = encode(WIDE, format, icc_profile=WIDE_PROFILE, **BEST[format])
    assert distance(data, by_little_cms(Image.open(io.BytesIO(data)), WIDE_PROFILE)) < 0.1
    assert distance(data, RGB) < 2  # the wide space stretches the format's own loss


def test_a_profile_is_found_in_bmp_jpeg2000_and_many_pieces_of_jpeg():
    pixels = encode(WIDE, "BMP")[54:]
    header = struct.pack("<IiiHH40x4s52xII4x", 124, 200, 152, 1, 24, b"DEBM", 124 + len(pixels), len(WIDE_PROFILE))
    assert distance(b"BM" + struct.pack("<I4xI", 0, 138) + header + pixels + WIDE_PROFILE, RGB) < 1

    data, box = bytearray(encode(WIDE, "JPEG2000")), struct.pack(">I", 11 + len(WIDE_PROFILE)) + b"colr\2\0\0"
    outer, inner = data.index(b"jp2h") - 4, data.index(b"colr") - 4
    struct.pack_into(">I", data, outer, int.from_bytes(data[outer : outer + 4]) + len(WIDE_PROFILE) - 4)
    assert distance(bytes(data[:inner] + box + WIDE_PROFILE + data[inner + 15 :]), RGB) < 1

    assert distance(encode(WIDE, "JPEG", icc_profile=WIDE_PROFILE + bytes(200_000), **BEST["JPEG"]), RGB) < 1.5


@pytest.mark.parametrize(("primaries", "gamma"), [(PROPHOTO, 1.8), (ADOBE, 2.2), (P3, SRGB_CURVE), (SRGB, 1.0)])
def test_the_fast_path_matches_little_cms(primaries, gamma):
    pixels, profile = np.random.default_rng(0).integers(0, 256, RGB.shape, np.uint8), rgb_profile(primaries, gamma)
    assert conversion_for(profile, 3)._mixer
    errors = np.abs(
        decode(encode(pixels, icc_profile=profile)).rgb
        - np.asarray(by_little_cms(Image.fromarray(pixels), profile), int)
    )
    assert errors.max() <= 1


def test_the_unshrunk_pixels_are_converted_too_and_transparency_stays_white():
    photo = decode(encode(np.dstack([WIDE, ALPHA]), icc_profile=WIDE_PROFILE), size=64)
    assert np.abs(photo.unshrunk - by_pillow(encode(np.dstack([RGB, ALPHA]))).astype(int)).mean() < 1


@pytest.mark.parametrize("format", ["JPEG", "PNG", "TIFF"])
def test_a_grey_photo_follows_its_profiles_curve(format):
    stored = whole(light_of(GREY) ** (1 / 1.5))
    for profile in icc(b"mntrGRAYXYZ ", {b"kTRC": curve(1.5)}), rgb_profile(ADOBE, 1.5):
        assert distance(encode(stored, format, icc_profile=profile, **BEST[format]), GREY) < 1


def test_deep_linear_light_keeps_its_shadows():
    profile, grey_profile = rgb_profile(SRGB, 1.0), icc(b"mntrGRAYXYZ ", {b"kTRC": curve(1.0)})
    assert distance(tiff(whole(light_of(RGB // 8), 65535), iccprofile=profile), RGB // 8) < 0.1
    assert distance(tiff(light_of(RGB // 8).astype("f4"), photometric="rgb", iccprofile=profile), RGB // 8) < 0.1
    assert distance(tiff(whole(light_of(GREY // 8), 65535), iccprofile=grey_profile), GREY // 8) < 0.1


@pytest.mark.parametrize("format", ["JPEG", "TIFF"])
def test_inks_follow_their_profile(format):
    data = encode(Image.fromarray(RGB).convert("CMYK"), format, icc_profile=ink_profile())
    assert distance(data, by_little_cms(Image.open(io.BytesIO(data)), ink_profile())) == 0
    assert distance(data, RGB) > 5


HARMLESS = {
    "srgb": ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes(),
    "srgb as a table": rgb_profile(SRGB, SRGB_CURVE),
    "srgb as a short table": rgb_profile(SRGB, light_of(np.linspace(0, 255, 26))),
    "noise": noise(500),
    "cut": WIDE_PROFILE[:200],
    "zeroed": WIDE_PROFILE[:240].ljust(len(WIDE_PROFILE), b"\0"),
    "no light": rgb_profile(0 * SRGB, 2.2),
    "one primary lost": rgb_profile(SRGB * [[1], [0], [1]], 2.2),
    "for inks": ink_profile(),
    "for grey": icc(b"mntrGRAYXYZ ", {b"kTRC": curve(1.5)}),
}


@pytest.mark.parametrize("name", HARMLESS)
def test_srgb_broken_and_unfitting_profiles_change_no_pixel(name):
    assert distance(encode(RGB, icc_profile=HARMLESS[name]), RGB) == 0


def test_png_may_name_its_colours_by_numbers():
    def chromaticities(*numbers):
        return struct.pack(">8I", 31270, 32900, *numbers)

    usual, adobe = struct.pack(">I", 45455), chromaticities(64000, 33000, 21000, 71000, 15000, 6000)
    assert (
        distance(with_chunks(RGB, gAMA=usual, cHRM=chromaticities(64000, 33000, 30000, 60000, 15000, 6000)), RGB) == 0
    )
    assert distance(with_chunks(RGB, gAMA=struct.pack(">I", 100_000), sRGB=b"\0"), RGB) == 0
    assert distance(with_chunks(RGB, gAMA=usual, cHRM=bytes(32)), RGB) == 0
    assert distance(with_chunks(whole(in_space(SRGB, 1.6)), gAMA=struct.pack(">I", 62_500)), RGB) < 1
    assert distance(with_chunks(whole(in_space(ADOBE, 2.2)), gAMA=usual, cHRM=adobe), RGB) < 1
    assert distance(with_chunks(IN_P3, cICP=bytes([12, 13, 0, 1])), RGB) < 1


def test_avif_and_heic_may_name_their_colours_by_numbers():
    avif = imagecodecs.avif_encode(IN_P3, 100, speed=10, primaries=12, transfer=13)
    heic = encode(IN_P3, "HEIF", color_primaries=12, transfer_characteristics=13, **BEST["HEIF"])
    assert distance(encode(IN_P3), RGB) > 3
    assert max(distance(avif, RGB), distance(heic, RGB)) < 1


def test_hdr_is_shown_with_its_reference_white_near_white():
    power = (light_of(GREY) * 203 / 10_000) ** 0.1593017578125
    signal = ((0.8359375 + 18.8515625 * power) / (1 + 18.6875 * power)) ** 78.84375
    shown = decode(with_chunks(whole(signal, 65535), cICP=bytes([9, 16, 0, 1]))).luma.astype(int)
    assert np.abs(shown - GREY)[GREY < 220].max() <= 1
    assert shown[GREY > 250].min() > 230
