import pytest

from qa_udfs.errors import InputError
from qa_udfs.inputs.dataset import InputOptions
from qa_udfs.inputs.detect import as_recorded, detect_input
from qa_udfs.inputs.splits import split_of_folder, split_of_table
from qa_udfs.storage.locations import Location
from tests.inputs.specimens import arrow, parquet, zipped
from tests.photos import jpeg, tar, write_files

IMAGES = parquet(image=[{"bytes": jpeg(n), "path": None} for n in range(3)])
NAMES = parquet(file_name=["0.jpg"])
PHOTOS = {f"{n}.jpg": jpeg(n) for n in range(4)}


@pytest.mark.parametrize(
    ("files", "format"),
    [
        ({"data/a.parquet": IMAGES, "assets/teaser.png": jpeg(), "CITATION": b"x", "_committed_1": b""}, "parquet"),
        ({"a.parquet": IMAGES, "code.zip": zipped({"a.py": b""}), "notes.tar": tar({"a.md": b""})}, "parquet"),
        ({"a.parquet": NAMES, "notes.odt": b"PK"}, "parquet"),
        ({"datasets--a--b/blobs/9f2c": IMAGES, "datasets--a--b/snapshots/1/a.parquet": IMAGES}, "parquet"),
        ({"a.arrow": arrow(image=[jpeg()]), "stats.parquet": parquet(n=[1]), "labels.csv": b"a"}, "arrow"),
        ({"train.jsonl": b'{"image": "a.jpg"}'}, "list"),
        ({**PHOTOS, "packed/a.parquet": IMAGES}, "folder"),
        ({"0.jpg": jpeg(), "metadata.parquet": NAMES, "list.csv": b"path"}, "folder"),
        ({"no_extension": jpeg(), "a.parquet": NAMES}, "folder"),
        ({**dict.fromkeys(["9f", "2c", "a1", "07"], jpeg()), "a.parquet": IMAGES}, "folder"),
        ({**PHOTOS, "a.arrow": arrow(image=[jpeg()])}, "folder"),
        ({"00000.tar": tar(PHOTOS), "00000.parquet": parquet(key=["0"], url=["u"])}, "folder"),
        ({"photos.zip": zipped(PHOTOS), "sample.parquet": IMAGES}, "folder"),
    ],
)
def test_the_kind_is_that_of_most_of_the_images(tmp_path, files, format):
    assert detect_input(Location.parse(write_files(tmp_path, files)), InputOptions()).format == format


def test_a_rerun_takes_the_input_for_what_it_was(tmp_path):
    record = {"input": str(tmp_path)}
    found = detect_input(Location.parse(write_files(tmp_path, {"0.jpg": jpeg(), "a.parquet": IMAGES})), InputOptions())
    assert (found.format, as_recorded(found, record).format, as_recorded(found, record).loose_image_count) == (
        "parquet",
        "folder",
        1,
    )
    found = detect_input(Location.parse(write_files(tmp_path, PHOTOS)), InputOptions())
    again = as_recorded(found, record | {"image_col": "image"})
    locations = [each.location for each in again.table_files]
    assert (found.format, again.format, locations) == ("folder", "parquet", [f"{tmp_path}/a.parquet"])


def test_part_of_a_delta_table_is_refused_by_the_tables_name(tmp_path):
    write_files(tmp_path, {"t/_delta_log/0.json": b"{}", "t/day=1/hour=2/a.parquet": IMAGES})
    for part in ("t/day=1", "t/day=1/hour=2/a.parquet", ""):
        with pytest.raises(InputError, match=f"Delta table {tmp_path}/t[,;]"):
            detect_input(Location.parse(tmp_path / part), InputOptions())
    assert detect_input(Location.parse(tmp_path / "t/day=1"), InputOptions("parquet")).format == "parquet"


@pytest.mark.parametrize(
    ("file", "split", "subset"),
    [
        ("data/test_hard-00000-of-00002-9f2c.parquet", "test_hard", "data"),
        ("fr/validation/0000.parquet", "validation", "fr"),
        ("holdout/data-00000-of-00001.arrow", "holdout", ""),
        ("beans-train-00001-of-00002.arrow", "train", ""),
        ("Val.parquet", "val", ""),
        ("data-00000-of-00001.arrow", None, None),
        ("contest/latest.parquet", None, None),
    ],
)
def test_the_split_of_a_tables_file(file, split, subset):
    assert split_of_table(file) == (split, subset)


def test_the_split_of_a_folder():
    folders = ["train/train", "images/val2017", "seg_test/sea", "Test Images", "steam train", "trains", "test_shots"]
    assert [*map(split_of_folder, folders)] == ["train", "val", "test", "test", None, None, None]


@pytest.mark.parametrize(
    ("format", "names"),
    [
        ("TFRecord", ["train.tfrecord-00000-of-00002", "dataset_info.json"]),
        ("TFRecord", ["train-00000-of-01024"]),
        ("LMDB", ["data.mdb", "lock.mdb"]),
        ("Lance", ["data/0a.lance", "_versions/1.manifest"]),
        ("MDS", ["shard.00000.mds.zstd", "index.json"]),
    ],
)
def test_a_format_that_is_not_read_is_named(tmp_path, format, names):
    write_files(tmp_path, dict.fromkeys(names, b"some bytes"))
    for place in (tmp_path, tmp_path / names[0]):
        with pytest.raises(InputError, match=f"in the {format} format"):
            detect_input(Location.parse(place), InputOptions())
    write_files(tmp_path, {"a.jpg": jpeg()})
    assert f"in the {format} format" in " ".join(detect_input(Location.parse(tmp_path), InputOptions()).notes)
