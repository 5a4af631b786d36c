"""Every command once, on whichever Spark this is. The other folders test them in depth on one."""

import json
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pytest
from deltalake import write_deltalake

from qa_udfs import score_image
from tests.curation.selection.splits.test_assign import plain
from tests.curation.selection.variety.planted import suspects
from tests.photos import by_name, jpeg, read_table, write_files, write_photos

PHOTOS = 12


@pytest.fixture(scope="module")
def scores(cli, tmp_path_factory):
    """Twelve photos, a copy of the first, and an empty file."""
    home = tmp_path_factory.mktemp("commands")
    write_files(write_photos(home / "in", range(PHOTOS)), {"copy.jpg": jpeg(0), "empty.jpg": b""})
    cli("score", home / "in", home / "scores")
    return home / "scores"


@pytest.mark.parametrize("format", ["parquet", "delta"])
def test_a_rerun_adds_changes_prunes_and_upgrades(cli, tmp_path, format):
    photos, out = write_photos(tmp_path / "in", range(3)), tmp_path / "out"
    cli("score", photos, out, "--format", format, "--models", "quality@1")
    write_files(photos, {"1.jpg": jpeg(11), "3.jpg": jpeg(3)})
    (photos / "2.jpg").unlink()
    cli("score", photos, out, "--prune", "--upgrade", "--models", "quality,nrsl")
    expected = [score_image(jpeg(number), ["quality", "nrsl"]) for number in (0, 11, 3)]
    for name in ("quality", "nrsl", "sha256"):
        assert list(by_name(out)[name]) == [row[name] for row in expected]


def test_a_delta_table_of_photos(cli, tmp_path):
    write_deltalake(tmp_path / "in", pa.table({"path": ["a", "b"], "content": [jpeg(0), jpeg(1)]}))
    cli("features", tmp_path / "in", tmp_path / "features", "--features", "nrsl")
    assert [len(vector) for vector in read_table(tmp_path / "features").nrsl_features] == [60, 60]


def test_select(cli, scores, tmp_path):
    cli("select", scores, tmp_path / "best", "--top", "4", "--distinct", "--near-distinct", "--format", "folder")
    best = read_table(scores).drop_duplicates("sha256").nlargest(4, "quality").path
    assert {file.read_bytes() for file in (tmp_path / "best").rglob("*.jpg")} == {Path(p).read_bytes() for p in best}


def test_audit_and_a_varied_search(cli, tiny_semantic, tmp_path):
    (rows := suspects()).assign(signature=plain().signature).to_parquet(table := tmp_path / "scores.parquet")
    cli("audit", table, tmp_path / "audit")
    options = ("--audit", tmp_path / "audit", "--query", "bottle", "--top", 16, "--diverse", "--split", "1,1")
    cli("select", table, tmp_path / "kept", *options)
    assert list(read_table(tmp_path / "kept").path) == list(rows.path[4:20])
    cli("report", table, tmp_path / "report.html", *options[:4], "--no-duplicates")
    assert "IMG_0042.JPG" in (tmp_path / "report.html").read_text()


def test_duplicates(cli, scores, tmp_path):
    cli("duplicates", scores, tmp_path / "copies.csv")
    rows = pd.read_csv(tmp_path / "copies.csv")
    rows = rows.set_index(rows.path.str.rpartition("/")[2])
    assert rows.group["0.jpg"] == rows.group["copy.jpg"]


def test_report(cli, scores, tmp_path):
    cli("report", scores, tmp_path / "report.html")
    assert all(text in (tmp_path / "report.html").read_text() for text in ("empty.jpg", "copy.jpg", "webp"))


def test_sql(cli, refused, scores):
    answer = cli("sql", scores, "SELECT count(quality) AS scored FROM scores", "--format", "json").out
    assert json.loads(answer) == {"scored": PHOTOS + 1}
    assert "no column 'qualty'; the nearest names are quality," in refused("sql", scores, "SELECT qualty FROM scores")


def test_train(cli, scores, tmp_path):
    (tmp_path / "mos.csv").write_text("file,mos\n" + "".join(f"{n}.jpg,{1 + n / 3}\n" for n in range(PHOTOS)))
    options = ("--labels", tmp_path / "mos.csv", "--out", tmp_path / "mine.npz", "--method", "nrsl")
    cli("train", scores.parent / "in", *options)
    assert 0 <= score_image(jpeg(0), tmp_path / "mine.npz")["mine"] <= 100
