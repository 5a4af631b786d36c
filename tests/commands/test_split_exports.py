"""With --split, real loaders find every example of the input, with its labels, in the split that the table gives it."""

import hashlib
import json
import os

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from qa_udfs.inputs.splits import split_kind
from tests import annotated, loaders
from tests.commands.test_export_equivalence import image_folder, in_order, items, metadata_file, shards, yolo
from tests.inputs.specimens import parquet
from tests.photos import jpeg, read_table, write_files

pytestmark = pytest.mark.slow
FEW = settings(max_examples=int(os.environ.get("QA_UDFS_LAYOUTS", 2)), phases=[Phase.generate])
KINDS = [(image_folder, "lines"), (image_folder, "pairs"), (image_folder, "classes"), (shards, ""), (yolo, "lists")]
SPLIT = "--split", "30,40,30"


@pytest.fixture
def score(cli, tmp_path):
    def run(files, input=""):
        cli("score", write_files(tmp_path / "in", files) / input, tmp_path / "scores", "--models", "nrsl")
        return tmp_path / "scores"

    return run


def images_below(folder):
    return {str(each.relative_to(folder)): each.read_bytes() for each in folder.rglob("*.jpg")}


@pytest.mark.parametrize(("layout", "kind"), KINDS)
@FEW
@given(some=items(), random=st.randoms(use_true_random=True))
def test_only_the_splits_change(cli, tmp_path_factory, layout, kind, some, random):
    home = tmp_path_factory.mktemp("layout")
    files, load = layout(some, random, kind)
    cli("score", write_files(home / "in", files), home / "scores", "--models", "nrsl")
    cli("select", home / "scores", home / "table", *SPLIT)
    cli("select", home / "scores", home / "out", *SPLIT, "--format", "webdataset" if layout is shards else "folder")

    rows, exported = read_table(home / "table"), load(home / "out", home / "cache")
    splits = dict(zip(rows.sha256, map(split_kind, rows.split), strict=True))
    for each in exported:
        hashes = (hashlib.sha256(value).hexdigest() for value in each.values() if isinstance(value, bytes))
        assert {splits[one] for one in hashes if one in splits} == {split_kind(each["split"])}
    assert len({each["split"] for each in exported}) == 3

    def without_splits(examples):
        return in_order({k: v for k, v in each.items() if k not in ("split", "key")} for each in examples)

    assert without_splits(exported) == without_splits(load(home / "in", home / "cache"))


def test_class_folders_with_decisions(cli, score, tmp_path):
    files = {f"pets/{name}/{n}.jpg": jpeg(10 * k + n) for k, name in enumerate(["cat", "dog"]) for n in range(8)}
    scores = score(files | {"pets/cat/0.txt": b"a dog"})
    (tmp_path / "mine.csv").write_text("path,label\npets/cat/0.jpg,dog\n")
    cli("select", scores, out := tmp_path / "out", *SPLIT, "--decisions", tmp_path / "mine.csv", "--format", "folder")

    examples = loaders.imagefolder(out, tmp_path / "cache")
    labels = {data: name.split("/")[1] for name, data in files.items()} | {jpeg(0): "dog"}
    assert {each["image"]: each["label"] for each in examples} == labels
    assert {name.rpartition("/")[0] for name in images_below(out)} == {
        f"{split}/{name}" for split in ("train", "val", "test") for name in ("cat", "dog")
    }
    (caption,) = out.rglob("*.txt")
    assert caption.with_suffix(".jpg").read_bytes() == jpeg(0)
    made = json.loads((out / ".qa-udfs").read_text().splitlines()[1])
    assert (made["version"], made["options"]["split"]) == (cli("--version").out.split()[-1], "30,40,30")
    cli("select", scores, out, "--format", "folder", "--overwrite")
    assert images_below(out) == files


@pytest.mark.parametrize("format", ["jsonl", "csv", "parquet"])
def test_a_new_class_changes_every_line_of_its_image(cli, score, tmp_path, format):
    rows = [{"file_name": f"{n % 3}.jpg", "label": "cat", "text": f"line {n}"} for n in range(6)]
    scores = score({f"{n}.jpg": jpeg(n) for n in range(3)} | {f"metadata.{format}": metadata_file(rows, format)})
    (tmp_path / "mine.csv").write_text("path,label\n1.jpg,dog\n")
    cli("select", scores, out := tmp_path / "out", "--decisions", tmp_path / "mine.csv", "--format", "folder")
    loaded = {each["text"]: (each["image"], each["label"]) for each in loaders.imagefolder(out, tmp_path / "cache")}
    assert loaded == {f"line {n}": (jpeg(n % 3), "dog" if n % 3 == 1 else "cat") for n in range(6)}


def test_a_table_of_bytes_whose_keys_name_the_old_split(cli, score, tmp_path):
    labels = ["cat", "dog"] * 6
    keys = [f"train/{label}/{n}.jpg" for n, label in enumerate(labels)]
    scores = score({"a.parquet": parquet(path=keys, content=list(map(jpeg, range(12))), label=labels)})
    cli("select", scores, out := tmp_path / "out", *SPLIT, "--format", "folder")
    assert sorted(name.partition("/")[2] for name in images_below(out)) == sorted(key[6:] for key in keys)
    examples = loaders.imagefolder(out, tmp_path / "cache")
    assert {each["image"]: each["label"] for each in examples} == {jpeg(n): name for n, name in enumerate(labels)}
    assert len({each["split"] for each in examples}) == 3


def test_a_list_of_pairs_is_divided(cli, score, tmp_path):
    files = {f"images/{n}.jpg": jpeg(n) for n in range(9)} | {f"masks/{n}.png": annotated.mask(n) for n in range(9)}
    lines = [f"images/{n}.jpg,masks/{n}.png" for n in range(9)]
    scores = score(files | {"pairs.csv": "\n".join(["image,mask", *lines]).encode()}, "pairs.csv")
    cli("select", scores, out := tmp_path / "out", *SPLIT, "--format", "folder")
    lists = sorted(out.rglob("pairs.csv"))
    assert [each.parent.name for each in lists] == ["test", "train", "val"]
    found = [(each.parent, line) for each in lists for line in each.read_text().splitlines()[1:]]
    assert sorted(line for _, line in found) == lines
    assert all((folder / name).read_bytes() == files[name] for folder, line in found for name in line.split(","))


def test_a_coco_file_that_was_scored_is_divided(cli, score, tmp_path):
    scores = score(coco_beside(), "a.json")
    cli("select", scores, out := tmp_path / "out", *SPLIT, "--format", "folder")
    examples = loaders.coco(out, {f"{split}/a.json": split for split in ("train", "val", "test")})
    assert {each["image"]: len(json.loads(each["o"])) for each in examples} == {jpeg(n): n % 3 for n in range(6)}
    assert len({each["split"] for each in examples}) == 3


def coco_beside():
    return {name.removeprefix("./"): data for name, data in annotated.coco(".", "a.json").items()}


@pytest.mark.parametrize("options", [("--format", "webdataset"), ("--link",)])
def test_sidecars_state_the_new_class_and_split(cli, score, tmp_path, options):
    record = json.dumps({"label": 0, "split": "train", "note": "é"}).encode()
    files = {f"{n}.{ending}": data for n in range(6) for ending, data in (("jpg", jpeg(n)), ("json", record))}
    scores = score(files | {f"{n}.cls": b"0" for n in range(6)})
    (tmp_path / "mine.csv").write_text("path,label\n1.jpg,7\n")
    cli("select", scores, out := tmp_path / "out", *SPLIT, "--decisions", tmp_path / "mine.csv", *options)

    if "--link" in options:
        endings = "jpg", "json", "cls"
        samples = [
            {e: f.with_suffix(f".{e}").read_bytes() for e in endings} | {"split": f.parent.name}
            for f in out.rglob("*.jpg")
        ]
    else:
        samples = loaders.shards(out)
    assert len(samples) == 6
    for each in samples:
        label = 7 * (each["jpg"] == jpeg(1))
        assert json.loads(each["json"]) == {"label": label, "split": split_kind(each["split"]), "note": "é"}
        assert each["cls"] == b"%d" % label
    assert (tmp_path / "in/1.json").read_bytes() == record


def test_boxes_in_the_metadata_follow_both_a_split_and_a_resize(cli, score, tmp_path):
    rows = [{"file_name": f"{n}.jpg", "objects": {"bbox": [[10, 20, 30, 2 * n + 2]]}} for n in range(6)]
    scores = score({f"{n}.jpg": jpeg(n) for n in range(6)} | {"metadata.jsonl": metadata_file(rows, "jsonl")})
    cli("select", scores, out := tmp_path / "out", *SPLIT, "--resize", "32", "--format", "folder")
    examples = loaders.imagefolder(out, tmp_path / "cache")
    assert sorted(each["objects"]["bbox"] for each in examples) == [[[5, 10, 15, n + 1]] for n in range(6)]
    assert len({each["split"] for each in examples}) == 3
