import csv
import io
import json
import math

import numpy as np
import pandas as pd
import pytest
import webdataset

from qa_udfs.curation.selection import REASON, Cut, Top, judge
from qa_udfs.tables.scores import Scores
from tests.photos import jpeg, read_table, tar, write_files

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
    folder, rows = table
    spark.conf.set("spark.sql.adaptive.coalescePartitions.enabled", False)
    try:
        judged = judge(Scores(spark.read.parquet(str(folder)), ""), Cut(top=Top.parse(top), per=per, lowest=lowest))
        kept = {row.path for row in judged.filter(f"{REASON} IS NULL").collect()}
    finally:
        spark.conf.unset("spark.sql.adaptive.coalescePartitions.enabled")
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


def test_no_csv_cell_opens_as_a_formula(cli, table, tmp_path):
    expected = {"'=1+1", "'+cmd", "'-2", "'@SUM(A1)", "' =x", 'a;=1,"b"'}
    cli("select", table[0], tmp_path / "kept.csv", "--where", "path NOT LIKE 'p%'")
    assert set(pd.read_csv(tmp_path / "kept.csv").path) == expected
    output = cli(
        "sql", table[0], "SELECT path, -1.5 AS `=n` FROM scores WHERE path NOT LIKE 'p%'", "--format", "csv"
    ).out
    header, *lines = csv.reader(io.StringIO(output))
    assert (header, dict(lines)) == (["path", "'=n"], dict.fromkeys(expected, "-1.5"))


def test_sql_prints_tables_and_json_lines_and_only_reads(cli, refused, table):
    query = "SELECT status, count(*) AS n, NULL AS nothing FROM scores GROUP BY status ORDER BY n;"
    assert cli("sql", table[0], query).out.split() == ["status", "n", "nothing", "corrupt", "20", "ok", "380"]
    assert json.loads(cli("sql", table[0], query, "--format", "json").out.splitlines()[1]) == {
        "status": "ok",
        "n": 380,
        "nothing": None,
    }
    assert "only reads" in refused("sql", table[0], "INSERT OVERWRITE scores SELECT * FROM scores LIMIT 0")
    assert "qualty" in refused("sql", table[0], "SELECT qualty FROM scores")
    assert "Syntax error" in refused("sql", table[0], "SELEC 1")


def test_mistakes_write_nothing(refused, table, tmp_path):
    folder, out = table[0], tmp_path / "out"
    for top in ("0", "150%", "half", "-3"):
        assert "--top takes" in refused("select", folder, out, "--top", top)
    assert "qualty" in refused("select", folder, out, "--where", "qualty > 5")
    assert "no column 'class'" in refused("select", folder, out, "--top", 5, "--per", "class")
    assert "does not hold numbers" in refused("select", folder, out, "--top", 5, "--by", "label")
    assert "holds the input" in refused("select", folder, folder, "--overwrite")
    assert "lies inside" in refused("select", folder, folder / "kept")
    assert not list(tmp_path.iterdir())
    (tmp_path / "kept.csv").write_text("precious")
    assert "--overwrite" in refused("select", folder, tmp_path / "kept.csv")


def test_bytes_come_back_as_a_table_or_as_shards(cli, refused, tmp_path):
    shard = tar({"a.jpg": jpeg(0), "a.txt": b"a caption", "a.json": b"{}", "b.jpg": jpeg(1)}, "w:gz")
    folder = write_files(tmp_path / "in", {"s.tar.gz": shard, "x.y.png": jpeg(2), "bad.jpg": b"junk"})
    scores = tmp_path / "scores"
    cli("score", folder, scores, "--models", "nrsl")

    cli("select", scores, tmp_path / "table", "--with-bytes", "--format", "delta")
    assert list(read_table(tmp_path / "table").content) == [jpeg(number) for number in range(3)]

    cli("select", scores, tmp_path / "shards", "--format", "webdataset", "--shard-size", 2)
    shards = sorted(map(str, (tmp_path / "shards").iterdir()))
    samples = {sample["jpg"]: sample for sample in webdataset.WebDataset(shards, shardshuffle=False)}
    assert (len(shards), set(samples)) == (2, {jpeg(number) for number in range(3)})
    assert (samples[jpeg(0)]["txt"], json.loads(samples[jpeg(0)]["scores.json"])["key"]) == (b"a caption", "a")
    assert json.loads(samples[jpeg(2)]["json"])["nrsl"] == read_table(scores).nrsl.iloc[-1]

    assert "choose another place" in refused("select", scores, folder, "--overwrite")
    write_files(folder, {"x.y.png": jpeg(3)})
    assert "x.y.png has changed" in refused(
        "select", scores, tmp_path / "shards", "--format", "webdataset", "--overwrite"
    )
    assert sorted(map(str, (tmp_path / "shards").iterdir())) == shards
