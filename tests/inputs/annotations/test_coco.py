import io
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from qa_udfs.inputs.annotations import json_stream
from tests.annotated import NUMBERS, classes_of, coco, coco_document, mask
from tests.photos import jpeg

FILE = "annotations/instances_train.json"
SCALARS = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text()
VALUES = st.recursive(SCALARS, lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner), max_leaves=8)


def encoded(document, encoding="utf-8"):
    return json.dumps(document, ensure_ascii=False, indent=1).replace("\n", "\r\n").encode(encoding)


@given(st.dictionaries(st.text(), VALUES), st.integers(1, 9), st.sampled_from([None, 1]))
def test_the_stream_agrees_with_json_wherever_its_blocks_end(document, block, indent):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(json_stream, "_BLOCK", block)
        read = {
            key.parsed: json.loads(value.text) if isinstance(value, tuple) else [json.loads(v.text) for v in value]
            for key, value in json_stream.members(io.StringIO(json.dumps(document, indent=indent)))
        }
    assert read == document


@pytest.mark.parametrize(
    ("images", "file"),
    [("train", FILE), ("valid", "valid/_annotations.coco.json"), ("images/a", "x.json"), ("data", "labels.json")],
)
def test_a_cut_changes_nothing_but_which_images_there_are(find, images, file):
    found = find(coco(images, file))
    assert [found.objects[name] for name in found.rows] == [(n % 3, classes_of(n)) for n in NUMBERS]
    assert list(json.loads(found.cut()[file]).items()) == list(coco_document([0, 2, 3, 4, 5]).items())


def test_numbers_keep_their_digits(find):
    text = json.dumps(coco_document()).replace("615", "6.150e2").replace("2020", "NaN")
    assert find(coco() | {FILE: text.encode()}).cut(lambda _: True)[FILE] == text + "\n"


@pytest.mark.parametrize("name", ["train/p{}.jpg", "./p{}.jpg", "D:\\set\\train\\p{}.jpg", "/mnt/old/P{}.JPG"])
def test_file_names_lead_to_their_images_however_they_are_spelled(find, name):
    assert len(find(coco() | {FILE: encoded(coco_document(name=name))}).objects) == len(NUMBERS)


def test_splits_with_the_same_names_and_ids_stay_apart(find):
    files = coco() | coco("val", "annotations/instances_val.json")
    del files["val/p2.jpg"]
    found = find(files)
    cut = found.cut(lambda name: name.startswith("train") or name == "val/p4.jpg")
    assert {name: json.loads(text) for name, text in cut.items()} == {
        FILE: coco_document(),
        "annotations/instances_val.json": coco_document([4]),
    }
    assert "have no image: 1 (p2.jpg in annotations/instances_val.json)" in found.notes


def test_captions_keypoints_and_panoptic_masks(find):
    plain = coco_document()
    captions = plain | {"annotations": [{"id": n, "image_id": str(10 + n), "caption": "x"} for n in [*NUMBERS, 9]]}
    segments = [{"image_id": 10 + n, "file_name": f"p{n}.png", "segments_info": [{"category_id": 3}]} for n in NUMBERS]
    documents = {"captions": captions, "keypoints": plain, "panoptic": plain | {"annotations": segments}}
    files = {f"annotations/{task}_train.json": encoded(each) for task, each in documents.items()}
    found = find(coco() | files | {f"annotations/panoptic_train/p{n}.png": mask(n, mode="RGB") for n in NUMBERS})
    assert found.rows == [f"train/p{n}.jpg" for n in NUMBERS]
    assert found.objects["train/p2.jpg"] == (2, ["cup", "hat", "unused"])
    assert found.attached["train/p2.jpg"] == ["annotations/panoptic_train/p2.png"]
    assert [len(json.loads(text)["annotations"]) for _, text in sorted(found.cut().items())] == [5, 5, 5, 5]
    assert "the image id 19 in annotations/captions_train.json" in found.notes
    shares = {each.ending: each.text for s in found.annotations.shared for each in s.fragments("train/p1.jpg".__eq__)}
    assert set(shares) == {"captions.json", "instances.json", "keypoints.json", "panoptic.json"}
    one = coco_document([1])
    expected = {"images": one["images"], "annotations": one["annotations"], "categories": one["categories"][:1]}
    assert json.loads(shares["instances.json"]) == expected


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp932", "cp936"])
def test_any_encoding(find, encoding):
    document = coco_document([1], "表{}.jpg")
    found = find({"表1.jpg": jpeg(), "a.json": encoded(document, encoding)})
    assert found.objects == {"表1.jpg": (1, ["cup"])}
    assert json.loads(found.cut()["a.json"]) == document


def test_a_file_that_is_cut_short_is_named_and_other_json_is_left_alone(find):
    others = {"stats.json": b'{"images": 6}', "old.json": b'{"images": [{"filename": "p0.jpg"}]}'}
    found = find(coco() | others | {FILE: encoded(coco_document())[:-40]})
    assert not found.layouts
    assert f"cannot be parsed: 1 ({FILE}: " in found.notes


def test_images_that_share_an_id_are_named_and_given_no_objects(find):
    document = coco_document()
    document["images"][1]["id"] = 12
    found = find(coco() | {FILE: encoded(document)})
    assert sorted(found.objects) == [f"train/p{n}.jpg" for n in (0, 3, 4, 5)]
    assert f"2 (such as p1.jpg and p2.jpg with the id 12 in {FILE})" in found.notes


@pytest.mark.parametrize(("name", "count"), [("p{}.json", 1), ("job_{}.json", 3), ("p{}.json", 201)])
def test_a_file_for_one_image_is_that_images_own(find, name, count):
    files = {f"annotations/{name.format(n)}": encoded(coco_document([n])) for n in range(count)}
    found = find(files | {f"images/p{n}.jpg": b"" for n in range(count)})
    assert found.attached == {f"images/p{n}.jpg": [f"annotations/{name.format(n)}"] for n in range(count)}
    assert found.cut() == {}


def test_a_missing_image_is_not_taken_from_another_day(find):
    files = coco("images/01-02", "annotations/01-02.json") | coco("images/02-01", "annotations/02-01.json")
    del files["images/02-01/p2.jpg"]
    cut = find(files).cut(lambda name: "01-02" in name)
    assert [len(json.loads(text)["images"]) for _, text in sorted(cut.items())] == [6, 0]
