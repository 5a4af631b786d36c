import csv
import io
import math
import re
import shutil

import cv2
import numpy as np
import pandas as pd
import pytest

from qa_udfs.curation.selection.apply import mark_dropped
from qa_udfs.curation.selection.cut import Cut, Top
from qa_udfs.curation.selection.reasons import REASON
from qa_udfs.curation.small_tables import in_one_task
from qa_udfs.features.signature import signature
from qa_udfs.imaging.decode import decode
from qa_udfs.spark.compat import settings
from qa_udfs.tables.scores import Scores
from tests.photos import encode, read_table, scenes

FORMULAS = ["=1+1", "+cmd", "-2", "@SUM(A1)", " =x", 'a;=1,"b"']


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    """A score table from elsewhere, with many ties, copies, a rare class and a null class."""
    random, size = np.random.default_rng(0), 400
    rows = pd.DataFrame(
        {
            "path": [*FORMULAS, *(f"p{number:03}" for number in random.permutation(size - len(FORMULAS)))],
            "status": np.where(np.arange(size) % 20 == 19, "corrupt", "ok"),
            "sha256": random.integers(0, 350, size).astype(str),
            "quality": random.integers(0, 12, size) * 8.0,  # even where the status is not ok
            "label": ["rare", *random.choice(["cat", "dog", None], size - 1, p=[0.7, 0.2, 0.1])],
        }
    )
    folder = tmp_path_factory.mktemp("scores")
    for part in range(3):
        rows[part::3].to_parquet(folder / f"{part}.parquet", index=False)
    return folder, rows


def ranked(rows, ascending=False):
    return rows[rows.status == "ok"].sort_values(["quality", "path"], ascending=[ascending, True])


@pytest.mark.parametrize(
    ("top", "per", "lowest"),
    [("77", (), False), ("33.3%", (), True), ("10%", ("label",), False), ("50", ("label",), False)],
)
def test_top_matches_pandas_when_rows_lie_in_many_partitions(spark, table, top, per, lowest):
    (folder, rows), cut = table, Cut(top=Top.parse(top), per=per, lowest=lowest)
    with settings(
        spark, {"spark.sql.shuffle.partitions": "8", "spark.sql.adaptive.coalescePartitions.enabled": "false"}
    ):
        judged = mark_dropped(Scores(spark.read.parquet(str(folder)), ""), cut)
        kept = {row.path for row in judged.filter(f"{REASON} IS NULL").collect()}
    with in_one_task(Scores(spark.read.parquet(str(folder)), "", is_small=True)) as small:
        quick = mark_dropped(small, cut).filter(f"{REASON} IS NULL")
        assert {row.path for row in quick.collect()} == kept
        assert not re.search(r"\bExchange", quick._jdf.queryExecution().executedPlan().toString())  # no shuffle
    groups = (
        [group for _, group in ranked(rows, lowest).groupby("label", dropna=False)] if per else [ranked(rows, lowest)]
    )
    quotas = [math.ceil(len(group) * float(top[:-1]) / 100) if "%" in top else int(top) for group in groups]
    assert kept == {path for group, quota in zip(groups, quotas, strict=True) for path in group.path[:quota]}
    assert "Window" not in judged._jdf.queryExecution().executedPlan().toString()


def test_per_folder_keeps_the_best_of_each_class(cli, tmp_path):
    scores = {"/a/cat/1": 90.0, "/a/cat/2": 80.0, "/a/dog/1": 10.0, "/a/dog/2": 20.0, "/b/dog/1": 5.0, "loose": 1.0}
    pd.DataFrame({"path": list(scores), "status": "ok", "quality": scores.values()}).to_parquet(tmp_path / "s.parquet")
    cli("select", tmp_path / "s.parquet", tmp_path / "kept.txt", "--top", "1", "--per", "folder")
    assert (tmp_path / "kept.txt").read_text().split() == ["/a/cat/1", "/a/dog/2", "/b/dog/1", "loose"]


@pytest.mark.usefixtures("large_tables")
def test_every_row_is_kept_or_has_a_reason(cli, table, tmp_path):
    folder, rows = table
    cut = ("--where", "label != 'dog'", "--distinct", "--top", "50%")
    result = cli("select", folder, tmp_path / "kept.txt", *cut, "--dropped", tmp_path / "dropped")
    passing = ranked(rows).query("label.notna() and label != 'dog'")
    distinct = ranked(passing.sort_values("path").drop_duplicates("sha256"))
    expected = list(distinct.path[: math.ceil(len(distinct) / 2)])
    assert (tmp_path / "kept.txt").read_text().splitlines() == expected
    dropped = read_table(tmp_path / "dropped")
    assert sorted([*dropped.path, *expected]) == sorted(rows.path)
    counts = {"corrupt": 20, "where": 380 - len(passing), "duplicate": len(passing) - len(distinct)}
    assert dict(dropped.reason.value_counts()) == counts | {"below_top": len(distinct) - len(expected)}
    assert f"Kept {len(expected)} of 400" in result.out
    copies = dropped[dropped.reason == "duplicate"]
    assert list(copies.copy_of) == list(distinct.set_index("sha256").path[copies.sha256])
    assert dropped.copy_of.count() == len(copies)


def test_no_csv_cell_opens_as_a_formula(cli, table, tmp_path):
    expected = {"'=1+1", "'+cmd", "'-2", "'@SUM(A1)", "' =x", 'a;=1,"b"'}
    cli("select", table[0], tmp_path / "kept.csv", "--where", "path NOT LIKE 'p%'")
    assert set(pd.read_csv(tmp_path / "kept.csv").path) == expected
    output = cli(
        "sql", table[0], "SELECT path, -1.5 AS `=n` FROM scores WHERE path NOT LIKE 'p%'", "--format", "csv"
    ).out
    header, *lines = csv.reader(io.StringIO(output))
    assert (header, dict(lines)) == (["path", "'=n"], dict.fromkeys(expected, "-1.5"))


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ("qualty > 5", "there is no column 'qualty'; the nearest name is quality"),
        ("path <> '' AND LABLE IS NULL", "there is no column 'LABLE'; the nearest name is Label"),
        ("`my``noise` < 1", "there is no column 'my`noise'; the nearest name is my noise"),
        ("zzz", "there is no column 'zzz'; there are path, status, quality, Label, my noise"),
        ("collage < 0.5", "there is no column 'collage'; `score --models overlay` adds it"),
        ("label = cat", "there is no column 'cat'; if it is text, write 'cat' in quotes"),
        ("quality >= 45 AND )", "Syntax error at or near"),
        ("quality", "is not a boolean"),
    ],
)
def test_a_mistake_in_where_gets_one_plain_line(refused, tmp_path, where, expected):
    row = {"path": "a.jpg", "status": "ok", "quality": 50.0, "Label": "cat", "my noise": 0.5}
    pd.DataFrame([row]).to_parquet(tmp_path / "scores.parquet")
    line = refused("select", tmp_path / "scores.parquet", tmp_path / "out", "--where", where)
    assert line.startswith("error: --where: ")
    assert expected in line
    assert not re.search(r"\[[A-Z_.]+\]|SQLSTATE|Spark", line)
    assert not (tmp_path / "out").exists()


def test_mistakes_write_nothing(refused, table, tmp_path):
    folder, out = table[0], tmp_path / "out"
    for top in ("0", "150%", "half", "-3"):
        assert "--top takes" in refused("select", folder, out, "--top", top)
    assert "no column 'class'" in refused("select", folder, out, "--top", 5, "--per", "class")
    assert "does not hold numbers" in refused("select", folder, out, "--top", 5, "--by", "label")
    assert "holds the input" in refused("select", folder, folder, "--overwrite")
    assert "lies inside" in refused("select", folder, folder / "kept")
    assert "signature" in refused("select", folder, out, "--near-distinct")
    assert "--link is for" in refused("select", folder, out, "--link", "--format", "parquet")
    assert "needs a path" in refused("select", folder, "table:kept", "--format", "folder")
    assert not list(tmp_path.iterdir())
    damaged = shutil.copytree(folder, tmp_path / "damaged")
    (damaged / "1.parquet").write_bytes((folder / "1.parquet").read_bytes()[:-9])
    assert "1.parquet: the table's file is cut short" in refused("select", damaged, out)
    (tmp_path / "kept.csv").write_text("precious")
    assert "--overwrite" in refused("select", folder, tmp_path / "kept.csv")


@pytest.mark.parametrize(("cut", "jobs"), [(("--where", "quality >= 60"), 2), (("--top", 122), 3)])
@pytest.mark.usefixtures("real_shuffles")
def test_a_lopsided_cut_and_missing_scores_are_warned_of_at_no_extra_job(cli, spark, tmp_path, cut, jobs):
    quality = {"bottles": [30.0] * 23 + [60.0] * 27, "dogs": [30.0] * 5 + [60.0] * 95 + [None], "rare": [10.0] * 3}
    rows = pd.DataFrame([(name, value) for name in quality for value in quality[name]], columns=["label", "quality"])
    rows = rows.assign(path=rows.index.astype(str), status="ok", signature=b"1234")
    spark.createDataFrame(rows).coalesce(1).write.parquet(str(tmp_path / "scores"))
    spark.sparkContext.setJobGroup(cut[0], "")
    try:
        result = cli("select", tmp_path / "scores", tmp_path / "kept", *cut)
    finally:
        spark.sparkContext.setLocalProperty("spark.jobGroup.id", None)
    assert result.err.splitlines() == [
        "warning: 1 dropped photos have no `quality` yet; run `score` again to give them one",
        "warning: the cut drops 46% of label 'bottles' (23 of 50) and 8% of the rest",
    ]
    assert len(spark.sparkContext.statusTracker().getJobIdsForGroup(cut[0])) == jobs
    assert spark.conf.get("spark.sql.adaptive.enabled") == "true"


def test_no_name_of_ours_replaces_a_users_column(cli, tmp_path):
    names = ["reason", "Drop_Reason", "copy_of", "_reason", "_at", "_group", "_last", "_first", "_sha256", "_id"]
    theirs = {name: f"my {name}" for name in [*names, "signature"]}
    rows = pd.DataFrame({"path": list("abc"), "status": "ok", "sha256": list("xxy"), "quality": [9.0, 9, 1], **theirs})
    rows.assign(mask=b"\x01\x02" * 60).to_parquet(tmp_path / "s.parquet")
    cut = ("--distinct", "--top", 1, "--dropped", tmp_path / "dropped.csv")
    cli("select", tmp_path / "s.parquet", tmp_path / "kept", *cut)
    kept, dropped = read_table(tmp_path / "kept"), pd.read_csv(tmp_path / "dropped.csv", keep_default_na=False)
    assert kept.drop(columns="mask").to_dict("records") == rows[:1].to_dict("records")
    assert dropped[list(theirs)].to_dict("records") == [theirs] * 2
    assert (list(dropped.drop_drop_reason), list(dropped.drop_copy_of)) == (["duplicate", "below_top"], ["a", ""])
    assert dropped["mask"][0] == "AQIBAgEC" * 20


@pytest.mark.slow
@pytest.mark.usefixtures("real_shuffles")
def test_near_copies_and_copies_of_a_test_set_are_dropped_and_name_their_original(cli, tmp_path):
    def rows_of(folder, images):
        rows = [(f"{folder}/{name}", "ok", signature(decode(encode(image)))) for name, image in images.items()]
        pd.DataFrame(rows, columns=["path", "status", "signature"]).to_parquet(tmp_path / f"{folder}.parquet")
        return tmp_path / f"{folder}.parquet"

    def halved(image):
        return cv2.resize(image, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)

    first, second, third, *_ = scenes()
    train = rows_of("train", {"a-half": halved(first), "a-whole": first, "b": second, "c": third, "0": first})
    cut = ("--where", "path <> 'train/0'", "--near-distinct", "--not-like", rows_of("test", {"b": halved(second)}))
    cli("select", train, tmp_path / "kept.txt", *cut, "--dropped", tmp_path / "dropped.csv")
    assert (tmp_path / "kept.txt").read_text().split() == ["train/a-whole", "train/c"]
    assert pd.read_csv(tmp_path / "dropped.csv", keep_default_na=False).to_numpy().tolist() == [
        ["train/0", "ok", "where", "", "path <> 'train/0'"],
        ["train/a-half", "ok", "near_duplicate", "train/a-whole", ""],
        ["train/b", "ok", "like_other", "test/b", ""],
    ]
    cli("select", train, tmp_path / "no-copies.txt", "--near-distinct", "--where", "path > 'train/b'")
    assert (tmp_path / "no-copies.txt").read_text().split() == ["train/c"]
