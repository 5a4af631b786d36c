"""Each kind of input, as far as its rows and their bytes. tests/commands/test_sources.py goes on to the scores."""

import base64
import datetime as dt
import json
import os
from contextlib import ExitStack

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from qa_udfs.inputs.dataset import InputOptions
from qa_udfs.inputs.detect import detect_input
from qa_udfs.sources.source import open_source, read_input_table
from qa_udfs.storage.locations import Location
from tests.inputs.specimens import parquet, zipped
from tests.photos import jpeg, tar, write_files


def test_a_folder_with_archives_splits_and_metadata(opened, tmp_path):
    inside = {"cat/3.jpg": jpeg(3), "cat/3.mask.png": b"x", "metadata.jsonl": b'{"file_name": "cat/3.jpg", "n": 3.5}'}
    files = {
        "train/cat/0.jpg": jpeg(0),
        "train/cat/1.jpg": jpeg(1),
        "train/metadata.csv": b"file_name,text,key,n\n.\\cat\\0.jpg,first,k,1\ncat/0.jpg,again,k,2\ngone.jpg,x,k,3\n",
        "val/2.jpg": jpeg(2),
        "val/metadata.parquet": parquet(file_name=["2.jpg"], text=["second"]),
        "test.zip": zipped(inside),
        "more/0.tar": tar({"./4.jpg": jpeg(4), "./.ipynb_checkpoints/4.jpg": jpeg(4)}),
        "more/metadata.jsonl": b'{"file_name": "4.jpg", "text": "beside", "split": "extra"}',
        "more/cut.zip": zipped(inside)[:-30],
        "other/metadata.jsonl": b"{not JSON",
        ".Trash-1000/5.jpg": jpeg(5),
    }
    write_files(tmp_path / "in", files)
    found = opened("in")
    assert found.columns("name", "photo", "split", "text", "n", "key", "key_2") == [
        ("in/more/0.tar#./4.jpg", 4, "extra", "beside", None, "./4", None),
        ("in/more/cut.zip", "corrupt", None, None, None, None, None),
        ("in/test.zip#cat/3.jpg", 3, "test", None, 3.5, "cat/3", None),
        ("in/train/cat/0.jpg", 0, "train", "first", 1, None, "k"),
        ("in/train/cat/1.jpg", 1, "train", None, None, None, None),
        ("in/val/2.jpg", 2, "val", "second", None, None, None),
    ]
    assert found.source.unreachable == (f"{tmp_path}/in/more/cut.zip",)
    for part in ("folders skipped: 1", "files skipped: 1", "maps skipped: 1", "other/metadata.jsonl", "a photo again"):
        assert sum(part in note for note in found.source.notes) == 1


def test_opening_a_folder_of_photos_costs_no_job(spark, tmp_path):
    found = detect_input(Location.parse(write_files(tmp_path, {"train/0.jpg": jpeg()})), InputOptions())
    spark.sparkContext.setJobGroup("opening", "")
    source = open_source(spark, found, work=Location.parse(tmp_path / "work"))
    jobs = spark.sparkContext.statusTracker().getJobIdsForGroup("opening")
    spark.sparkContext.setLocalProperty("spark.jobGroup.id", None)
    assert (jobs, source.row_count) == ([], 1)


def test_the_cached_rows_of_a_table_are_released_with_the_run(spark, tmp_path):
    def cached():
        return set(spark.sparkContext._jsc.getPersistentRDDs())

    found = detect_input(Location.parse(write_files(tmp_path, {"a.parquet": parquet(image=[jpeg()])})), InputOptions())
    before = cached()
    with ExitStack() as cleanup:
        open_source(spark, found, cleanup=cleanup)
        assert cached() - before
    assert not cached() - before


def test_datasets_as_the_hugging_face_library_writes_them(opened, tmp_path, monkeypatch):
    for name, value in {"HF_HUB_OFFLINE": "1", "HF_DATASETS_OFFLINE": "1", "HF_HOME": str(tmp_path / "hf")}.items():
        monkeypatch.setenv(name, value)
    import datasets

    def split(*numbers):
        images = [{"bytes": jpeg(number), "path": f"{place}.jpg"} for place, number in enumerate(numbers)]
        features = datasets.Features(image=datasets.Image(decode=False), label=datasets.Value("int8"))
        return datasets.Dataset.from_dict({"image": images, "label": numbers}, features)

    both = datasets.DatasetDict(train=split(0, 1, 2), holdout=split(3))
    both.save_to_disk(tmp_path / "saved", num_shards={"train": 2})
    datasets.load_from_disk(tmp_path / "saved")["train"].map(lambda row: {"label": 9})  # leaves a cache file there
    expected = [
        ("0.jpg", "holdout", 3, 3),
        ("0.jpg", "train", 0, 0),
        ("1.jpg", "train", 1, 1),
        ("2.jpg", "train", 2, 2),
    ]
    assert opened("saved").columns("name", "split", "label", "photo") == expected

    for subset in ("en", "fr"):
        for name, rows in both.items():
            rows.to_parquet(write_files(tmp_path / "hub" / subset, {"x.md": b""}) / f"{name}-00000-of-00001.parquet")
    write_files(tmp_path / "hub", {".cache/huggingface/download/en/a.parquet.metadata": b"x", "teaser.jpg": jpeg(9)})
    hub = opened("hub")
    assert hub.columns("subset", "name", "split", "label", "photo") == [
        (s, *row) for s in ("en", "fr") for row in expected
    ]
    assert all(row["scope"] == f"{row['subset']}/{row['split']}" for row in hub.rows)


def test_parquet_as_pandas_and_pyarrow_write_it(opened, spark, tmp_path):
    when = pd.Timestamp("2024-01-01 09:00:00.000001", tz="Asia/Tokyo")
    old = pd.DataFrame({"id": [0], "data": [jpeg(0)], "md5": [b"1234"], "when": [when], "text": [None], "n": [1]})
    odd = {
        "Text": ["soft"],
        "n": [0.5],
        "at": [dt.time(1)],
        "N": ["x"],
        "a.b`": [[1]],
        "_metadata": [1],
        "_qa_udfs_row": [7],
    }
    files = {
        "old.parquet": old.to_parquet(),
        "day=2/new.parquet": parquet(id=[1], data=[jpeg(1)], **odd),
        "day=3/bare.parquet": parquet(id=[2]),
        "stats.parquet": parquet(id=[0], mean=[1.0]),
        "cut.parquet": parquet(id=[3], data=[jpeg(3)])[:-9],
        "pages.parquet": b"PAR1" + bytes(40) + parquet(id=[4], data=[jpeg(4)])[44:],
    }
    write_files(tmp_path / "in", files)
    found = opened("in")
    assert found.columns("name", "photo", "day", "when", "Text", "n", "N_2", "at", "a.b`", "input__qa_udfs_row") == [
        ("0", 0, None, when, None, 1, None, None, None, None),
        ("1", 1, 2, None, "soft", 0.5, "x", "01:00:00", [1], 7),
        ("2", None, 3, *[None] * 7),
        ("in/cut.parquet", "corrupt", *[None] * 8),
        ("in/pages.parquet", "corrupt", *[None] * 8),
    ]
    assert sorted(map(os.path.basename, found.source.unreachable)) == ["cut.parquet", "pages.parquet"]
    whole = read_input_table(spark, detect_input(Location.parse(tmp_path / "in"), InputOptions(exclude=("[cps]*",))))
    assert [row.data for row in whole.orderBy("id").collect()] == [jpeg(0), jpeg(1), None]


def test_addresses_and_types_are_those_that_sparks_own_reader_gives(opened, spark, tmp_path):
    """Tables of version 0.1 have them so, and would be read again if they differed."""
    folder = tmp_path / "in é [1]+%x/n=03/day=2024-01-02/s=a%20b/f=1.5"
    columns = {"small": pa.array([1], pa.uint8()), "naive": [dt.datetime(2024, 1, 1)], "nested": [{"a": [1.5]}]}
    write_files(folder, {"a;b,'&@!$(x)~#.parquet": parquet(image=[{"bytes": jpeg(), "path": None}], **columns)})
    found = opened("in é [1]+%x")
    theirs = spark.read.option("__globPaths__", "false").parquet(str(tmp_path / "in é [1]+%x"))
    stamp = theirs.selectExpr(
        "_metadata.file_path", "_metadata.file_size", "unix_micros(_metadata.file_modification_time)"
    )
    file, size, modified = stamp.head()
    at = {
        "file": file.replace("///", "/"),
        "size": size,
        "modified": modified,
        "row": 0,
        "column": ["image", "bytes", "path"],
    }
    assert json.loads(found.rows[0]["address"]) == at
    assert found.rows[0]["name"] == f"{folder.relative_to(tmp_path)}/a;b,'&@!$(x)~#.parquet#0"
    assert found.source.user_schema.simpleString() == theirs.drop("image").schema.simpleString()


def text(number):
    return base64.b64encode(jpeg(number)).decode()


def test_columns_of_base64_and_of_lists(opened, tmp_path):
    write_files(tmp_path, {"9.jpg": jpeg(9)})
    pictures = [text(0), f"data:image/jpeg;base64,{text(1)}", None, "9.jpg"]
    pq.write_table(pa.table({"file_name": list("abcd"), "picture": pictures}), tmp_path / "a.parquet")
    assert opened("a.parquet").columns("name", "photo") == [("a", 0), ("b", 1), ("c", None), ("d", 9)]

    images = [[{"bytes": jpeg(0), "path": "x.jpg"}, {"bytes": jpeg(1), "path": None}], [], None]
    pq.write_table(pa.table({"images": images, "question": ["Which?", "None?", "Null?"]}), tmp_path / "b.parquet")
    assert opened("b.parquet").columns("name", "photo", "image_index", "question") == [
        ("b.parquet#0.1", 1, 1, "Which?"),
        ("b.parquet#1", None, None, "None?"),
        ("b.parquet#2", None, None, "Null?"),
        ("x.jpg", 0, 0, "Which?"),
    ]
    pq.write_table(pa.table({"path": [7], "_source": ["web"], "frames": [[jpeg(2), jpeg(3)]]}), tmp_path / "c.parquet")
    assert opened("c.parquet").columns("name", "photo") == [("7#0", 2), ("7#1", 3)]

    (tmp_path / "d.tsv").write_text(f"id\timage\tanswer\n5\t{text(4)}\tA\n\n6\t{text(5)}\tB\n")
    assert opened("d.tsv").columns("name", "photo", "answer") == [("5", 4, "A"), ("6", 5, "B")]


def test_lists_of_paths(opened, tmp_path):
    photos = {"v2/images/0.jpg": jpeg(0), "images/0.jpg": jpeg(1), "v2/a.zip": zipped({"2.jpg": jpeg(2)})}
    lines = [{"images": ["images/0.jpg", "a.zip#2.jpg", "a.zip#3.jpg"], "n": 1}, {"images": ["raw/0.jpg", "1.jpg"]}]
    write_files(tmp_path, photos | {"v2/list.jsonl": "\n".join(map(json.dumps, lines)).encode()})
    found = opened("v2/list.jsonl", exclude=("raw",))
    assert found.columns("name", "photo", "n") == [
        ("1.jpg", "unreadable", None),
        ("a.zip#2.jpg", 2, 1),
        ("a.zip#3.jpg", "unreadable", 1),
        ("images/0.jpg", 0, 1),
    ]
    assert "--exclude: 1." in found.source.notes[0]

    write_files(tmp_path / "v2", {"metadata.parquet": parquet(file_name=["images/0.jpg"], mask=["images/m.png"])})
    assert opened("v2", format="parquet").columns("name", "photo") == [("images/0.jpg", 0)]


def test_a_folder_of_lists_with_other_files_beside_them(opened, tmp_path):
    lists = {"train.csv": b"path\n../0.jpg\n", "test.jsonl": b'{"path": "../1.jpg"}', "classes.csv": b"cat\ndog\n"}
    write_files(write_files(tmp_path, {"0.jpg": jpeg(0), "1.jpg": jpeg(1)}) / "in", lists | {"log.jsonl": b"{no"})
    found = opened("in")
    assert found.columns("photo", "split") == [(0, "train"), (1, "test")]
    assert (found.source.skipped, found.source.unreachable) == (1, (f"{tmp_path}/in/log.jsonl",))


def test_a_long_list_goes_through_the_work_folder(opened, tmp_path):
    write_files(
        tmp_path, {"0.jpg": jpeg(), "list.csv": b"path,my n\n" + b"".join(b"0.jpg,%d\n" % n for n in range(2001))}
    )
    found = opened("list.csv", work=Location.parse(tmp_path / "work"))
    assert sorted(found.columns("my n", "photo")) == [(n, 0) for n in range(2001)]
    assert any((tmp_path / "work").iterdir())
