"""Annotated datasets through `score` and `select`, read back by the libraries that people train with."""

import json
import re
import shutil

import pytest
import supervision
import yaml
from pycocotools.coco import COCO

from tests.annotated import NAMES, NUMBERS, classes_of, coco, coco_document, mask, split_of, voc, yolo
from tests.commands.test_exports import samples_of, tree
from tests.inputs.specimens import parquet, zipped
from tests.photos import by_name, jpeg, read_table, tar, write_files

FAST = ("--models", "nrsl", "--no-signature")
WITHOUT_P1 = ("--where", "path NOT LIKE '%p1.jpg'")
KEPT = [n for n in NUMBERS if n != 1]
BOXES = "filename,class,xmin,ymin,xmax,ymax\n" + "".join(
    f"p{n}.jpg,{name},{k},9,50,60\n" for n in range(4) for k, name in enumerate([*NAMES, "cup"][: n + 1])
)


def without_p1(files):
    return {name: data for name, data in files.items() if "p1" not in name}


def class_names(dataset):
    return {path.rpartition("/")[2]: [dataset.classes[k] for k in found.class_id] for path, _, found in dataset}


@pytest.fixture
def scored(cli, tmp_path):
    def score(files, input="", *options):
        return cli("score", write_files(tmp_path / "in", files) / input, tmp_path / "scores", *FAST, *options).out

    return score


@pytest.fixture
def exported(cli, tmp_path):
    def select(*options, format="folder"):
        return cli("select", tmp_path / "scores", tmp_path / format, "--format", format, "--overwrite", *options)

    return select


def test_yolo(scored, exported, cli, tmp_path):
    files, out = yolo(), tmp_path / "folder"
    assert "Found a YOLO dataset: 6 label files, described by data.yaml." in scored(files)
    rows = read_table(tmp_path / "scores").sort_values("path", key=lambda paths: paths.str[-6:])
    assert list(zip(rows.objects, map(list, rows.classes), strict=True)) == [(n % 3, classes_of(n)) for n in NUMBERS]

    result = exported(*WITHOUT_P1, "--link")
    assert re.search(r"^cup +4 +1 +25\nhat +2 +0 +0$", result.out, re.MULTILINE)
    assert "warning" not in result.err
    assert tree(out) | {"data.yaml": files["data.yaml"]} == without_p1(files)
    config, found = yaml.safe_load((out / "data.yaml").read_text()), {}
    for images in (f"{config['path']}/{config[split]}" for split in ("train", "val")):
        labels = images.replace("/images/", "/labels/")
        found |= class_names(supervision.DetectionDataset.from_yolo(images, labels, str(out / "data.yaml")))
    assert found == {f"p{n}.jpg": classes_of(n) for n in KEPT}

    # Each class keeps its best image, and an image stays for any of its classes.
    assert (
        "no image in the split 'train'"
        in exported("--top", 1, "--per", "classes", "--by", "objects", "--where", "objects > 0").err
    )
    assert [name for name in tree(out) if name.endswith(".jpg")] == ["images/val/p2.jpg"]

    assert "1 file of the input is not in the export: data.yaml" in exported(*WITHOUT_P1, format="webdataset").err
    labels = {each["jpg"]: each["txt"] for each in samples_of(tmp_path / "webdataset")}
    assert labels == {jpeg(n): files[f"labels/{split_of(n)}/p{n}.txt"] for n in KEPT}
    assert "packs only the images" in cli("select", tmp_path / "scores", tmp_path / "packed", "--with-bytes").err


@pytest.mark.usefixtures("large_tables")
def test_coco_in_the_zips_that_it_is_published_as(scored, exported, tmp_path):
    files, name = coco(), "annotations/instances_train.json"
    archives = {"annotations_trainval.zip": zipped({name: files.pop(name)}), "train.zip": zipped(files)}
    assert "Found a COCO dataset: 6 annotations" in scored(archives)
    assert "warning" not in exported(*WITHOUT_P1).err
    found = tree(tmp_path / "folder")
    assert json.loads(found.pop(name)) == coco_document(KEPT)
    assert found == without_p1(files)
    reader = COCO(tmp_path / "folder" / name)
    assert {id: len(reader.getAnnIds(id)) for id in reader.getImgIds()} == {10 + n: n % 3 for n in KEPT}

    assert "warning" not in exported(*WITHOUT_P1, format="webdataset").err
    boxes = {
        each["jpg"]: json.loads(each["instances.json"])["annotations"] for each in samples_of(tmp_path / "webdataset")
    }
    assert boxes == {jpeg(n): coco_document([n])["annotations"] for n in KEPT}


@pytest.mark.parametrize("name", ["voc.zip", "voc-2012.tar.gz"])
def test_pascal_voc_in_an_archive(scored, exported, tmp_path, name):
    files, out = voc(), tmp_path / "folder"
    assert "Pascal VOC" in scored({name: zipped(files) if name.endswith("zip") else tar(files, "w:gz")}, name)
    assert list(read_table(tmp_path / "scores").split) == list(map(split_of, NUMBERS))
    assert "warning" not in exported(*WITHOUT_P1).err
    lists = {name: re.sub(rb"p1.*\n", b"", data) for name, data in files.items() if "ImageSets" in name}
    assert tree(out) == without_p1(files) | lists
    dataset = supervision.DetectionDataset.from_pascal_voc(str(out / "JPEGImages"), str(out / "Annotations"))
    assert class_names(dataset) == {f"p{n}.jpg": classes_of(n) for n in KEPT}


@pytest.mark.slow
def test_a_guess_can_be_overruled_and_a_rerun_remembers_its_options(scored, exported, refused, tmp_path):
    files = {f"{folder}/p{n}.jpg": jpeg(n + first) for n in range(3) for folder, first in (("hr", 0), ("lr", 10))}
    files |= {f"hr/p{n}_mask.png": mask(n) for n in range(3)} | {"hr/p0.mask.jpg": jpeg(20)}
    scored(files, "", "--no-guess-companions", "--keep-bytes")
    assert len(read_table(tmp_path / "scores")) == 10
    assert "Read 0 photos" in scored({}, "", "--companions", "lr", "--keep-bytes")
    assert "4 rows" in scored({}, "", "--keep-bytes")
    exported("--where", "path NOT RLIKE 'p1|mask'")
    assert tree(tmp_path / "folder") == {name: data for name, data in without_p1(files).items() if ".mask" not in name}
    exported("--where", "path LIKE '%p2.jpg'", format="webdataset")
    (sample,) = samples_of(tmp_path / "webdataset")
    assert (sample["jpg"], sample["lr.jpg"], sample["mask.png"]) == (jpeg(2), jpeg(12), mask(2))

    shutil.rmtree(tmp_path / "in")
    assert "does not exist. Nothing was replaced" in refused(
        "select", tmp_path / "scores", tmp_path / "folder", "--overwrite"
    )


def test_every_file_of_an_unknown_layout_is_accounted_for(scored, exported, tmp_path):
    files = {f"images/p{n}.jpg": jpeg(n) for n in range(4)} | {f"shapes/p{n}.json": b"{}" for n in range(4)}
    files |= {"images/p0.txt": b"kept", "images/p1.txt": b"dropped", "images/.DS_Store": b"", "flow/p0.flo": b"?"}
    scored(files | {"s.tar": tar({"k.jpg": jpeg(7), "k.cls": b"1", "lost.cls": b"2"})})
    write_files(tmp_path / "in", {"images/new.jpg": jpeg(9)})
    for format in ("folder", "webdataset"):
        warnings = exported(*WITHOUT_P1, format=format).err
        assert "6 files of the input are not in the export, such as shapes/p0.json, flow/p0.flo, s/lost.cls" in warnings
        assert "have no row: 1 (such as images/new.jpg)" in warnings


def test_scoring_only_the_images_of_a_dataset_is_noticed(scored, exported, tmp_path):
    assert f"score {tmp_path}/in to have exports include it" in scored(yolo(), "images/train")
    assert "in/labels is not part of the input" in exported().err


@pytest.mark.slow
def test_a_list_with_a_row_for_each_box(cli, exported, tmp_path):
    photos = {f"p{n}.jpg": jpeg(n % 3) for n in range(4)}  # p3 is a copy of p0
    folder = write_files(tmp_path / "in", photos | {"boxes.csv": BOXES.replace("\n", "\r\n").encode("utf-16")})
    cli("score", folder / "boxes.csv", tmp_path / "scores", "--models", "nrsl")

    def kept(*options):
        cli("select", tmp_path / "scores", tmp_path / "kept", "--overwrite", *options)
        return dict(read_table(tmp_path / "kept").path.value_counts())

    assert kept("--distinct", "--near-distinct") == {"p0.jpg": 1, "p1.jpg": 2, "p2.jpg": 3}
    assert kept("--top", 2, "--by", "xmin") == {"p2.jpg": 3, "p3.jpg": 3}
    assert "Found 1 group of copies, with 2 images" in cli("duplicates", tmp_path / "scores", tmp_path / "groups").out

    cut = ("--where", "class = 'hat' AND path <> 'p3.jpg'")
    exported(*cut)
    found = tree(tmp_path / "folder")
    assert found.pop("boxes.csv").decode() == re.sub("p[03].*\n", "", BOXES)
    assert [json.loads(line)["xmin"] for line in found.pop("metadata.jsonl").splitlines()] == [0, 1, 0, 1, 2]
    assert found == {"p1.jpg": jpeg(1), "p2.jpg": jpeg(2)}
    exported(*cut, format="webdataset")
    assert [len(json.loads(each["rows.json"])) for each in samples_of(tmp_path / "webdataset")] == [2, 3]


def test_ids_under_a_root_with_masks_at_absolute_paths(scored, exported, refused, tmp_path):
    files = {f"pics/{n}.jpg": jpeg(n) for n in range(3)} | {f"masks/{n}.png": mask(n) for n in range(2)}
    lines = "".join(f"cat,{n},{tmp_path}/in/masks/{n}.png\n" for n in range(3))
    write_files(tmp_path / "in", files | {"a.csv": f"label,id,mask\n{lines}".encode(), "ids.csv": b"id,n\na,1\n"})
    assert "--root" in refused("score", tmp_path / "in/ids.csv", tmp_path / "failed", *FAST)
    assert "there is no folder" in refused("score", tmp_path / "in/a.csv", tmp_path / "failed", "--root", "none")
    scored({}, "a.csv", "--root", "pics")
    assert dict(by_name(tmp_path / "scores").status) == dict.fromkeys("012", "ok")
    assert f"missing or out of bounds: 1 (such as {tmp_path}/in/masks/2.png)" in exported().err
    found = tree(tmp_path / "folder")
    assert json.loads(found.pop("metadata.jsonl").splitlines()[0]) == {
        "file_name": "pics/0.jpg",
        "label": "cat",
        "id": "0",
        "mask": "masks/0.png",
    }
    assert found == files


def test_a_cut_that_falls_on_one_class_gets_a_warning_in_select_and_in_the_report(scored, exported, cli, tmp_path):
    files = {f"images/{n}.jpg": jpeg(0 if n < 15 else 1) for n in range(30)}
    files |= {
        f"labels/{n}.txt": b"0 .5 .5 .1 .1\n" * (1 if n < 15 else 3) + b"1 .5 .5 .1 .1" * (n < 15) for n in range(30)
    }
    scored(files | {"classes.txt": b"cup\nhat"})
    warning = "the cut drops 100% of class 'hat' (15 of 15) and 0% of the rest"
    assert warning in exported("--where", "NOT array_contains(classes, 'hat')", format="csv").err
    cli("report", tmp_path / "scores", tmp_path / "report.html", "--by", "objects", "--no-duplicates")
    page = (tmp_path / "report.html").read_text()
    assert "Dropped from each class" in page
    assert re.search(r"drops 100% of class \S*hat\S* \(15 of 15\)", page)


def test_a_coco_file_as_the_input_is_cut_or_else_named(scored, exported, tmp_path):
    scored(coco("a", "a/boxes.json"), "a/boxes.json")
    assert "warning" not in exported(*WITHOUT_P1).err
    assert json.loads((tmp_path / "folder/boxes.json").read_text()) == coco_document(KEPT)
    assert "the annotations in boxes.json are not in the export" in exported(format="webdataset").err


def test_files_beside_a_table_of_images_are_accounted_for(scored, exported):
    scored({"a.parquet": parquet(image=[jpeg(0), jpeg(1)]), "boxes.json": b"{}", "masks/0.png": mask()})
    assert "2 files of the input are not in the export, such as boxes.json, masks/0.png" in exported().err


def test_pairs_with_the_same_names_in_two_lists_stay_pairs(scored, exported, tmp_path):
    files = {f"{n}/{name}": data for n in range(2) for name, data in {"a.jpg": jpeg(n), "a.npy": b"%d" % n}.items()}
    scored(files | {f"{n}/list.csv": b"image,depth\na.jpg,a.npy\n" for n in range(2)}, "", "--input-format", "list")
    exported()
    found = tree(tmp_path / "folder")
    lines = map(json.loads, found["metadata.jsonl"].splitlines())
    assert {found[each["file_name"]]: found[each["depth"]] for each in lines} == {jpeg(0): b"0", jpeg(1): b"1"}


def test_a_coco_file_that_is_cut_short_after_scoring_leaves_the_earlier_export(scored, exported, refused, tmp_path):
    name, command = (
        "annotations/instances_train.json",
        ("select", tmp_path / "scores", tmp_path / "folder", "--overwrite"),
    )
    scored(coco())
    exported()
    before = tree(tmp_path / "folder")
    write_files(tmp_path / "in", {name: before[name][:99]})
    assert f"`score` read {name}, and this export cannot" in refused(*command)
    assert tree(tmp_path / "folder") == before
    scored({})
    assert f"cannot be parsed: 1 ({name}" in exported().err


def test_what_is_excluded_is_in_no_export_and_a_class_like_a_split_is_named(scored, exported, tmp_path):
    files = {"bullet_train/a.jpg": jpeg(0), "bullet_train/a.txt": b"kept", "cup/b.jpg": jpeg(1)}
    more = {
        "bullet_train/a.xmp": b"private",
        "cups.zip": zipped({"c.jpg": jpeg(2), "c.xmp": b"", "c.json": b'{"n": 2}'}),
    }
    assert "Took bullet_train for no split" in scored(files | more, "", "--exclude", "*.xmp")
    assert by_name(tmp_path / "scores").n["cups.zip#c.jpg"] == 2
    assert "not in the export" not in exported().err
    assert tree(tmp_path / "folder") == files | {"cups/c.jpg": jpeg(2), "cups/c.json": b'{"n": 2}'}


def test_the_rows_of_a_list_are_judged_alone_unless_the_user_calls_them_objects(scored, exported, tmp_path):
    lines = "".join(f"train/a.jpg,val,{n},{n},{n},{n}\n" for n in range(3))
    scored({"train/a.jpg": jpeg(0), "list.csv": f"path,split,links,oben,breite,hoehe\n{lines}".encode()}, "list.csv")
    warnings = exported("--where", "links > 0").err
    assert "add --object-rows" in warnings
    assert "`split` puts 1 image in another split than the folder's name does" in warnings
    found = tree(tmp_path / "folder")
    assert [json.loads(line)["links"] for line in found.pop("train/metadata.jsonl").splitlines()] == [1, 2]
    assert found == {"train/a.jpg": jpeg(0)}
    assert "Kept 3 of 3" in exported("--where", "links > 0", "--object-rows", format="csv").out


def test_a_pair_stays_whole_unless_one_of_its_images_cannot_be_loaded(scored, exported, tmp_path):
    files = {f"{side}/p{n}.jpg": jpeg(n) for side in "ab" for n in range(2)} | {"b/p0.jpg": b"<html>"}
    lines = [b'{"a_file_name": "a/p%d.jpg", "b_file_name": "b/p%d.jpg"}\n' % (n, n) for n in range(2)]
    scored(files | {"metadata.jsonl": b"".join(lines)})
    warnings = exported("--where", "path LIKE '%/a/p_.jpg'").err
    assert "because the other image of their pair does: 1 (such as b/p1.jpg)" in warnings
    assert "are left out though the other image is not: 1 (such as b/p0.jpg)" in warnings
    del files["b/p0.jpg"]
    assert tree(tmp_path / "folder") == files | {"metadata.jsonl": lines[1]}
