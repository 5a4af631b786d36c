import datetime
import json
import os
import shutil

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake

from qa_udfs import Limits, score_image
from qa_udfs.folders import package_folder
from qa_udfs.inputs.reader import Reader
from tests.photos import by_name, count_lines, jpeg, read_table, tar, write_files, write_photos


def assert_scores(table, folder, models):
    rows = by_name(table)
    for path in folder.iterdir():
        expected = score_image(path, models)
        assert [rows.loc[path.name, name] for name in ("sha256", *models)] == [expected[n] for n in ("sha256", *models)]
    return rows


@pytest.mark.parametrize("format", ["parquet", pytest.param("delta", marks=pytest.mark.slow)])
@pytest.mark.essential
def test_a_collection_through_its_life(spark, cli, tmp_path, format):
    log, folder, out = tmp_path / "decodes", tmp_path / "in", tmp_path / "out"
    hook = f"count {log}"
    cli("score", write_photos(folder, range(5), hook), out, "--models", "nrsl", "--format", format)
    assert count_lines(log) == 5

    # New, changed, merely touched and deleted photos. Only the first two kinds are decoded.
    write_files(folder, {"5.jpg": jpeg(5, hook), "0.jpg": jpeg(50, hook)})
    os.utime(folder / "1.jpg", (0, 0))
    (folder / "2.jpg").unlink()
    assert "1 rows are for photos that have left" in cli("score", folder, out, "--models", "nrsl").out
    assert count_lines(log) == 7
    assert len(assert_scores(out, folder, ["nrsl"])) == 6
    if format == "delta":
        assert [commit["operation"] for commit in DeltaTable(out).history(2)] == [
            "WRITE",
            "MERGE",
        ]  # new rows: no merge

    # Another model is added to the old rows, and a new photo gets both.
    write_photos(folder, [6], hook)
    opened_before = spark.read.format(format).load(str(out))
    cli("score", folder, out, "--models", "srnss", "--prune")
    assert count_lines(log) == 13
    assert len(assert_scores(out, folder, ["nrsl", "srnss"])) == 6
    if format == "parquet":
        with pytest.raises(Exception, match="does not exist"):
            opened_before.collect()

    before = {path: path.stat().st_mtime_ns for path in out.rglob("*.parquet")}
    assert "Read 0 photos; 6 were already done" in cli("score", folder, out, "--models", "nrsl").out
    assert {path: path.stat().st_mtime_ns for path in out.rglob("*.parquet")} == before


def test_photos_that_are_unmounted_keep_their_scores(cli, tmp_path):
    photos, out = write_photos(tmp_path / "photos", range(3)), tmp_path / "out"
    pq.write_table(pa.table({"file": [str(path) for path in photos.iterdir()]}), tmp_path / "in.parquet")
    arguments = ("score", tmp_path / "in.parquet", out, "--models", "nrsl", "--prune")
    cli(*arguments)
    before = by_name(out)
    photos.rename(tmp_path / "elsewhere")
    assert f"Could not reach 3 photos ({photos}/" in cli(*arguments).out
    assert by_name(out).equals(before)


@pytest.mark.slow
@pytest.mark.usefixtures("real_shuffles")
def test_prune_spares_what_cannot_be_seen_and_takes_what_is_gone(cli, tmp_path):
    shard = tar({"a.jpg": jpeg(0), "b.jpg": jpeg(1)})
    files = {"cut.tar": shard, "linked.tar": shard, "disk/deep/0.jpg": jpeg(2), "gone/1.jpg": jpeg(3), "2.jpg": jpeg(4)}
    folder, out = write_files(tmp_path / "in", files), tmp_path / "out"
    cli("score", folder, out, "--models", "nrsl")
    before = read_table(out).set_index("path").drop(f"{folder}/gone/1.jpg")[["sha256", "nrsl"]]

    shutil.rmtree(folder / "gone")
    shutil.rmtree(folder / "disk/deep")
    (folder / "cut.tar").write_bytes(shard[:700])
    (folder / "linked.tar").unlink()
    (folder / "linked.tar").symlink_to("nowhere")
    assert "Could not reach 5 photos" in cli("score", folder, out, "--models", "nrsl", "--prune").out
    rows = read_table(out).set_index("path")
    assert rows.status[f"{folder}/cut.tar"] == "corrupt"
    assert rows.drop(f"{folder}/cut.tar")[before.columns].equals(before)

    (folder / "linked.tar").unlink()
    cli(
        "score",
        write_files(folder, {name: files[name] for name in files if "gone" not in name}),
        out,
        "--models",
        "nrsl",
    )
    assert read_table(out).set_index("path")[before.columns].equals(before)


@pytest.mark.slow
def test_optimize_and_vacuum_cost_no_score_and_with_a_key_no_reading(cli, refused, tmp_path):
    log, table, out = tmp_path / "decodes", tmp_path / "in", tmp_path / "out"
    photos = [jpeg(number, f"count {log}") for number in range(9)]
    for n in range(4):  # the keys of `none` are all null
        keys = pa.array([str(n), None], pa.string())
        rows = pa.table(
            {"key": keys, "part": ["keyed", "none"], "n": [n, n + 4], "content": [photos[n], photos[n + 4]]}
        )
        write_deltalake(table, rows, mode="append", partition_by="part")
    cli("score", table, out, "--models", "nrsl")
    before = read_table(out).sort_values("n", ignore_index=True)
    DeltaTable(table).optimize.z_order(["n"])
    DeltaTable(table).vacuum(0, dry_run=False, enforce_retention_duration=False)

    # Were a row with a key read, its file would be found unreadable and the row would keep its old address.
    (keyed,) = (table / "part=keyed").glob("*.parquet")
    whole, pages = keyed.read_bytes(), pq.read_metadata(keyed).row_group(0).column(2)
    start = pages.dictionary_page_offset or pages.data_page_offset
    assert pages.path_in_schema == "content"
    keyed.write_bytes(whole[:start] + bytes(64) + whole[start + 64 :])
    assert "Read 0 photos; 8 were already done" in cli("score", table, out, "--models", "nrsl").out
    keyed.write_bytes(whole)
    after = read_table(out).sort_values("n", ignore_index=True)
    assert after[["n", "sha256", "nrsl"]].equals(before[["n", "sha256", "nrsl"]])
    assert [Reader(Limits()).read(address) for address in after["_source"]] == photos[:8]
    assert count_lines(log) == 8

    # A compaction does not hide a change that came before it.
    DeltaTable(table).update({"content": f"X'{photos[8].hex()}'"}, predicate="n = 1")
    write_deltalake(table, rows.slice(0, 1).set_column(0, "key", pa.array(["new"])), mode="append")
    DeltaTable(table).optimize.compact()
    cli("score", table, out, "--models", "nrsl")
    assert by_name(out).nrsl["1"] == score_image(photos[8], "nrsl")["nrsl"]
    assert count_lines(log) == 10
    assert f"Delta table {table}" in refused("score", table / "part=keyed", tmp_path / "other")


@pytest.mark.parametrize("format", ["parquet"])  # tests/platforms has Delta
@pytest.mark.slow
def test_columns_of_any_name_and_type_survive_and_may_come_and_go(spark, cli, tmp_path, format):
    names = "_old _new _file _source _repeat _metadata _row_id_ _change_type values pile key same a.b `c` old".split()
    moment = datetime.datetime(2024, 1, 2, 3, 4, 5, 678901)
    typed = {
        "zoned": pa.array([moment] * 2, pa.timestamp("us", "UTC")),
        "day": [moment.date()] * 2,
        "price": pa.array([1, 2], pa.decimal128(22, 2)),
        "tags": pa.array([[("a", 1)]] * 2, pa.map_(pa.string(), pa.int32())),
        "box": [{"top left": [1.5]}] * 2,
    }
    columns = {"id": [0, 1], "content": [jpeg(0), jpeg(1)], **{name: ["x", "y"] for name in names}, **typed}
    arguments = ("score", tmp_path / "in.parquet", tmp_path / "out", "--models", "nrsl", "--format", format)
    pq.write_table(pa.table(columns | {"lost": [1, 2], "retyped": [1, 2]}), tmp_path / "in.parquet")
    cli(*arguments, "--key-col", "id")
    changed = {name: ["x", "z"] for name in names} | {"local": [moment] * 2, "retyped": [[1], [2]]}
    pq.write_table(pa.table(columns | changed), tmp_path / "in.parquet")
    cli(*arguments)

    rows = spark.read.format(format).load(str(tmp_path / "out"))
    own = {
        each.metadata.get("qa_udfs_original", each.name): each.name
        for each in rows.schema
        if "qa_udfs" not in each.metadata
    }
    assert set(own) == {"id", "lost", *typed, *changed}
    row = json.loads(rows.selectExpr("to_json(struct(*))").filter("path = '1'").collect()[0][0])
    assert [row[own[name]] for name in names] == ["z"] * len(names)
    assert (row["lost"], row["retyped"], row["price"], row["tags"], row["day"]) == (2, [2], 2, {"a": 1}, "2024-01-02")
    assert (list(row["box"].values()), row["nrsl"]) == ([[1.5]], score_image(jpeg(1), "nrsl")["nrsl"])
    times = rows.selectExpr("unix_micros(zoned)", "local").distinct().collect()
    assert list(map(tuple, times)) == [(1704164645678901, moment)]


def test_a_run_that_reads_no_image_fails_and_its_table_gives_way_to_the_right_column(cli, refused, tmp_path):
    table, out = tmp_path / "in.parquet", tmp_path / "out"
    pq.write_table(pa.table({"title": ["a", "b", None], "content": [jpeg(0)] * 3}), table)
    line = refused("score", table, out, "--models", "nrsl", "--image-col", "title")
    assert ("2 of 3 are unreadable (No such file" in line, "--image-col" in line) == (True, True)
    assert sorted(read_table(out).status) == ["empty", "unreadable", "unreadable"]
    cli("score", table, out, "--models", "nrsl")
    assert list(read_table(out).status) == ["ok"] * 3


def test_a_raised_limit_reaches_the_photos_that_it_had_stopped(cli, tmp_path):
    folder, out = write_photos(tmp_path / "in", [0]), tmp_path / "out"
    cli("score", folder, out, "--models", "nrsl", "--min-side", 100)
    assert list(by_name(out).status) == ["too_small"]
    cli("score", folder, out, "--models", "nrsl")
    assert list(assert_scores(out, folder, ["nrsl"]).error) == [None]
    cli("score", folder, out, "--models", "srnss", "--min-side", 100)
    assert_scores(out, folder, ["nrsl"])  # and a lowered one takes no score away


def test_nothing_is_mixed_or_overwritten_without_asking(cli, refused, tmp_path):
    folder, out, model = write_photos(tmp_path / "in", range(2)), tmp_path / "out", tmp_path / "mine.npz"
    shutil.copy(package_folder("models") / "nrsl.npz", model)
    cli("score", folder, out, "--models", model)
    before = by_name(out)

    shutil.copy(package_folder("models") / "srnss.npz", model)
    assert "'mine' was made by another model" in refused("score", folder, out, "--models", model)
    assert "was made with input" in refused("score", write_photos(tmp_path / "other", [9]), out, "--models", model)
    assert "a table of scores" in refused("features", folder, out, "--features", "nrsl")
    assert "is a parquet table" in refused("score", folder, out, "--format", "delta")
    model.unlink()
    assert "which is gone" in refused("score", folder, out, "--models", "nrsl")
    assert by_name(out).equals(before)

    cli("score", folder, out, "--models", "srnss", "--overwrite")
    assert "mine" not in assert_scores(out, folder, ["srnss"])


def test_an_output_that_holds_anything_precious_is_refused_even_with_overwrite(refused, tmp_path):
    folder = write_photos(tmp_path / "all/in", [0])
    (tmp_path / "link").symlink_to(folder)
    for output in (folder, folder.parent, tmp_path / "link", folder / ".." / "in"):
        assert "is or holds the input" in refused("score", folder, output, "--overwrite")
    assert "thesis.doc" in refused("score", folder, write_files(tmp_path / "docs", {"thesis.doc": b"x"}), "--overwrite")
    assert "is a file" in refused("score", folder, folder / "0.jpg", "--overwrite")
    assert [path.read_bytes() for path in folder.iterdir()] == [jpeg(0)]
