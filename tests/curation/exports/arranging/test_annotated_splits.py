"""Real loaders find each image of an annotated dataset in its new split, with the labels that it had."""

import json

import pytest
import yaml
from pycocotools.coco import COCO

from qa_udfs.curation.exports.arranging.moves import Moves
from qa_udfs.curation.exports.arranging.shared_files import split_shared_files
from qa_udfs.inputs.splits import split_kind
from qa_udfs.storage.locations import Location
from tests import annotated, loaders
from tests.annotated import NUMBERS, classes_of, coco_document, split_of
from tests.found import find_in
from tests.photos import jpeg, write_files

# Images 2 and 5 are in `val` where a dataset has splits. Image 3 is dropped.
NEW = {0: "train", 1: "val", 2: "val", 4: "test", 5: "val"}
NUMBER_OF = {jpeg(n): n for n in NUMBERS}


def arranged(found, moves, files, output):
    written = {}
    for image in moves.splits:
        for name in (image, *(each.file.name for each in found.attached.get(image, ()))):
            assert written.setdefault(moves.of_file(name, image), files[name]) == files[name]
    for each in split_shared_files(found, moves, output := Location(str(output))):
        written[each.name] = b"".join(each.cut(moves.splits.__contains__, output))
    return written


@pytest.fixture
def export(find, tmp_path):
    def write(files):
        found = find(files).annotations
        splits = {name: NEW[NUMBER_OF[data]] for name, data in files.items() if NUMBER_OF.get(data) in NEW}
        write_files(tmp_path, written := arranged(found, Moves(found, splits), files, tmp_path))
        return written

    return write


def lists_of(start, names=("train", "val")):
    lines = {
        split: "".join(f"{start}p{n}.jpg\n" for n in NUMBERS if split_of(n) == split) for split in ("train", "val")
    }
    return {f"{name}.txt": text.encode() for name, text in zip(names, lines.values(), strict=True)}


def renumbered(files):
    """Both splits count their files from 0."""
    return {name.replace("p2", "p0").replace("p5", "p1"): data for name, data in files.items()}


NAMES = "names: [cup, hat]\n"
YOLO = {
    "mirrored": annotated.yolo(),
    "same names in both splits": renumbered(annotated.yolo()),
    "roboflow": annotated.yolo(
        "{split}/images", "{split}/labels", f"{NAMES}train: ../train/images\nval: ../val/images"
    ),
    "one folder for both": annotated.yolo(
        "images/train2017", "labels/train2017", f"{NAMES}train: images/train2017\nval: images/train2017"
    ),
    "flat": annotated.yolo("images", "labels", f"{NAMES}train: images\nval: images"),
    "flat without a config": annotated.yolo("images", "labels", "") | {"classes.txt": b"cup\nhat\n"},
    "beside their labels": annotated.yolo("obj", "obj", "") | {"classes.txt": b"cup\nhat\n"},
    "lists": annotated.yolo("images", "labels", f"{NAMES}train: a.txt\nval: b.txt") | lists_of("./images/", "ab"),
    "darknet": annotated.yolo("obj", "obj", "") | lists_of("data/obj/") | {"obj.names": b"cup\nhat\n"},
    "below a folder": {f"set/{name}": data for name, data in annotated.yolo("images", "labels").items()}
    | {"set/data.yaml": f"{NAMES}train: images\nval: images".encode()},
}


@pytest.mark.parametrize("layout", YOLO)
def test_yolo(export, tmp_path, layout):
    export(YOLO[layout])
    loaded = [(NUMBER_OF[each["image"]], each["split"], each["objects"]) for each in loaders.yolo(tmp_path)]
    boxes = {n: [(name, "0.5", "0.5", "0.2", f"0.{n + 1}") for name in classes_of(n)] for n in NEW}
    assert sorted(loaded) == [(n, split, boxes[n]) for n, split in NEW.items()]


def test_yolo_keeps_a_split_that_lies_outside(export, tmp_path, tmp_path_factory):
    outside = write_files(tmp_path_factory.mktemp("benchmark"), {"images/b.jpg": jpeg(9)}) / "images"
    written = export(annotated.yolo("images/train", "labels/train", f"{NAMES}train: images/train\nval: {outside}"))
    assert yaml.safe_load(written["data.yaml"])["val"] == [str(outside), "images/val"]


@pytest.mark.parametrize(
    ("linked", "images"), [("images", "images"), ("images", "images/train"), ("images/train",) * 2]
)
def test_a_link_to_the_images_serves_every_split(tmp_path, linked, images):
    files = annotated.yolo(images, images.replace("images", "boxes/labels"), "")
    write_files(tmp_path / "in", files | {"boxes/data.yaml": f"{NAMES}train: {images}\nval: {images}".encode()})
    (link := tmp_path / "in/boxes" / linked).parent.mkdir(exist_ok=True)
    link.symlink_to(tmp_path / "in" / linked)
    found, out = find_in(tmp_path / "in", {}).annotations, tmp_path / "out"
    moves = Moves(found, {f"{images}/p{n}.jpg": split for n, split in NEW.items()})
    write_files(out, arranged(found, moves, files, out))
    for name, target in moves.links():
        (out / name).parent.mkdir(parents=True, exist_ok=True)
        (out / name).symlink_to(out / target)
    loaded = [(NUMBER_OF[each["image"]], each["split"], len(each["objects"])) for each in loaders.yolo(out)]
    assert sorted(loaded) == [(n, split, n % 3) for n, split in NEW.items()]


def test_darknets_own_lists_follow(export):
    written = export(YOLO["darknet"])
    assert written["val.txt"] == b"data/obj/p2.jpg\ndata/obj/p5.jpg\ndata/obj/p1.jpg\n"
    assert (written["train.txt"], written["test.txt"]) == (b"data/obj/p0.jpg\n", b"data/obj/p4.jpg\n")


def two_coco_files(images, file, val="val"):
    """Each counts its ids from 0, and they number the classes differently."""
    files = {}
    for split, name in (("train", "train"), ("val", val)):
        document = coco_document([n for n in NUMBERS if split_of(n) == split])
        ids = {each["id"]: number for number, each in enumerate(document["images"])}
        for each in document["images"]:
            files[f"{images.format(name)}/{each['file_name']}"] = jpeg(each["id"] - 10)
            each["id"] = ids[each["id"]]
        for number, each in enumerate(document["annotations"]):
            each |= {"id": number, "image_id": ids[each["image_id"]]}
        for each in (*document["annotations"], *document["categories"]) if split == "val" else ():
            key = "category_id" if "category_id" in each else "id"
            each[key] = 4 - each[key]
        files[file.format(name)] = json.dumps(document).encode()
    return files


def with_clashes(files):
    return {
        name: data.replace(b"p2", b"p0").replace(b"p5", b"p1") if name.endswith("json") else data
        for name, data in renumbered(files).items()
    }


ROBOFLOW = two_coco_files("{}", "{}/_annotations.coco.json", "valid")
COCO_LAYOUTS = {  # each with the file and the images' folder of a split
    "roboflow": (ROBOFLOW, "{}/_annotations.coco.json", "{}", "valid"),
    "same names in both splits": (with_clashes(ROBOFLOW), "{}/_annotations.coco.json", "{}", "valid"),
    "official": (two_coco_files("{}2017", "ann/instances_{}2017.json"), "ann/instances_{}2017.json", "{}2017", "val"),
    "one folder": (two_coco_files("images", "{}.json"), "{}.json", "images", "val"),
    "no splits": (annotated.coco("images", "result.json"), "{}/result.json", "{}/images", "val"),
    "only train": (annotated.coco(), "annotations/instances_{}.json", "{}", "val"),
}


@pytest.mark.parametrize("layout", COCO_LAYOUTS)
def test_coco(export, tmp_path, layout):
    files, file, folder, val = COCO_LAYOUTS[layout]
    written = export(files)
    places = {file.format(each): each for each in ("train", val, "test")}
    assert {name for name in written if name.endswith(".json")} == places.keys()
    loaded = [
        (NUMBER_OF[each["image"]], split_kind(places[each["split"]]), [name for name, _ in json.loads(each["o"])])
        for each in loaders.coco(tmp_path, {name: folder.format(split) for name, split in places.items()})
    ]
    assert sorted(loaded) == [(n, split, classes_of(n)) for n, split in NEW.items()]
    for name in places:
        reader = COCO(tmp_path / name)
        assert len(reader.anns) == len(reader.dataset["annotations"])
        assert sorted(each["name"] for each in reader.cats.values()) == ["cup", "hat", "unused"]
        assert all(each["bbox"] == [9, 9, 20.5, 30] for each in reader.anns.values())


def test_one_coco_file_for_several_splits_is_divided(export):
    document = coco_document()
    for each in document["images"]:
        each["file_name"] = f"{split_of(each['id'] - 10)}/{each['file_name']}"
    written = export(
        {f"{split_of(n)}/p{n}.jpg": jpeg(n) for n in NUMBERS} | {"all.json": json.dumps(document).encode()}
    )
    documents = {name: json.loads(data) for name, data in written.items() if name.endswith("json")}
    assert {name: [each["file_name"] for each in some["images"]] for name, some in documents.items()} == {
        "all_train.json": ["train/p0.jpg"],
        "all_val.json": ["val/p1.jpg", "val/p2.jpg", "val/p5.jpg"],
        "all_test.json": ["test/p4.jpg"],
    }


def lists_in(written):
    return {
        name.removeprefix("ImageSets/"): sorted(data.decode().splitlines())
        for name, data in written.items()
        if "Sets" in name
    }


MAIN = {"train": ["p0"], "val": ["p1", "p2", "p5"], "test": ["p4"], "trainval": ["p0", "p1", "p2", "p5"]}


def test_voc_keeps_its_files_and_gets_new_lists(export):
    files = annotated.voc() | {"ImageSets/Segmentation/train.txt": b"p0\np1\n"}
    written = export(files)
    assert lists_in(written) == {f"Main/{split}.txt": ids for split, ids in MAIN.items()} | {
        "Main/cup_train.txt": ["p0 -1"],
        "Main/cup_val.txt": ["p1  1"],
        "Main/cup_test.txt": ["p4  1"],
        "Segmentation/train.txt": ["p0"],
        "Segmentation/val.txt": ["p1"],
    }
    assert all(written[name] == data for name, data in files.items() if "Sets" not in name and "p3" not in name)


def test_voc_without_lists_gets_them(export):
    written = export({name: data for name, data in annotated.voc().items() if "Sets" not in name})
    assert lists_in(written) == {f"Main/{split}.txt": ids for split, ids in MAIN.items()}


def test_a_pair_that_is_dropped_whole_leaves_the_others_their_splits(find):
    files = {f"{side}{n}.jpg": jpeg(2 * n + k) for n in range(2) for k, side in enumerate("ab")}
    lines = (json.dumps({"before_file_name": f"a{n}.jpg", "after_file_name": f"b{n}.jpg"}) for n in range(2))
    found = find(files | {"metadata.jsonl": "\n".join(lines).encode()}).annotations
    moves = Moves(found, {"a1.jpg": "val", "b1.jpg": "train"})
    assert [moves.of_image(each) for each in ("a1.jpg", "b1.jpg")] == ["val/a1.jpg", "val/b1.jpg"]


def test_a_mask_stays_named_after_an_image_that_is_renamed(export, find):
    files = {f"images/{split_of(n)}/p{n}.jpg": jpeg(n) for n in NUMBERS}
    files |= {f"masks/{split_of(n)}/p{n}_mask.png": annotated.mask(n) for n in NUMBERS}
    written = export(renumbered(files))
    pairs = {written[image]: [written[each] for each in masks] for image, masks in find(written).attached.items()}
    assert pairs == {jpeg(n): [annotated.mask(n)] for n in NEW}
