"""Each dataset among the shared cases gives the result that its description states."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.duplicates_plain import group_rows
from qa_udfs.curation.duplicates.threshold import DEFAULT_THRESHOLD, Threshold
from tests.commands.test_exports import tree
from tests.curation.duplicates.specimens import groups, table
from tests.photos import SHARED, needs_shared, read_table

pytestmark = [needs_shared, pytest.mark.slow]
FOLDERS = "yolo coco voc masks/sibling masks/underscore masks/masklabel masks/stem paired control".split()
COPIES = ("leak", "turned", "fixed_camera", "placeholders")


@pytest.fixture(scope="module")
def cases(tmp_path_factory):
    out, names = tmp_path_factory.mktemp("cases"), {each.partition("/")[0] for each in FOLDERS}
    names |= {"box_rows", "id_labels", "pair_list", "downloaded", *COPIES}
    subprocess.run(
        [sys.executable, SHARED / "cases/annotated.py", SHARED / "data/clive/images", out, *names], check=True
    )
    return out


def test_the_cut_keeps_six_images_with_all_that_belongs_to_them(cli, cases, tmp_path):
    """The datasets lie side by side in one input, with the same names, so each must also be kept from the others."""
    for name in FOLDERS:
        shutil.copytree(cases / name, tmp_path / "in" / name.replace("masks/", "with_"))
    assert "72 rows" in cli("score", tmp_path / "in", tmp_path / "scores", "--companions", "lr").out
    cli("select", tmp_path / "scores", tmp_path / "out", "--where", "quality >= 45", "--format", "folder")
    found, source = tree(tmp_path / "out"), tree(tmp_path / "in")
    boxes = json.loads(found["coco/annotations/instances_train.json"])
    assert [len(boxes[key]) for key in ("images", "annotations", "categories")] == [6, 12, 2]
    assert found["voc/ImageSets/Main/train.txt"].split() == [b"p%d" % n for n in range(6)]
    assert found["yolo/data.yaml"].startswith(b"path: %s/out/yolo\n" % bytes(tmp_path))
    named = [json.loads(line).get("conditioning_image") for line in found["control/train/metadata.jsonl"].splitlines()]
    assert named == [f"conditioning_images/p{n}.png" for n in range(6)]
    expected = {name: data for name, data in source.items() if re.search(r"/p[0-5]\D", name)}
    assert {name: data for name, data in found.items() if re.search(r"/p\d", name)} == expected


@pytest.mark.parametrize(
    ("input", "reading", "kept_by_cut"),
    [
        ("box_rows/_annotations.csv", [], {("--distinct", "--near-distinct"): 12, ("--top", 2): 6}),
        ("id_labels/train.csv", ["--root", "train_images"], {("--where", "label IN (0, 1)"): 8}),
        ("downloaded", [], {("--where", "pwatermark < 0.5"): 4}),
    ],
)
def test_lists_and_shards(cli, cases, tmp_path, input, reading, kept_by_cut):
    cli("score", cases / input, tmp_path / "scores", "--models", "nrsl", *reading)
    for cut, kept in kept_by_cut.items():
        cli("select", tmp_path / "scores", tmp_path / "kept", "--overwrite", *cut)
        assert len(read_table(tmp_path / "kept")) == kept


@pytest.mark.usefixtures("large_tables")
def test_a_list_of_pairs(cli, cases, tmp_path):
    cli("score", cases / "pair_list/pairs.txt", tmp_path / "scores", "--models", "nrsl")
    cli("select", tmp_path / "scores", tmp_path / "out", "--format", "folder", "--where", "path LIKE '%p2.jpg'")
    found = tree(tmp_path / "out")
    assert found["pairs.txt"] == b"images/p2.jpg labels/p2.png\n"
    assert found["labels/p2.png"] == (cases / "pair_list/labels/p2.png").read_bytes()


def groups_in(folder, threshold=DEFAULT_THRESHOLD):
    """The names in each group of copies. It needs no Spark where splits and labels play no part."""
    files = {str(file.relative_to(folder).with_suffix("")): file.read_bytes() for file in folder.rglob("*.jpg")}
    return groups(group_rows(table(files), threshold))


def test_turned_copies_notices_and_frames_of_a_fixed_camera(cases):
    assert groups_in(cases / "turned") == {frozenset(f"p{n}-{turn}" for turn in (0, 90, 180, 270)) for n in range(8)}
    assert groups_in(cases / "placeholders") == {frozenset(f"gone{n}" for n in range(6))}
    assert groups_in(cases / "fixed_camera") == set()
    assert [len(each) for each in groups_in(cases / "fixed_camera", Threshold(scenes=True))] == [9, 9]


def test_a_leak_is_dropped_from_the_training_set(cli, cases, tmp_path):
    cli("score", cases / "leak", tmp_path / "scores", "--models", "nrsl")
    cli("select", tmp_path / "scores", tmp_path / "kept.txt", "--near-distinct")
    kept = {Path(line).stem for line in (tmp_path / "kept.txt").read_text().splitlines()}
    assert kept == {"p4", "p5", "p6", "p7", "t0", "t1", "v0", "v1"}
