"""Each layout among the shared cases gives the result that its description states."""

import json
import runpy
from collections import Counter

import pytest
from PIL import Image

from tests import loaders
from tests.commands.test_exports import tree
from tests.photos import SHARED, crop, needs_shared, read_table

pytestmark = [needs_shared, pytest.mark.slow, pytest.mark.essential]


class Case:
    def __init__(self, cli, name, home):
        self._cli, self.input, self.scores, self.out = cli, home / "in", home / "scores", home / "out"
        photos = [Image.fromarray(crop(number)) for number in range(16)]
        runpy.run_path(SHARED / "cases/layouts.py")["CASES"][name](photos, self.input)

    def score(self, input="", *options):
        self._cli("score", self.input / input, self.scores, "--models=nrsl", "--no-signature", "--overwrite", *options)
        return read_table(self.scores)

    def cut(self, *options, where="path NOT LIKE '%p7.%'", format="folder"):
        return self._cli("select", self.scores, self.out, "--where", where, "--format", format, "--overwrite", *options)

    def names(self, ending):
        return sorted(name for name in tree(self.out) if name.endswith(ending))

    def lines(self, name="metadata.jsonl"):
        return [json.loads(line) for line in (self.out / name).read_text().splitlines()]


@pytest.fixture
def case(cli, request, tmp_path):
    """The case that the test is named after."""
    return Case(cli, request.node.originalname.removeprefix("test_"), tmp_path)


def test_listed_splits(case):
    case.score("list.csv")
    case.cut()
    splits = {each["file_name"]: each["split"] for each in case.lines()}
    assert splits == {f"p{n}.jpg": "val" if n in (2, 6) else "train" for n in range(7)}


def test_excluded(case):
    case.score("", "--exclude", "backup")
    assert case.cut().err == ""
    assert tree(case.out) == {n: data for n, data in tree(case.input).items() if "backup" not in n and "p7" not in n}


@pytest.mark.parametrize(("input", "where"), [("numbers.csv", "clip_score > 0.2"), ("regions.csv", "region = 'EU'")])
def test_caption_rows(case, input, where):
    case.score(input)
    assert "Kept 8 of 16" in case.cut(where=where, format="parquet").out
    assert set(read_table(case.out).caption) <= {"a good caption", "a caption for EU"}


def test_classes_like_splits(case):
    assert "split" not in case.score()


def test_rated(case, cli, tmp_path):
    case.score("photos", "--features", "embedding")
    labels, model = case.input / "ratings.csv", tmp_path / "mine.npz"
    assert "from 12 photos" in cli("train", case.scores, "--labels", labels, "--method=quality_v2", "--out", model).out


def test_plain(case):
    case.score()
    assert "--with-bytes does nothing" in case.cut("--with-bytes").err


def test_dated_folders(case):
    assert [(each.objects, *each.classes) for each in case.score().itertuples()] == [(1, "cup")] * 4 + [(3, "hat")] * 4
    case.cut(where="path NOT LIKE '%2025-02-01/f3.jpg'")
    assert case.names(".txt") == [name.replace("images", "labels")[:-3] + "txt" for name in case.names(".jpg")]
    assert len(case.names(".txt")) == 7


def test_validation_elsewhere(case):
    case.score("own")
    case.cut()
    examples = loaders.yolo(case.out)
    assert Counter(each["split"] for each in examples) == {"train": 7, "val": 2}
    benchmark = set(tree(case.input / "benchmark/images").values())
    assert {each["image"] for each in examples if each["split"] == "val"} == benchmark


def test_split_shards(case):
    case.score()
    case.cut(format="webdataset")
    splits = {each["key"]: each["split"] for each in loaders.shards(case.out)}
    assert splits == {f"p{n}": "train" if n < 8 else "validation" for n in range(12) if n != 7}
    case.cut()
    assert case.names(".cls") == sorted(f"{'train' if n < 8 else 'val'}/p{n}.cls" for n in range(12) if n != 7)


def test_own_endings(case):
    assert list(case.score().status) == ["ok"] * 8
    assert case.cut(format="webdataset").err == ""
    assert [(each["img"], each["cap"]) for each in loaders.shards(case.out)] == [
        (each["img"], each["cap"]) for each in loaders.shards(case.input)[:7]
    ]


def test_downloaded_files(case):
    assert list(case.score().pwatermark) == [n / 8 for n in range(8)]
    assert "Kept 4 of 8" in case.cut(where="pwatermark < 0.5").out
    assert tree(case.out) == {name: data for name, data in tree(case.input).items() if int(name[6:15]) < 4}


def test_coco_for_each(case):
    assert list(case.score().objects) == [1] * 8
    assert case.cut().err == ""
    assert tree(case.out) == {name: data for name, data in tree(case.input).items() if "p7" not in name}


def test_named_pairs(case, tmp_path):
    case.score()
    assert case.cut().err == ""
    assert loaders.imagefolder(case.out, tmp_path / "cache") == loaders.imagefolder(case.input, tmp_path / "cache")[:7]
    assert len(case.lines("train/metadata.jsonl")) == 7
    case.cut(format="webdataset")
    assert [(each["input.jpg"], each["output.jpg"]) for each in loaders.shards(case.out)] == [
        tuple((case.input / f"train/{side}/p{n}.jpg").read_bytes() for side in ("before", "after")) for n in range(7)
    ]


def test_other_yaml_name(case):
    case.score()
    case.cut()
    assert case.names(".yaml") == ["dataset.yaml"]
    assert tree(case.out)["dataset.yaml"] == tree(case.input)["dataset.yaml"]


def test_darknet_prefix(case):
    case.score()
    assert "names the same images for both" in case.cut().err
    assert [len(each["objects"]) for each in loaders.yolo(case.out) if each["split"] == "train"] == [1] * 7
    assert tree(case.out)["train.txt"].splitlines() == tree(case.input)["train.txt"].splitlines()[:7]


@pytest.mark.parametrize(
    ("input", "first"), [("plain", 'a sign that says "open"'), ("commas", 'a sign, "open", on a door')]
)
def test_spark_csv(case, input, first):
    assert list(case.score(input).caption) == [first, *["a photo"] * 7]


def test_background_folder(case):
    assert list(case.score().objects) == [1] * 4 + [0] * 4


def test_unlabelled_test(case, tmp_path):
    case.score("list.csv")
    assert "will not load the splits together: it takes the column 'label' for null in test/" in case.cut().err
    with pytest.raises(ValueError, match="different features"):
        loaders.imagefolder(case.out, tmp_path / "cache")
    assert [each["label"] for each in loaders.imagefolder(case.out / "train", tmp_path / "cache")] == [0, 1, 0, 1, 0]
