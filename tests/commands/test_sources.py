import hashlib
import json
import os
from urllib.parse import unquote_to_bytes

import duckdb
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import WriterProperties, write_deltalake

from qa_udfs import score_image
from tests.inputs.specimens import parquet
from tests.photos import by_name, count_lines, jpeg, read_table, tar, write_files, write_photos

NAMES = [
    *("_DSC0001.JPG", ".hidden.jpg", "a b.jpg", "a%20b.jpg", "#1.jpg", "[1].jpg", "12:30.jpg", "café.jpg", "写真.jpg"),
    *("line\nbreak.jpg", "no_extension", "really_jpeg.png", "really_jpeg.txt", os.fsdecode(b"caf\xe9.jpg")),
]
JUNK = (".DS_Store", "._DSC0001.JPG", "Thumbs.db", "a b.txt", "a b.json")


def nrsl(*numbers):
    return [score_image(jpeg(number), "nrsl")["nrsl"] for number in numbers]


@pytest.fixture
def scored(cli, tmp_path):
    """Scores Parquet files made from the given columns."""

    def score(columns, *options, name="data.parquet"):
        (tmp_path / "in" / name).parent.mkdir(parents=True, exist_ok=True)
        pq.write_table(pa.table(columns), tmp_path / "in" / name)
        cli("score", tmp_path / "in", tmp_path / "out", "--models", "nrsl", *options)
        return read_table(tmp_path / "out")

    return score


def test_every_name_gets_its_row_and_junk_is_counted(cli, tmp_path):
    paths = [*NAMES, *(f"{name}.d/inner.jpg" for name in NAMES)]
    files = {path: jpeg(number) for number, path in enumerate(paths)}
    bad = {"empty.jpg": b"", "cut.jpg": jpeg()[:900], "page.jpg": b"<html>"}
    folder = write_files(tmp_path / "card [1] é", files | bad | dict.fromkeys(JUNK, b"junk"))
    (folder / "dangling.jpg").symlink_to("nowhere")
    (folder / "loop").symlink_to(".")
    output = folder / "scores [1]: é %20"
    summary = cli("score", folder, output, "--include-hidden").out

    rows = read_table(output)
    assert list(rows)[:8] == ["path", "status", "error", "width", "height", "format", "sha256", "quality"]
    rows.index = [os.fsdecode(unquote_to_bytes(path[7:])) if path.startswith("file://") else path for path in rows.path]
    assert len(rows) == len(files) + 4
    for path, content in files.items():
        row, expected = rows.loc[str(folder / path)], score_image(content)
        assert {name: row[name] for name in list(expected)[1:]} == {name: expected[name] for name in list(expected)[1:]}
    failed = rows.loc[[str(folder / name) for name in (*bad, "dangling.jpg")]]
    assert list(failed.status) == ["empty", "corrupt", "unsupported", "unreadable"]
    assert failed.error.notna().all()
    assert failed.quality.isna().all()
    for part in ("not photos: 6", "photos a second", "best", "worst"):
        assert part in summary
    again = cli("score", folder, output).out
    assert "Read 2 photos" in again  # unreadable and unsupported are tried again
    assert "thumbnail folders skipped: 1;" in again
    assert len(read_table(output)) == len(rows)


def test_webdataset_shards(cli, tmp_path):
    whole = tar({"dir/a.jpg": jpeg(0), "dir/a.txt": b"caption", "b.left.jpg": jpeg(1), "b.right.jpg": jpeg(2)})
    cut = tar({"c.jpg": jpeg(3), "d.jpg": jpeg(4)})
    shards = {"0.tar": whole, "1.tar": cut[: cut.index(b"d.jpg") + 900], "2.tar.gz": tar({"e.jpg": jpeg(5)}, "w:gz")}
    result = cli(
        "score", write_files(tmp_path / "in", shards | {"0.parquet": b"PAR1"}), tmp_path / "out", "--models", "nrsl"
    )
    rows = read_table(tmp_path / "out")
    assert list(zip(rows.path.str.removeprefix(f"{tmp_path}/in/"), rows.key, rows.status, strict=True)) == [
        ("0.tar#b.left.jpg", "b", "ok"),
        ("0.tar#b.right.jpg", "b", "ok"),
        ("0.tar#dir/a.jpg", "dir/a", "ok"),
        ("1.tar", None, "corrupt"),
        ("1.tar#c.jpg", "c", "ok"),
        ("1.tar#d.jpg", "d", "corrupt"),
        ("2.tar.gz#e.jpg", "e", "ok"),
    ]
    assert list(rows.nrsl.dropna()) == nrsl(1, 2, 0, 3, 5)
    assert "not photos: 2" in result.out
    assert len(list((tmp_path / "out/_qa_udfs").glob("*/archives/*"))) == 3  # the indexes, kept for a rerun


def test_hugging_face_parquet(scored, tmp_path):
    write_files(tmp_path, {"in/README.md": b"# card", "outside.jpg": jpeg(1)})
    images = [{"bytes": jpeg(0), "path": "a.jpg"}, {"bytes": None, "path": f"{tmp_path}/outside.jpg"}]
    images += [{"bytes": jpeg(2), "path": None}, None]
    rows = scored({"image": images, "label": range(4)}, name="data/train 0.parquet").sort_values("label")
    assert list(rows.path.str.rpartition("/")[2]) == ["a.jpg", "outside.jpg", "train 0.parquet#2", "train 0.parquet#3"]
    assert list(rows.nrsl[:3]) == nrsl(0, 1, 2)
    assert list(rows.status) == ["ok", "ok", "ok", "empty"]
    assert "image" not in rows


@pytest.mark.slow
def test_splits_that_share_names_outlast_a_lost_split_and_stray_files(scored, cli, tmp_path):
    def split(*numbers):
        return {"image": [{"bytes": jpeg(number), "path": f"{place}.jpg"} for place, number in enumerate(numbers)]}

    write_files(tmp_path / "in", {"data/test-00000-of-00001.parquet": parquet(**split(2, 3))})
    before = scored(split(0, 1), name="data/train-00000-of-00001.parquet")
    assert list(zip(before.path, before.split, before.nrsl, strict=True)) == list(
        zip(["0.jpg", "0.jpg", "1.jpg", "1.jpg"], ["test", "train"] * 2, nrsl(2, 0, 3, 1), strict=True)
    )
    (tmp_path / "in/data/test-00000-of-00001.parquet").unlink()
    write_files(
        write_photos(tmp_path / "in/samples", range(5)), {"vectors.parquet": parquet(path=["x"], content=[b"x"])}
    )
    assert "Read 0 photos" in cli("score", tmp_path / "in", tmp_path / "out", "--models", "nrsl", "--prune").out
    assert read_table(tmp_path / "out").equals(before[before.split == "train"].reset_index(drop=True))


def test_img2dataset_parquet_with_nulls_repeats_and_clashes(scored, tmp_path):
    write_files(tmp_path / "in", {"00000_stats.json": b"{}"})
    theirs = {"status": ["success", "failed", "success"], "Width": [1, None, 3], "input_status": [7, 8, 9]}
    more = {"url": list("uvw"), "my note": [None] * 3, "seen": pd.to_datetime(["2020-01-01"] * 3)}
    rows = scored({"key": ["0", "1", "0"], "jpg": [jpeg(0), None, jpeg(2)], **theirs, **more}, "--keep-bytes")
    assert list(zip(rows.path, rows.url, rows.status, strict=True)) == [
        ("0", "u", "ok"),
        ("0", "w", "ok"),
        ("1", "v", "empty"),
    ]
    assert list(rows.nrsl[:2]) == nrsl(0, 2)
    assert list(rows.jpg) == [jpeg(0), jpeg(2), None]
    assert (list(rows.input_input_status), list(rows.input_status)) == (["success", "success", "failed"], [7, 9, 8])
    assert (list(rows.input_Width[:2]), list(rows.width[:2])) == ([1, 3], [96, 96])


@pytest.mark.slow
def test_a_table_of_paths_follows_its_files_and_its_columns(scored, tmp_path):
    write_photos(tmp_path / "photos", range(2))
    paths = [f"{tmp_path}/photos/0.jpg", "photos/1.jpg", "photos/gone.jpg", None]
    rows = scored({"file_name": paths, "n": range(4)}).sort_values("n")
    assert list(rows.status) == ["ok", "ok", "unreadable", "empty"]
    write_files(tmp_path / "photos", {"0.jpg": jpeg(5)})
    rows = scored({"file_name": paths, "n": range(10, 14)}).sort_values("n")
    assert (list(rows.n), list(rows.nrsl[:2])) == ([10, 11, 12, 13], nrsl(5, 1))


@pytest.mark.slow
def test_a_rewritten_table_without_keys_leaves_no_duplicates(scored, tmp_path):
    scored({"data": [jpeg(0), jpeg(1)]})
    (tmp_path / "in/data.parquet").unlink()
    assert list(scored({"data": [jpeg(1), jpeg(0), jpeg(2)]}, name="compacted.parquet").nrsl) == nrsl(1, 0, 2)


def test_one_row_group_is_shared_between_cores(scored, tmp_path):
    log = tmp_path / "decodes"
    rows = scored({"id": range(100, 300), "content": [jpeg(number, f"count {log}") for number in range(200)]})
    assert list(rows.nrsl) == nrsl(*range(200))
    assert count_lines(log) == 200
    assert len(set(log.read_text().split())) >= min(2, os.cpu_count())


def test_binary_file_rows_in_delta_with_renamed_columns_and_deleted_rows(spark, cli, tmp_path):
    source = spark.read.format("binaryFile").load(str(write_photos(tmp_path / "photos", range(4))))
    properties = {"delta.columnMapping.mode": "name", "delta.enableDeletionVectors": "true"}
    source.coalesce(1).write.format("delta").options(**properties).save(str(tmp_path / "in"))
    spark.sql(f"DELETE FROM delta.`{tmp_path}/in` WHERE path LIKE '%/1.jpg'")
    cli("score", tmp_path / "in", tmp_path / "out", "--models", "nrsl", "--format", "delta")
    rows = by_name(tmp_path / "out")
    assert dict(rows.nrsl) == dict(zip(["0.jpg", "2.jpg", "3.jpg"], nrsl(0, 2, 3), strict=True))
    assert list(rows.length) == [len(jpeg(number)) for number in (0, 2, 3)]
    assert "content" not in rows


def test_delta_columns_that_are_mapped_by_id_are_found_whatever_each_file_calls_them(spark, cli, tmp_path):
    table, schema = tmp_path / "in", "image struct<bytes: binary, path: string>, note string"
    rows = spark.createDataFrame([((jpeg(n), f"{n}.jpg"), f"note {n}") for n in range(2)], schema)
    rows.repartition(2).write.format("delta").option("delta.columnMapping.mode", "id").save(str(table))
    # A table that came from Iceberg has files in which the columns keep their first names.
    renamed = min(table.rglob("part-*.parquet"))
    stored, commit = pq.ParquetFile(renamed).read(), table / "_delta_log" / f"{0:020}.json"
    image, note = stored.schema
    inner = [each.with_name(name) for each, name in zip(image.type, ("data", "file"), strict=True)]
    images = pa.StructArray.from_arrays(stored[0].combine_chunks().flatten(), fields=inner)
    fields, size = [image.with_name("photo").with_type(images.type), note.with_name("text")], renamed.stat().st_size
    pq.write_table(pa.table([images, stored[1]], schema=pa.schema(fields)), renamed, store_schema=False)
    actions = [json.loads(line) for line in commit.read_text().splitlines()]
    for add in (each["add"] for each in actions if each.get("add", {}).get("path", "").endswith(renamed.name)):
        add["size"] += renamed.stat().st_size - size
    commit.write_text("\n".join(map(json.dumps, actions)))
    for checksum in table.rglob("*.crc"):
        checksum.unlink()
    moved = table.rename(tmp_path / "moved")  # Spark remembers the log at the first path

    cli("score", moved, tmp_path / "out", "--models", "nrsl")
    scored = read_table(tmp_path / "out")
    assert (list(scored.nrsl), list(scored.note)) == (nrsl(0, 1), ["note 0", "note 1"])


def test_a_plain_partitioned_delta_table_whose_files_are_split(spark, cli, tmp_path):
    rows = pa.table({"id": range(100, 160), "half": [0, 1] * 30, "content": [jpeg(number) for number in range(60)]})
    small_groups = WriterProperties(max_row_group_size=5)
    write_deltalake(tmp_path / "in", rows, partition_by="half", writer_properties=small_groups)
    spark.conf.set("spark.sql.files.maxPartitionBytes", 20_000)
    try:
        cli("score", tmp_path / "in", tmp_path / "out", "--models", "nrsl")
    finally:
        spark.conf.unset("spark.sql.files.maxPartitionBytes")
    scored = read_table(tmp_path / "out")
    assert (list(scored.nrsl), list(scored.half)) == (nrsl(*range(60)), [0, 1] * 30)


def test_ingest_keeps_the_bytes_and_scores_like_the_folder(cli, tmp_path):
    folder = write_files(write_photos(tmp_path / "photos", range(2)), {"bad.jpg": b"junk"})
    cli("ingest", folder, tmp_path / "packed")
    assert list(read_table(tmp_path / "packed").content) == [jpeg(0), jpeg(1), b"junk"]
    cli("score", tmp_path / "packed", tmp_path / "out", "--models", "nrsl")
    rows = duckdb.sql(f"SELECT * FROM '{tmp_path}/out/*.parquet' ORDER BY path").df()
    assert list(rows) == [
        "path",
        "status",
        "error",
        "width",
        "height",
        "format",
        "sha256",
        "nrsl",
        "signature",
        "_source",
        "_repeat",
    ]
    assert (list(rows.nrsl[:2]), rows.sha256[0]) == (nrsl(0, 1), hashlib.sha256(jpeg(0)).hexdigest())
    stored = json.loads(
        pq.read_schema(next((tmp_path / "out").glob("*.parquet"))).metadata[
            b"org.apache.spark.sql.parquet.row.metadata"
        ]
    )
    assert json.loads(stored["fields"][7]["metadata"]["qa_udfs"])["feature_version"] == 1


def test_unclear_tables_are_refused_before_anything_is_written(refused, tmp_path):
    table, out = tmp_path / "in.parquet", tmp_path / "out"
    pq.write_table(pa.table({"left": [jpeg()], "right": [jpeg()], "n": [1]}), table)
    assert "(left, right); choose one with --image-col" in refused("score", table, out)
    assert "not image bytes" in refused("score", table, out, "--image-col", "n")
    pq.write_table(pa.table({"content": pa.array([], pa.binary())}), table)
    assert "no photos" in refused("score", table, out)
    table.write_bytes(b"PAR1 cut short")
    assert "in.parquet" in refused("score", table, out)
    assert not out.exists()


def test_the_summary_gives_each_status_an_example_and_the_ends_of_the_scores(cli, tmp_path):
    files = {f"{number}.jpg": jpeg(number) for number in range(7)}
    folder = write_files(tmp_path / "in", files | {"b.jpg": b"", "a.jpg": b""})
    summary = cli("score", folder, tmp_path / "out", "--models", "nrsl").out
    counts, best, worst = ([line.split() for line in part.splitlines()] for part in summary.split("\n\n"))
    assert counts[2:4] == [["ok", "7"], f"empty 2 {folder}/a.jpg: the image has no bytes".split()]
    ranked = sorted((score_image(data, "nrsl")["nrsl"], f"{folder}/{name}") for name, data in files.items())
    expected = [[f"{score:.1f}", path] for score, path in ranked]
    assert (best, worst) == ([["nrsl", "best"], *expected[:-4:-1]], [["nrsl", "worst"], *expected[:3]])
