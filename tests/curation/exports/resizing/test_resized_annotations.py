"""Sidecars and records. Run-length masks are checked against pycocotools, and turns against Pillow."""

import io
import json
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, ImageOps
from pycocotools import mask as coco_masks

from qa_udfs.curation.exports.resizing.fields import resize_record
from qa_udfs.curation.exports.resizing.geometry import CannotFollowError, Geometry
from qa_udfs.curation.exports.resizing.run_lengths import resize_rle
from qa_udfs.curation.exports.resizing.sidecars import resize_sidecar
from tests.imaging.specimens import exif
from tests.photos import encode


def quarter(orientation=1):
    return Geometry((400, 800) if orientation >= 5 else (800, 400), 100, orientation)


def sidecar(content, extension="json", geometry=None):
    data = (
        content
        if isinstance(content, bytes)
        else (content if isinstance(content, str) else json.dumps(content)).encode()
    )
    return resize_sidecar(data, extension, geometry or quarter(), lambda data, _: data)


def record(values, geometry=None):
    return resize_record(values, geometry or quarter(), lambda data, _: data)


def upright_edges(edges, orientation):
    """Where Pillow finds a box of the stored 800x400 image once that is turned, and a quarter of the size."""
    (drawn := Image.new("L", (800, 400))).paste(255, edges)
    return [
        each / 4
        for each in ImageOps.exif_transpose(Image.open(io.BytesIO(encode(drawn, exif=exif(orientation))))).getbbox()
    ]


@given(st.integers(0, 2**16), st.integers(5, 90), st.integers(5, 90), st.sampled_from([0, 0.02, 0.5, 1]))
def test_run_lengths_are_those_of_pycocotools(seed, width, height, share):
    values = np.asfortranarray(np.random.default_rng(seed).random((3 * height, 3 * width)) < share, np.uint8)
    old = coco_masks.encode(values)
    geometry = Geometry((3 * width, 3 * height), min(width, height))
    new, area = resize_rle({"size": old["size"], "counts": old["counts"].decode()}, geometry)
    wanted = coco_masks.encode(np.asfortranarray(values[1::3, 1::3]))
    assert (new, area) == ({"size": wanted["size"], "counts": wanted["counts"].decode()}, coco_masks.area(wanted))


@pytest.mark.parametrize("orientation", [1, 5, 6, 7, 8])
def test_coco_in_the_stored_frame_is_turned(orientation):
    runs = [40 * 400 + 80, *[120, 280] * 159, 120, 200 + 600 * 400]
    box = {"bbox": [40, 80, 160, 120], "area": 19200, "keypoints": [120, 140, 2, 0, 0, 0]}
    annotations = [
        box | {"segmentation": each} for each in ([[40, 80, 200, 80, 200, 200]], {"size": [400, 800], "counts": runs})
    ]
    old = {"images": [{"id": 1, "width": 800, "height": 400}], "annotations": annotations}
    new = json.loads(sidecar(old, geometry=(geometry := quarter(orientation))))
    left, top, right, bottom = upright_edges((40, 80, 200, 200), orientation)
    assert (new["images"][0]["width"], new["images"][0]["height"]) == geometry.new_size
    for each in new["annotations"]:
        assert (each["bbox"], each["area"]) == ([left, top, right - left, bottom - top], 1200)
        assert each["keypoints"] == [(left + right) / 2, (top + bottom) / 2, 2, 0, 0, 0]
        rle = coco_masks.frPyObjects(each["segmentation"], *geometry.new_size[::-1])
        assert np.ravel(coco_masks.toBbox(rle)) == pytest.approx(each["bbox"], abs=1)
    assert not geometry.is_guessed


def voc(size, box, more=""):
    edges = "".join(f"<{n}>{v}</{n}>" for n, v in zip(("xmin", "ymin", "xmax", "ymax"), box, strict=True))
    part = f"<part><name>é</name><bndbox>{edges}</bndbox></part>"
    sides = f"<size><width>{size[0]}</width><height>{size[1]}</height><depth>3</depth></size>"
    return f"<annotation><!-- c -->{sides}<object><bndbox>{edges}</bndbox>{part}{more}</object></annotation>"


def voc_numbers(data):
    root = ElementTree.fromstring(data)
    return [[int(each.text) for each in parent] for name in ("size", "bndbox", "point") for parent in root.iter(name)]


@pytest.mark.parametrize("orientation", [1, 5, 6, 7, 8])
def test_voc_counts_from_one(orientation):
    new = sidecar(voc((800, 400), (41, 81, 200, 200)), "xml", geometry := quarter(orientation))
    left, top, right, bottom = upright_edges((40, 80, 200, 200), orientation)
    assert voc_numbers(new) == [[*geometry.new_size, 3], *[[left + 1, top + 1, right, bottom]] * 2]


@pytest.mark.parametrize(
    ("size", "box", "wanted"),
    [
        ((800, 400), (1, 1, 800, 400), [1, 1, 200, 100]),
        ((0, 0), (0, 0, 400, 200), [1, 1, 100, 50]),
        ((800, 400), (799, 1, 800, 2), [199, 1, 200, 2]),
    ],
)
def test_a_voc_box_stays_in_the_image_and_keeps_an_extent(size, box, wanted):
    new = sidecar(voc(size, box, "<point><x>4</x><y>5</y></point>").encode("utf-16"), "xml")
    assert voc_numbers(new) == [[200, 100, 3], wanted, wanted, [1, 2]]
    assert ElementTree.fromstring(new).findtext(".//part/name") == "é"


def test_a_turn_that_no_size_shows_is_noted():
    for geometry, is_guessed in ((quarter(3), True), (quarter(6), False), (quarter(), False)):
        sidecar(voc(geometry.size, (41, 81, 200, 200)), "xml", geometry)
        assert geometry.is_guessed == is_guessed


def test_labelme_follows():
    old = {
        "shapes": [{"label": "a", "points": [[8, 10], [40, 2]]}],
        "imagePath": "a.jpg",
        "imageWidth": 800,
        "imageHeight": 400,
    }
    wanted = {"shapes": [{"label": "a", "points": [[2, 2.5], [10, 0.5]]}], "imageWidth": 200, "imageHeight": 100}
    assert json.loads(sidecar(old)) == old | wanted


@pytest.mark.parametrize(
    ("extension", "content"),
    [
        ("txt", "Two dogs, 3 cats and 12 birds in 2019, at 10 30"),
        ("txt", "17 0.5 0.5 0.2 0.1\n3 0,5 0,5 0,2 0,1\n3 0,5 0,5 0,2 0,1\n0 0.5 0.5 0.2 0.1 0.4 0.4 2 0 0 0\n"),
        ("txt", "[laughs] 1girl, solo"),
        ("txt", "12\n"),
        ("txt", "7;0,5;0,5;0,2;0,1\r\n7 0.5 0.5 0.2 0.1 # a note\r\n7 0.1 0.2 0.3 0.4 0.5 0.6"),
        ("cls", "3 17 40 41"),
        ("json", {"caption": "a box", "original_width": 800, "original_height": 400, "labels": [11, 5, 70, 9]}),
        ("json", {"width": 1600, "height": 900, "faces": [{"bbox": [0.1, 0.2, 0.3, 0.4]}], "embedding": [3.5] * 64}),
        ("json", {"exif": json.dumps({"Image XResolution": "72", "Image YResolution": "72"}), "lat": 5.2, "y": 2019}),
        ("xml", "<meta><title>a</title><year>2019</year></meta>"),
        ("yaml", "camera: x100\niso: 200\n"),
    ],
)
def test_a_file_without_pixel_coordinates_keeps_its_bytes(extension, content):
    data = (content if isinstance(content, str) else json.dumps(content)).encode()
    assert sidecar(data, extension) is data


@pytest.mark.parametrize(
    ("extension", "content"),
    [
        ("npy", b"\x93NUMPY\x01\0v\0{'descr': '<f4'}"),
        ("bin", bytes(range(256))),
        ("json", {"objects": [{"bbox": [10, 20, 30, 40]}]}),
        ("json", {"face": [10, 20, 30, 40]}),
        ("json", {"eyes": [[10, 20], [30, 40]]}),
        ("json", [[10, 20, 30, 40]]),
        ("json", {"center": [100, 200]}),
        ("json", {"value": {"x": 10.5, "y": 20, "width": 5, "height": 5}}),
        ("json", {"regions": [{"shape_attributes": {"all_points_x": [4, 9, 7], "all_points_y": [5, 9, 30]}}]}),
        ("xml", '<image><box xtl="10" ytl="20" xbr="30" ybr="40"/></image>'),
        ("xml", "<annotation><object><robndbox><cx>9</cx><cy>9</cy><w>4</w><h>4</h></robndbox></object></annotation>"),
        ("txt", "Car 0.00 0 -1.58 587.01 173.33 614.12 200.12 1.65 1.67 3.64 -0.65 1.71 46.70 -1.59"),
        ("txt", "377,117,463,117,465,130,378,130,Genaxis Theatre"),
        ("txt", "0 120 80 40 30"),
        ("pts", "version: 1\nn_points: 2\n{\n10.5 20.5\n30.5 40.5\n}"),
        ("yaml", "bbox:\n- 10\n- 20\n- 30\n- 40\n"),
    ],
)
def test_coordinates_in_an_unknown_format_are_refused_unless_the_image_stays(extension, content):
    with pytest.raises(CannotFollowError):
        sidecar(content, extension)
    assert sidecar(content, extension, Geometry((800, 400), 400))


@pytest.mark.parametrize(
    ("old", "changes"),
    [
        (
            {"width": 800, "height": 400, "input_width": 800, "input_height": 400},
            dict.fromkeys(["width", "input_width"], 200) | dict.fromkeys(["height", "input_height"], 100),
        ),
        ({"size": [400, 800, 3], "resolution": "800x400"}, {"size": [100, 200, 3], "resolution": "200x100"}),
        (
            {"xmin": 40, "ymin": 8.5, "xmax": "80", "ymax": "81.0", "area": 160},
            {"xmin": 10, "ymin": 2.125, "xmax": "20", "ymax": "20.25", "area": 10},
        ),
        ({"x": 40, "y": 8, "width": 80, "height": 20, "score": 9}, {"x": 10, "y": 2, "width": 20, "height": 5}),
        ({"cx": 40, "cy": 8, "radius": 20}, {"cx": 10, "cy": 2, "radius": 5}),
        ({"bbox": [[40, 8, 1, 1], [40, 8, 41, 9]]}, {"bbox": [[10, 2, 1, 1], [10, 2, 11, 3]]}),
        ({"left_eye_x": 40, "left_eye_y": 8, "age": 40}, {"left_eye_x": 10, "left_eye_y": 2}),
        (
            {"bbox": "[40.0, 8.0, 80.0, 20.0]", "polygon": "4 8, 12 16, 20 24"},
            {"bbox": "[10.0, 2.0, 20.0, 5.0]", "polygon": "1 2, 3 4, 5 6"},
        ),
        (
            {"objects": {"id": [11, 12, 13, 14], "bbox": [[4, 8, 12, 16]], "area": [192]}},
            {"objects": {"id": [11, 12, 13, 14], "bbox": [[1, 2, 3, 4]], "area": [12]}},
        ),
        (
            {"keypoints": [40, 80, 2, 0, 0, 0], "landmarks": {"nose": [8, 12]}},
            {"keypoints": [10, 20, 2, 0, 0, 0], "landmarks": {"nose": [2, 3]}},
        ),
        ({"x_center": 0.5, "y_center": 0.5, "w": 0.1, "h": 0.2, "area": 120, "bbox": None}, {}),
        ({"left": "a.jpg", "top": 1, "y": 7, "width": 35, "height": 180, "bbox_count": 12}, {}),
    ],
)
def test_columns_follow_and_keep_their_types(old, changes):
    assert json.dumps(record(old)) == json.dumps(old | changes)


def test_corners_in_the_stored_frame_are_turned_and_a_bare_box_is_refused():
    old = {"width": 800, "height": 400, "xmin": 40, "ymin": 80, "xmax": 200, "ymax": 200}
    assert list(record(old, quarter(6)).values()) == [100, 200, *upright_edges((40, 80, 200, 200), 6)]
    with pytest.raises(CannotFollowError, match="as it is stored"):
        record({"width": 800, "height": 400, "bbox": [40, 80, 200, 200]}, quarter(6))


@pytest.mark.parametrize(
    "old",
    [
        {"x": 51234.5, "y": 98123.5},
        {"x_mm": 12, "y_mm": 30},
        {"bbox": [10, 20, 30, 40, 0.5]},
        {"EncodedPixels": "29102 12 29346 24"},
        {"column_1": 10, "column_2": 20, "column_3": 30, "column_4": 40},
        {"geometry": "POLYGON ((30 10, 40 40, 20 40))"},
    ],
)
def test_columns_whose_meaning_is_unclear_are_refused(old):
    with pytest.raises(CannotFollowError, match=next(iter(old))):
        record(old)
