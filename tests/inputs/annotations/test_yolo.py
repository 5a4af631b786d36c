import pytest
import yaml

from tests.annotated import NUMBERS, classes_of, split_of, yolo, yolo_lines
from tests.photos import jpeg, write_files

OBJECTS = [(n % 3, classes_of(n)) for n in NUMBERS]
ROBOFLOW = "train: ../train/images\nval: ../val/images\ntest: ../test/images\nnc: 2\nnames: ['cup', 'hat']\n"


def by_number(values):
    return [values[name] for name in sorted(values, key=lambda name: name.rpartition("/")[2])]


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        (yolo(), {"path": "/out", "train": "images/train", "val": "images/val", "names": {0: "cup", 1: "hat"}}),
        (
            yolo("{split}/images", "{split}/labels", ROBOFLOW + "download: rm -rf x\nkpt_shape: [17, 3]"),
            {"train": "train/images", "val": "val/images", "nc": 2, "names": ["cup", "hat"], "kpt_shape": [17, 3]},
        ),
        (
            yolo(config="train: D:\\sets\\images\\train\nval: [renamed]\nnames:\n- cup\n- hat\n"),
            {"train": "images/train", "val": "images/val", "names": ["cup", "hat"]},
        ),
        (
            yolo(config="") | {"labels/classes.txt": b"cup\r\nhat\r\n"},
            {"train": "images/train", "val": "images/val", "nc": 2, "names": ["cup", "hat"]},
        ),
        (
            yolo("obj", "obj", "") | {"obj.names": b"cup\nhat"},
            {"train": "obj", "val": "obj", "nc": 2, "names": ["cup", "hat"]},
        ),
    ],
)
def test_each_arrangement_gives_the_objects_and_a_config_for_the_export(find, files, expected):
    found = find(files)
    assert found.layouts == ["YOLO"]
    assert by_number(found.objects) == OBJECTS
    assert [files[name] for (name,) in by_number(found.attached)] == list(map(yolo_lines, NUMBERS))
    assert yaml.safe_load(found.cut()["data.yaml"]) == expected


def test_splits_that_are_lists_are_cut_and_lead_into_the_export(find):
    files = yolo("images", "labels", "train: train.txt\nval: lists/held.txt\nnames: [cup, hat]")
    train = "./images/p0.jpg\r\nimages/p1.jpg\r\nC:\\set\\images\\p3.jpg\r\n\r\nimages\\p4.jpg\r\nimages/gone.jpg"
    found = find(files | {"train.txt": train.encode("utf-16"), "lists/held.txt": b"/x/images/p2.jpg\n../images/p5.jpg"})
    assert by_number(found.splits) == list(map(split_of, NUMBERS))
    assert found.cut()["train.txt"] == "./images/p0.jpg\n./images/p3.jpg\nimages/p4.jpg\n"
    assert found.cut()["lists/held.txt"] == "./images/p2.jpg\n../images/p5.jpg\n".replace("./i", "/out/i", 1)
    assert "have no image: 1 (images/gone.jpg in train.txt)" in found.notes


@pytest.mark.parametrize(
    "content",
    [
        b"0 .1 .1 .2 .1 .2 .2\n1 0.5 0.5 0.1 0.1 0.4 0.4 2 0 0 0",  # a polygon and a pose
        "\ufeff0 0.5 0.5 0.2 0.2\r\n\r\n1.0\t0,5\t0,5\t1e-1\t0,2 \r\n".encode(),
        "0 0.5 0.5 0.2 0.2\r\n1 0.5 0.5 0.2 0.2".encode("utf-16"),
        b"0 0.5 0.5 0.2 0.2\r1 0.5 0.5 0.2 0.2\r",
    ],
)
def test_a_label_file_reads_however_it_was_saved(find, content):
    assert find(yolo() | {"labels/train/p0.txt": content}).objects["images/train/p0.jpg"] == (2, ["cup", "hat"])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_class_names_stay_as_they_were_written(find, encoding):
    found = find(yolo() | {"data.yaml": "train: images/train\r\nnames: [no, café]\r\n".encode(encoding)})
    assert found.objects["images/val/p2.jpg"] == (2, ["café", "no"])
    assert "names: [no, café]" in found.cut()["data.yaml"]


def test_orphans_and_broken_files_are_named_and_never_given_to_another_image(find):
    changes = {"labels/val/p0.txt": yolo_lines(2), "labels/train/p1.txt": b"cup 1 2", "images/train/sky.jpg": jpeg(9)}
    found = find(yolo() | changes)
    assert found.attached["images/train/p0.jpg"] == ["labels/train/p0.txt"]
    assert found.attached["images/train/p1.jpg"] == ["labels/train/p1.txt"]
    assert "images/train/p1.jpg" not in found.objects
    assert found.objects["images/train/sky.jpg"] == (0, [])
    assert "have no image: 1 (labels/val/p0.txt)" in found.notes
    assert "cannot be parsed: 1 (labels/train/p1.txt: line 1 is not a class number" in found.notes


def test_frames_with_the_same_names_in_many_folders_keep_their_own_labels(find):
    files = {f"images/clip{k}/0.jpg": b"" for k in range(100)} | {
        f"labels/clip{k}/0.txt": yolo_lines(1) for k in range(100)
    }
    assert find(files).attached == {f"images/clip{k}/0.jpg": [f"labels/clip{k}/0.txt"] for k in range(100)}


@pytest.mark.parametrize("text", [b"a cup and a hat", b"3", b"2020 12 31 23 59"])
def test_captions_are_not_labels(find, text):
    assert not find({"a.jpg": jpeg(), "a.txt": text}).layouts


def test_a_config_can_run_nothing_and_cannot_blow_up(find, tmp_path):
    laughs = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(40))
    for config in (f"names: !!python/object/apply:os.mkdir [{tmp_path}/ran]", f"{laughs}names: *a40", "names: [cup"):
        found = find(yolo(config=config))
        assert "cannot be parsed: 1 (data.yaml" in found.notes
        assert found.cut() == {}  # a new file with numbers for names would hide that the real ones are lost
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("days", [("2025-01-02", "2025-02-01"), ("left_front", "front_left"), ("raw", "frames")])
@pytest.mark.parametrize("place", ["{kind}/train/{day}", "{day}/{kind}"])
def test_a_label_is_for_the_mirrored_image_and_for_no_other_when_that_is_gone(find, days, place):
    images, labels = ([f"{place.format(kind=kind, day=day)}/0" for day in days] for kind in ("images", "labels"))
    files = {f"{name}.jpg": b"" for name in images} | {f"{name}.txt": yolo_lines(1) for name in labels}
    assert find(files).attached == {f"{images[n]}.jpg": [f"{labels[n]}.txt"] for n in range(2)}
    del files[f"{images[1]}.jpg"]
    assert find(files).attached == {f"{images[0]}.jpg": [f"{labels[0]}.txt"]}


def test_a_mirror_is_found_where_every_name_in_its_path_is_common(find):
    folders = [f"cam{camera}/day{day}" for camera in range(66) for day in range(66) if min(camera, day) == 0]
    files = {f"images/{each}/0.jpg": b"" for each in folders} | {"labels/cam0/day0/0.txt": yolo_lines(1)}
    assert find(files).attached == {"images/cam0/day0/0.jpg": ["labels/cam0/day0/0.txt"]}


def test_the_datasets_own_yaml_names_the_classes_and_is_exported_as_it_was(find):
    own = "# Mine\ntrain: images/train  # most\nval: images/val\nnames: [cup, hat]\n"
    others = {"coco.yaml": b"train: /sets/coco/train2017\nnames: [person, bicycle]", "labels/model.yaml": b"nc: 80"}
    found = find(yolo(config="") | others | {"sets.yml": own.encode(), "labels/train/classes.txt": b"hat\ncup"})
    assert by_number(found.objects) == OBJECTS
    assert found.cut() == {"sets.yml": own, "labels/train/classes.txt": "hat\ncup"}


def test_two_readings_of_the_classes_are_named_and_no_config_is_made_up(find):
    found = find(yolo() | {"old.yaml": b"train: images/train\nnames: [hat, cup]"})
    assert "data.yaml and old.yaml name the classes differently" in found.notes
    found = find(yolo(config="") | {"labels/train/classes.txt": b"cup\nhat", "labels/val/classes.txt": b"hat\ncup"})
    assert "data.yaml" not in found.cut()
    assert "in different orders" in found.notes


def test_the_yaml_gives_the_split_where_a_folder_is_named_for_another(find):
    found = find(yolo(config="train: [images/train, images/val]\nval: images/train\nnames: [cup, hat]"))
    assert found.splits == {"images/val/p2.jpg": "train", "images/val/p5.jpg": "train"}


def test_darknets_settings_name_the_list_for_validation(find):
    lists = {"a.txt": b"data/obj/p0.jpg\ndata/obj/p1.jpg", "test.txt": b"./obj/p2.jpg"}
    cut = find(yolo("obj", "obj", "") | lists | {"obj.data": b"train = data/a.txt\nvalid = data/test.txt"}).cut()
    assert yaml.safe_load(cut["data.yaml"]).items() >= {"train": "a.ultralytics.txt", "val": "test.txt"}.items()
    assert (cut["a.txt"], cut["a.ultralytics.txt"]) == ("data/obj/p0.jpg\n", "./obj/p0.jpg\n")


def test_a_path_keeps_its_target_outside_unless_that_is_where_the_dataset_was_copied_from(find, tmp_path):
    original, other = write_files(tmp_path / "a", yolo()), write_files(tmp_path / "b", {"images/val/p2.jpg": b"other"})

    def exported(config, **more):
        cut = find(yolo(config=f"{config}\nnames: [cup, hat]") | more).cut()
        return [*map(yaml.safe_load(cut["data.yaml"]).get, ("train", "val")), *map(cut.get, more)]

    assert exported(f"path: {original}\ntrain: images/train\nval: images/val") == ["images/train", "images/val"]
    assert exported(f"train: {original}/images/train\nval: {other}/images/val") == [
        "images/train",
        f"{other}/images/val",
    ]
    listed = {"val.txt": f"{other}/images/val/p2.jpg\n{original}/images/val/p5.jpg".encode()}
    assert (
        exported("train: images/train\nval: val.txt", **listed)[2]
        == f"{other}/images/val/p2.jpg\n./images/val/p5.jpg\n"
    )


@pytest.mark.parametrize("val", ["/unmounted/benchmark/images", "renamed"])
def test_a_validation_set_that_is_not_there_is_never_replaced_with_the_training_images(find, val):
    found = find(yolo("images", "labels", f"train: images\nval: {val}\nnames: [cup, hat]"))
    assert yaml.safe_load(found.cut()["data.yaml"])["val"] == val
    assert f"'val' of data.yaml is not at {val}" in found.notes


def test_backgrounds_are_in_splits_that_have_labels(find):
    config = "train: images/train\nval: images/val\ntest: images/test\nnames: [cup, hat]"
    found = find(yolo(config=config) | {"images/train/empty/a.jpg": b"", "images/test/b.jpg": b""})
    assert (found.objects["images/train/empty/a.jpg"], found.objects.get("images/test/b.jpg")) == ((0, []), None)


def test_nothing_is_said_of_the_labels_of_excluded_images(find):
    found = find(
        yolo() | {"train.txt": b"./images/train/p0.jpg\n./images/train/p1.jpg"}, exclude=("images/val", "p1.jpg")
    )
    assert found.notes == "Found a YOLO dataset: 6 label files, described by data.yaml."


def test_each_set_of_labels_for_the_same_images_has_the_names_of_its_own_yaml(find):
    files = {"images/a.jpg": b""} | {f"{task}/labels/a.txt": yolo_lines(1) for task in ("boxes", "poses")}
    found = find(
        files | {f"{task}/set.yaml": f"train: ../images\nnames: [{task}]".encode() for task in ("boxes", "poses")}
    )
    assert found.objects == {"images/a.jpg": (1, ["boxes", "poses"])}
    assert "differently" not in found.notes
