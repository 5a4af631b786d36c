"""Faults that only a cluster or a large input brings out, scaled down."""

import base64
import hashlib
import json
import tarfile

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyspark.sql import functions as F

import qa_udfs
from qa_udfs.curation.exports import fetching
from qa_udfs.curation.exports import samples as sidecar_search
from qa_udfs.curation.exports.formats.folder import export as folder
from qa_udfs.imaging.status import Limits, PhotoError
from qa_udfs.inputs.attachments import samples
from qa_udfs.inputs.reader import Reader
from qa_udfs.runs import commit
from qa_udfs.storage import seek_points
from qa_udfs.storage.locations import Location
from qa_udfs.tables.destination import index_cache
from tests.faults import snapshot
from tests.inputs.specimens import zipped
from tests.photos import by_name, jpeg, read_table, write_files, write_photos


@pytest.mark.slow
@pytest.mark.usefixtures("large_tables")
def test_an_export_lists_each_folder_and_zip_once_however_many_tasks_it_has(cli, tmp_path, monkeypatch):
    files = {
        f"cat.{n}.{ending}": jpeg(n) if ending == "jpg" else b"%d" % n for n in range(9) for ending in ("jpg", "txt")
    }
    packed = {f"zipped/{name}": data for name, data in files.items()}
    write_files(tmp_path / "in", files | {"a.zip": zipped(packed)})
    cli("score", tmp_path / "in", tmp_path / "scores", "--models", "nrsl")
    log = tmp_path / "listings"

    def counting(function):
        """`function`, which runs on an executor, with every listing during it noted in `log`."""

        def noted(listing):
            return lambda location: (print(location, file=log.open("a", buffering=1)), listing(location))[1]

        def counted(*arguments, **options):
            listings = samples._sorted_names, samples.list_zip
            samples._sorted_names, samples.list_zip = map(noted, listings)
            try:
                yield from function(*arguments, **options)
            finally:
                samples._sorted_names, samples.list_zip = listings

        return counted

    monkeypatch.setattr(sidecar_search, "_search", counting(sidecar_search._search))
    monkeypatch.setattr(folder, "write_partition", counting(folder.write_partition))
    monkeypatch.setattr(fetching, "ROWS_A_PART", 3)
    cli("select", tmp_path / "scores", tmp_path / "out", "--format", "folder")
    assert sorted(log.read_text().split()) == [f"{tmp_path}/in", f"{tmp_path}/in/a.zip"]
    written = {name.removeprefix("a/"): data for name, data in snapshot(tmp_path / "out").items() if name != ".qa-udfs"}
    assert written == files | packed


def test_photos_far_into_a_gzipped_tar_are_scored_and_exported_from_its_seek_points(cli, tmp_path):
    with tarfile.open(tmp_path / "a.tar.gz", "w:gz", compresslevel=1) as archive, open("/dev/zero", "rb") as zeros:  # noqa: PTH123
        for photo in sorted(write_photos(tmp_path / "photos", range(3)).iterdir()):
            (filler := tarfile.TarInfo(f"video{photo.stem}.mp4")).size = 2**25
            archive.addfile(filler, zeros)
            archive.add(photo, photo.name)
    cli("score", tmp_path / "a.tar.gz", tmp_path / "scores", "--models", "nrsl")
    assert len(list((tmp_path / "scores/_qa_udfs/index/gzip").iterdir())) == 1
    cli("select", tmp_path / "scores", tmp_path / "packed", "--with-bytes")
    assert list(read_table(tmp_path / "packed").content) == [jpeg(n) for n in range(3)]


@pytest.mark.usefixtures("real_shuffles")
def test_the_file_that_a_row_goes_to_does_not_depend_on_any_rows_result(cli, tmp_path, monkeypatch):
    """A retried task may give a row another status, while some of the files have been written already."""
    monkeypatch.setattr(commit, "FILE_BYTES", 30_000)
    write_photos(tmp_path / "in", range(70))
    shares = []
    for name, broken in (("first", ()), ("retried", range(0, 70, 9))):
        write_files(tmp_path / "in", {f"{n}.jpg": b"" for n in broken})
        cli("score", tmp_path / "in", tmp_path / name, "--models", "nrsl")
        shares.append(
            sorted(sorted(pq.read_table(part)["path"].to_pylist()) for part in (tmp_path / name).glob("*.parquet"))
        )
    assert len(shares[0]) == 2
    assert shares[0] == shares[1]


def test_relative_paths_start_from_the_drivers_folders(cli, spark, tmp_path, monkeypatch):
    """The JVM and its workers were started elsewhere, as executors are."""
    write_photos(tmp_path / "here/photos", [0])
    write_photos(tmp_path / "home", [1])
    (tmp_path / "a/b/c").mkdir(parents=True)
    pq.write_table(pa.table({"path": ["photos/0.jpg", "~/1.jpg"]}), tmp_path / "a/b/c/paths.parquet")
    monkeypatch.chdir(tmp_path / "here")
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    cli("score", tmp_path / "a/b/c/paths.parquet", "scores", "--models", "nrsl")
    expected = [qa_udfs.score_image(jpeg(n), "nrsl")["nrsl"] for n in range(2)]
    assert list(by_name(tmp_path / "here/scores").nrsl) == expected
    assert qa_udfs.score(spark.range(1).select(F.lit("photos/0.jpg").alias("path")), "nrsl").head().nrsl == expected[0]


@pytest.mark.parametrize(("between", "has_offsets"), [("\r\n\n", True), ("\n# a comment\n", False)])
def test_images_far_into_json_lines_are_read_by_their_offsets(cli, tmp_path, monkeypatch, between, has_offsets):
    monkeypatch.setattr("qa_udfs.storage.seek_points.SPACING", 100)
    lines = (
        json.dumps({"id": f"é{n}", "image": base64.b64encode(jpeg(n)).decode()}, ensure_ascii=False) for n in range(5)
    )
    (listed := tmp_path / "in.jsonl").write_bytes(between.join(lines).encode("utf-8-sig"))
    cli("score", listed, tmp_path / "scores", "--models", "nrsl")
    rows = read_table(tmp_path / "scores")
    assert dict(zip(rows.path, rows.sha256, strict=True)) == {
        f"é{n}": hashlib.sha256(jpeg(n)).hexdigest() for n in range(5)
    }

    # With the first row spoiled, only a reader that passes over it reaches the last.
    listed.write_bytes(listed.read_bytes().replace(b'"id"', b"'id'", 2))
    with seek_points.kept_in(index_cache(Location.parse(tmp_path / "scores"))):
        reader, last = Reader(Limits()), rows._source.iloc[-1]
        if has_offsets:
            assert reader.read(last) == jpeg(4)
        else:
            with pytest.raises(PhotoError, match="not JSON"):
                reader.read(last)
