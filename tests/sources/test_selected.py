"""Whatever `select` writes is an input, whatever the photos came from."""

import shutil

from tests.inputs.specimens import parquet, zipped
from tests.photos import jpeg, tar, write_files


def test_selections_from_files_and_archives(cli, opened, tmp_path):
    archives = {"a.tgz": tar({"1.jpg": jpeg(1), "1.mask.png": jpeg(9)}, "w:gz"), "b.zip": zipped({"d/2.jpg": jpeg(2)})}
    metadata = b'{"file_name": "a, \\"b\\".jpg", "text": "=1+1"}'
    write_files(tmp_path / "in", {'a, "b".jpg': jpeg(0), "metadata.jsonl": metadata, **archives})
    cli("score", tmp_path / "in", tmp_path / "scores", "--models", "nrsl")
    names = [('in/a, "b".jpg', 0), ("in/a.tgz#1.jpg", 1), ("in/b.zip#d/2.jpg", 2)]
    for format in ("txt", "csv", "webdataset", "folder"):
        cli("select", tmp_path / "scores", tmp_path / format, "--format", format)
        found = opened(format)
        assert sorted(found.columns("photo")) == [(0,), (1,), (2,)]
        if format in ("txt", "csv"):
            assert found.columns("name", "photo") == names
        if format in ("csv", "folder"):
            assert (0, "=1+1") in found.columns("photo", "text")


def test_selections_from_a_table_whose_paths_are_only_keys(cli, opened, tmp_path):
    keys = ["-1.jpg", "-1.jpg", None]
    table = parquet(image=[{"bytes": jpeg(n), "path": key} for n, key in enumerate(keys)], thumbnail=[jpeg(9)] * 3)
    write_files(tmp_path, {"in/a.parquet": table})
    cli("score", tmp_path / "in", tmp_path / "scores", "--models", "nrsl", "--image-col", "image")
    (tmp_path / "moved").mkdir()
    for name in ("kept.txt", "kept.csv", "kept"):
        cli("select", tmp_path / "scores", tmp_path / name)
        for written in tmp_path.glob("kept*"):
            shutil.move(written, tmp_path / "moved")
        assert opened(f"moved/{name}").columns("name", "photo") == [("-1.jpg", 0), ("-1.jpg", 1), ("in/a.parquet#2", 2)]
