"""Photos and masks, against Pillow's own reading, turning and filtering."""

import io
from functools import partial

import cv2
import imagecodecs
import numpy as np
import pillow_heif
import pytest
import tifffile
from PIL import Image, ImageOps, ImageSequence

from qa_udfs.curation.exports.resizing.fetcher import SCORED
from qa_udfs.curation.exports.resizing.geometry import Geometry
from qa_udfs.curation.exports.resizing.pictures import Role, resize_picture
from qa_udfs.imaging.decode import decode
from qa_udfs.imaging.formats import sniff_format
from qa_udfs.imaging.status import PhotoError
from qa_udfs.scoring.parent import Child
from tests.imaging.specimens import ADOBE, ALPHA, GREY, RGB, exif, in_space, rgb_profile, tiff
from tests.photos import encode, jpeg

pillow_heif.register_heif_opener()
SIDE, SIZE = 57, (75, 57)  # of the specimens, which are 200x152
CLASSES = np.random.default_rng(0).integers(0, 4, (19, 25), np.uint8).repeat(8, 0).repeat(8, 1)


def resized(data, side=SIDE, role=None):
    return resize_picture(data, side, SCORED, role).data


def as_mask(data, image=(200, 152), orientation=1, side=SIDE):
    return resized(data, side, Role("mask.png", of=Geometry(image, side, orientation)))


def opened(data):
    return Image.open(io.BytesIO(data))


def lanczos(pixels, size=SIZE):
    return np.asarray(Image.fromarray(pixels).resize(size, Image.Resampling.LANCZOS))


def by_nearest(values, size=SIZE):
    return np.asarray(Image.fromarray(values).resize(size, Image.Resampling.NEAREST))


def error(found, wanted):
    return np.abs(np.asarray(found, float) - wanted).mean()


LOSSLESS = {
    **{name: partial(encode, format=name) for name in ("PNG", "TIFF", "BMP", "PPM", "JPEG2000")},
    "lossless WebP": partial(encode, format="WEBP", lossless=True),
    "JPEG XL": partial(imagecodecs.jpegxl_encode, lossless=True),
}


@pytest.mark.parametrize("name", LOSSLESS)
def test_a_lossless_format_stays_and_loses_nothing(name):
    new = resized(old := bytes(LOSSLESS[name](RGB)))
    assert sniff_format(new) == sniff_format(old)
    assert np.array_equal(decode(new).rgb, opened(resized(encode(RGB))))


@pytest.mark.parametrize("side", [1, 7, SIDE, 76, 151])
def test_the_filter_is_pillows_lanczos(side):
    new = opened(resized(encode(RGB), side))
    exact = np.dstack([lanczos(RGB[..., band].astype(np.float32), new.size) for band in range(3)])
    assert np.abs(new - exact.clip(0, 255)).max() < 0.51


@pytest.mark.parametrize("format", ["JPEG", "WEBP", "AVIF", "HEIF", "GIF"])
def test_a_lossy_format_stays_and_loses_little(format):
    new = resized(old := encode(RGB, format, quality=95))
    assert sniff_format(new) == sniff_format(old)
    assert error(decode(new).rgb, lanczos(decode(old).rgb)) < 3


@pytest.mark.parametrize("format", ["JPEG", "PNG", "TIFF", "BMP", "PPM", "JPEG2000", "AVIF"])
def test_grey_stays_grey(format):
    assert opened(resized(encode(GREY, format))).mode == "L"


@pytest.mark.parametrize("side", [152, 500])
def test_an_image_that_needs_no_change_is_left_alone(side):
    assert resized(encode(RGB, "JPEG", exif=exif(1)), side) is None


@pytest.mark.parametrize("format", ["JPEG", "PNG", "WEBP", "TIFF"])
@pytest.mark.parametrize("orientation", range(2, 9))
def test_even_a_small_image_comes_out_upright(format, orientation):
    new = opened(resized(old := encode(RGB, format, exif=exif(orientation)), 500))
    assert new.getexif().get(0x112, 1) == 1
    assert error(new, np.asarray(ImageOps.exif_transpose(opened(old)))) < 3


@pytest.mark.parametrize("side", [SIDE, 500])
def test_colours_come_out_in_srgb(side):
    new = opened(
        resized(encode(np.uint8(np.rint(255 * in_space(ADOBE, 2.2))), icc_profile=rgb_profile(ADOBE, 2.2)), side)
    )
    assert "icc_profile" not in new.info
    assert error(new, lanczos(RGB, new.size)) < 1.5
    new = opened(resized(encode(Image.fromarray(RGB).convert("CMYK"), "JPEG", quality=98), side))
    assert new.mode == "RGB"
    assert error(new, lanczos(RGB, new.size)) < 3


@pytest.mark.parametrize("format", ["PNG", "TIFF", "WEBP", "GIF", "JPEG2000", "AVIF"])
def test_hidden_colours_leave_no_fringe(format):
    disc = cv2.circle(np.zeros((152, 200, 4), np.uint8), (100, 76), 50, (250, 240, 230, 255), -1)
    new = np.asarray(opened(resized(encode(disc, format, lossless=True, quality=100))).convert("RGBA"))
    assert error(new[..., 3], lanczos(disc[..., 3])) < 5
    assert new[new[..., 3] > 20][:, :3].min() > 200


def test_transparency_of_every_kind_is_kept():
    bmp = cv2.imencode(".bmp", np.dstack([RGB, ALPHA]))[1].tobytes()
    keyed = encode(Image.fromarray(np.where(ALPHA > 127, GREY | 1, 0)).convert("P"), transparency=0)
    for old in (bmp, keyed, encode(np.dstack([GREY, ALPHA]))):
        alpha = np.asarray(opened(old).convert("RGBA"))[..., 3]
        assert alpha.min() == 0
        assert error(opened(resized(old)).getchannel("A"), lanczos(alpha)) < 1
    assert opened(resized(encode(np.dstack([GREY, ALPHA])))).mode == "LA"


def test_deep_samples_keep_their_depth_and_their_scale():
    deep = RGB.astype(np.uint16) * 16
    new = imagecodecs.png_decode(resized(bytes(imagecodecs.png_encode(deep))))
    assert new.dtype == np.uint16
    assert error(new / 16, lanczos(RGB)) < 0.5
    new = tifffile.imread(io.BytesIO(resized(tiff(GREY / np.float32(255)))))
    assert new.dtype == np.float32
    assert error(new * 255, lanczos(GREY)) < 0.5


@pytest.mark.parametrize("format", ["PNG", "JPEG"])
def test_detail_too_fine_for_the_new_size_turns_grey(format):
    """The stripes have every period from 5 pixels down to 2. Taking every fifth pixel would keep all their contrast."""
    stripes = np.tile(np.uint8(128 + 120 * np.cos(2 * np.pi * np.linspace(0.2, 0.5, 1800).cumsum())), (500, 1))
    left = np.asarray(opened(resized(encode(stripes, format, quality=98), 100)))[:, 4:-4].std() / stripes.std()
    assert left < (0.01 if format == "PNG" else 0.1)  # JPEG's own reduction averages blocks of pixels


def test_a_reduced_jpeg_of_an_odd_size_is_not_shifted():
    pixels = np.zeros((513, 1025), np.uint8)
    pixels[400:480, 900:980] = 255
    new = np.asarray(opened(resized(encode(pixels, "JPEG", quality=98), 32)), float)
    across = (new.sum(0) * (np.arange(64) + 0.5)).sum() / new.sum()
    assert across == pytest.approx(940 * 64 / 1025, abs=0.15)


@pytest.mark.parametrize("format", ["GIF", "PNG", "WEBP", "TIFF", "AVIF"])
def test_every_frame_and_page_is_resized(format):
    frames = [RGB, ~RGB, RGB[::-1].copy()]
    more = {"append_images": list(map(Image.fromarray, frames[1:])), "duration": [50, 120, 300], "loop": 0}
    old = encode(RGB, format, save_all=True, quality=95, **more)
    pairs = zip(ImageSequence.Iterator(opened(old)), ImageSequence.Iterator(opened(resized(old))), strict=True)
    for before, after in pairs:
        assert error(after.convert("RGB"), lanczos(np.asarray(before.convert("RGB")))) < 4
        assert after.info.get("duration") == before.info.get("duration")


@pytest.mark.parametrize("format", ["PNG", "GIF", "TIFF", "BMP"])
def test_a_mask_keeps_its_palette_and_its_indices(format):
    (mask := Image.fromarray(values := CLASSES * 85)).putpalette(np.random.default_rng(1).bytes(768))
    new = opened(as_mask(encode(mask, format, optimize=False)))
    assert (new.mode, new.getpalette()) == ("P", mask.getpalette())
    assert np.array_equal(new, by_nearest(values))


def test_a_mask_keeps_its_depth():
    (indexed := Image.fromarray(CLASSES)).putpalette(range(12))
    for old in (encode(indexed), encode(CLASSES > 1), encode(CLASSES * np.uint16(7001)), encode(CLASSES)):
        assert (new := as_mask(old))[24:26] == old[24:26]  # the depth and the colour type
        assert np.array_equal(opened(new), by_nearest(np.asarray(opened(old))))
    flow = np.dstack([CLASSES * np.uint16(7001)] * 3)
    assert np.array_equal(
        imagecodecs.png_decode(as_mask(bytes(imagecodecs.png_encode(flow))))[..., 2], by_nearest(flow[..., 2])
    )
    assert np.array_equal(opened(as_mask(tiff(depth := CLASSES * np.float32(-0.37)))), by_nearest(depth))


def test_a_mask_is_turned_only_if_it_lies_as_its_image_is_stored():
    upright = np.rot90(CLASSES, -1)
    for mask in (encode(CLASSES), encode(upright), encode(CLASSES, exif=exif(6))):
        assert np.array_equal(opened(as_mask(mask, (152, 200), 6)), by_nearest(upright, SIZE[::-1]))


def test_a_mask_of_another_size_takes_its_images_size_and_never_grows():
    assert opened(as_mask(encode(CLASSES), image=(403, 303))).size == Geometry((403, 303), SIDE).new_size == (76, 57)
    assert as_mask(encode(CLASSES), image=(800, 608), side=300) is None


@pytest.mark.parametrize("ending", ["target.png", "gt.png", "after.png"])
def test_a_paired_photo_is_filtered_as_its_image_is(ending):
    assert resized(encode(RGB), role=Role(ending, of=Geometry((200, 152), SIDE))) == resized(encode(RGB))
    mask = resized(encode(CLASSES * 80), role=Role(ending, of=Geometry((200, 152), SIDE)))
    assert np.array_equal(opened(mask), by_nearest(CLASSES * 80))


@pytest.mark.slow
@pytest.mark.parametrize(("hook", "reason"), [("crash", "SIGSEGV"), ("hang", "took over 0.5 seconds")])
def test_the_child_outlives_a_decoder_that_does_not_return(hook, reason):
    child = Child()
    with pytest.raises(PhotoError, match=reason):
        child.call(partial(resize_picture, jpeg(0, hook), 32, SCORED), 0.5)
    assert opened(child.call(partial(resize_picture, jpeg(0), 32, SCORED), 60).data).size == (48, 32)
    child.close()
