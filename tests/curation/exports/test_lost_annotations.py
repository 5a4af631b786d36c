import pytest

from qa_udfs.curation.exports.lost_annotations import refuse_lost_annotations
from qa_udfs.errors import InputError
from tests.annotated import coco, voc, yolo

VAL = "annotations/instances_val.json"
BOTH = coco() | coco("val", VAL)


def check(find, before, changes):
    read = find(before)
    reading = {"layouts": read.layouts, "shared_files": [each.name for each in read.annotations.shared]}
    now = find({name: data for name, data in (before | changes).items() if data is not None})
    refuse_lost_annotations(now.annotations, reading, [name for name, (count, _) in read.objects.items() if count])
    return now


@pytest.mark.parametrize(
    ("before", "changes", "cause"),
    [
        (BOTH, {VAL: BOTH[VAL][:-9]}, f"read {VAL}, and this export cannot: .* at character"),
        (BOTH, {VAL: b""}, "it no longer describes these images"),
        (BOTH, {VAL: None}, "it is gone"),
        (yolo(), {"data.yaml": b"names: [cup"}, "read data.yaml"),
        (yolo(), {"labels/val/p2.txt": b"0 0.5 0."}, "labels/val/p2.txt: line 1 is not"),
        (yolo(), {"labels/val/p2.txt": None, "labels/val/p5.txt": None}, "the labels of images/val/p2.jpg"),
        (voc(), {"Annotations/p1.xml": b"<annotation><obj"}, "Annotations/p1.xml: unclosed"),
        (voc(), {name: None for name in voc() if name.endswith(".png")}, r"annotations \(masks\)"),
    ],
)
def test_what_was_read_once_and_cannot_be_now_stops_the_export(find, before, changes, cause):
    with pytest.raises(InputError, match=cause):
        check(find, before, changes)


def test_corrections_and_files_that_never_could_be_read_do_not(find):
    now = check(find, yolo() | {"labels/train/p4.txt": b"?"}, {"labels/train/p1.txt": None, "labels/val/p2.txt": b""})
    assert now.objects["images/train/p1.jpg"] == now.objects["images/val/p2.jpg"] == (0, [])
