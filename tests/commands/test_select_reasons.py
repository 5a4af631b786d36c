"""`select` says which clause or step drops rows, spares the splits that it is told to, and is fair to classes."""

import math
import re

import numpy as np
import pandas as pd
import pytest

import qa_udfs
from qa_udfs.sources.source import DERIVED_FROM
from qa_udfs.spark.compat import settings
from qa_udfs.tables.columns import with_record


@pytest.fixture(scope="module")
def images():
    """The icons are small, and a fifth of every folder has a low score."""
    folders = ["train/cats"] * 30 + ["train/icons"] * 50 + ["Valid/cats"] * 10
    rows = pd.DataFrame({"path": [f"/in/{each}/{n}.jpg" for n, each in enumerate(folders)], "status": "ok"})
    return rows.assign(
        sha256=rows.index.astype(str),
        quality=np.where(rows.index % 5, 60.0 + rows.index / 10, 20.0),
        effective_side=np.where(rows.path.str.contains("icons"), 64.0, 800.0),
        split=[each.split("/")[0] for each in folders],
    )


def test_the_clause_that_does_the_harm_is_counted_and_named(cli, images, tmp_path):
    images.to_parquet(tmp_path / "s.parquet")
    where = "quality BETWEEN 45 AND 100 and effective_side >= 512"
    result = cli(
        "select", tmp_path / "s.parquet", tmp_path / "k.txt", "--where", where, "--dropped", tmp_path / "d.csv"
    )
    assert [re.split(r"  +", line) for line in result.out.splitlines()[1:]] == [
        ["dropped for", "rows"],
        ["where", "58"],
        [""],
        ["clause of --where", "fail", "fail it alone"],
        ["quality BETWEEN 45 AND 100", "18", "8"],
        ["effective_side >= 512", "50", "40"],
    ]
    assert dict(pd.read_csv(tmp_path / "d.csv").failed.value_counts()) == {
        "effective_side >= 512": 40,
        "quality BETWEEN 45 AND 100; effective_side >= 512": 10,
        "quality BETWEEN 45 AND 100": 8,
    }
    assert "(58 of 90); 50 fail `effective_side >= 512`, and 40 of them fail no other clause" in result.err
    assert "icons' (50 of 50) and 20% of the rest; `effective_side >= 512` drops 50 of them" in result.err
    assert re.search(r"split 'Valid' by 2 of its 10 rows, mainly by `quality .*--leave Valid", result.err)
    assert "model" not in result.err


@pytest.mark.slow
def test_a_clause_may_guard_the_next_and_null_fails(spark):
    rows = "('a', 0, 'x'), ('b', 2, '7'), ('c', 20, '7'), ('d', NULL, '1')"
    table = spark.sql(f"SELECT *, 'ok' AS status FROM VALUES {rows} AS t(path, n, failed)").coalesce(1)
    with settings(spark, {"spark.sql.ansi.enabled": "true"}):
        result = qa_udfs.select(table, where="n > 0 AND 10 / n > 2 AND int(failed) > 3")
        assert {row.path: row.drop_failed.count(";") + 1 for row in result.dropped.collect()} == {
            "a": 3,
            "c": 1,
            "d": 3,
        }
    assert list(result.clauses.values()) == [(2, 0), (3, 1), (2, 0)]


@pytest.mark.slow
def test_folder_is_named_from_the_input_down_unless_the_user_has_such_a_column(spark, images):
    table = with_record(spark.createDataFrame(images).coalesce(1), input="/in")
    result = qa_udfs.select(table, where="Folder = 'train/cats'")
    assert (result.counts["kept"], result.kept.columns) == (30, table.columns)
    assert "write folder LIKE '%/icons'" in qa_udfs.select(table, where="folder <> 'icons'").warnings[0]
    assert qa_udfs.select(table.selectExpr("*", "split AS folder"), where="folder = 'Valid'").counts["kept"] == 10


@pytest.mark.slow
def test_a_split_that_is_left_stays_whole_and_its_copies_elsewhere_go(spark, images):
    rows = images.copy()
    rows.loc[[1, 80, 81], "sha256"] = "same"
    rows.loc[89, "status"] = "corrupt"
    result = qa_udfs.select(rows, where="quality > 45", distinct=True, top=10, leave="validation,test")
    kept = result.kept.toPandas()
    assert dict(kept.split.value_counts()) == {"train": 10, "Valid": 9}
    copies = result.dropped.filter("copy_of IS NOT NULL").select("path", "copy_of").collect()
    assert copies == [(rows.path[1], rows.path[80])]
    assert not any("split" in each for each in result.warnings)
    for splits in ("tset", "test", "val,tset"):
        with pytest.raises(qa_udfs.QaError, match=r"no split 't\w+'; there are Valid, train"):
            qa_udfs.select(rows, top=1, leave=splits)


@pytest.mark.slow
@pytest.mark.usefixtures("real_shuffles")
@pytest.mark.parametrize("percent", [30, 80])
def test_a_share_of_each_class_is_about_that_share_of_the_images(spark, percent):
    """As on a chess board: crowded images score well, and would fill every class's share by themselves."""
    random, names = np.random.default_rng(0), list("abcdefghijkl")
    classes = [names] * 100 + [[str(random.choice(names))] for _ in range(100)] + [[]] * 10 + [["rare"]] * 5
    quality = np.concatenate([random.uniform(70, 80, 100), random.uniform(50, 60, 100), random.uniform(0, 9, 15)])
    rows = [
        (f"{n}.jpg", "ok", float(score), each) for n, (score, each) in enumerate(zip(quality, classes, strict=True))
    ]
    table = spark.createDataFrame(rows, "path string, status string, quality double, classes array<string>")
    result = qa_udfs.select(table.withMetadata("classes", {DERIVED_FROM: "classes"}), top=f"{percent}%", per="classes")
    frame = table.toPandas().assign(kept=lambda all: all.path.isin(result.kept.toPandas().path))
    assert frame.kept.sum() == math.ceil(len(rows) * percent / 100)
    for _, group in frame.explode("classes").groupby("classes", dropna=False):
        assert 100 * group.kept.sum() >= percent * len(group)
    for _, alike in frame.groupby(frame.classes.map(tuple)):
        assert alike.sort_values("quality").kept.is_monotonic_increasing
