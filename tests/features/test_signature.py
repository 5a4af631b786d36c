import cv2
import numpy as np
import pytest
from PIL import Image, ImageOps

from benchmarks.duplicates_edits import clouds, saved
from qa_udfs.features.pictures import SIGNATURE_BYTES, SIGNATURE_VERSION, VERSION_BYTES, Pictures, as_records
from qa_udfs.features.signature import signature
from qa_udfs.imaging.decode import decode, from_array
from qa_udfs.imaging.status import Limits
from tests.photos import grey, scenes

WHOLE = np.float32([[[0, 1], [0, 1]]])


def unpacked(photo):
    return Pictures.unpack(as_records([signature(photo)]))


@pytest.mark.parametrize("shape", [(1, 1), (2, 900), (900, 3), (7, 9), (32, 32), (33, 4000), (700, 500)])
@pytest.mark.parametrize("levels", [1, 256])
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_any_shape_has_a_signature_of_one_length(shape, levels):
    pixels = np.random.default_rng(0).integers(levels, size=shape, dtype=np.uint8)
    made = signature(from_array(pixels, limits=Limits(min_side=1)))
    assert (made[0], len(made)) == (SIGNATURE_VERSION, SIGNATURE_BYTES)
    assert 1.5 * VERSION_BYTES[1] >= SIGNATURE_BYTES


def test_the_drawn_picture_is_that_of_opencvs_area_filter():
    pictures = unpacked(from_array(scenes()[1]))
    drawn = pictures.draw(WHOLE, 12)[0] + pictures.records["margin"]
    expected = cv2.resize(grey(scenes()[1]), (12, 12), interpolation=cv2.INTER_AREA)
    assert (drawn - expected).std() < 0.05 * expected.std()  # what the signature's highest frequency leaves out
    assert abs((drawn - expected).mean()) < 1
    np.testing.assert_allclose(
        pictures.draw(np.float32([[[0, 1], [1, 0]]]), 12), pictures.draw(WHOLE, 12)[..., ::-1], atol=0.01
    )


@pytest.mark.parametrize("quality", [None, 85])
@pytest.mark.parametrize("colours", [["white"], ["black"], ["#c03070"], ["white", "black"]])
def test_margins_of_any_colour_are_left_out(colours, quality):
    image = clouds(0, 300, 200)
    for colour in colours:
        image = ImageOps.expand(image, (31, 20, 9, 45), colour)
    [record] = as_records([signature(decode(saved(image, quality)))])
    top, left = 20 * len(colours), 31 * len(colours)
    expected = [np.array([top, top + 200]) / image.height, np.array([left, left + 300]) / image.width]
    np.testing.assert_allclose(record["box"] / 255, expected, atol=0.015)


def test_plain_frames_and_stripes_are_featureless_and_a_very_dark_photo_is_not():
    stripes = np.repeat(np.uint8([[40, 255, 90]]), 60, axis=0).repeat(30, axis=1)
    for pixels in (np.asarray(Image.new("RGB", (64, 48), "navy")), stripes, stripes.T):
        assert unpacked(from_array(pixels)).records["featureless"]
    assert not unpacked(from_array(scenes()[0] // 16)).records["featureless"]


def test_the_refinement_cuts_the_error_of_the_coefficients_to_what_is_stated():
    pixels = grey(scenes()[1])[:200, :250]
    record = as_records([signature(from_array(pixels))])
    earlier = as_records([b"\x01" + record.tobytes()[1 : VERSION_BYTES[1]]])
    fine = cv2.resize(pixels, None, fx=4, fy=4, interpolation=cv2.INTER_NEAREST)
    exact = cv2.dct(fine.astype(np.float64))[:28, :28] / np.sqrt(fine.size)
    errors = []
    for pictures in map(Pictures.unpack, (record, earlier)):
        errors.append(np.linalg.norm((pictures.waves[0] - exact)[pictures.errors[0] > 0]))
        assert errors[-1] == pytest.approx(np.linalg.norm(pictures.errors), rel=0.3)
    assert errors[0] < errors[1] / 3
