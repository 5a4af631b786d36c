import io
import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from qa_udfs.errors import OutputError
from qa_udfs.storage.file_outputs import FileOutput
from qa_udfs.storage.locations import Location
from qa_udfs.storage.overlap import containment_test
from tests.conftest import call
from tests.faults import snapshot
from tests.photos import crop, encode, jpeg, tar, write_files


def write(path, overwrite=True):
    FileOutput(path, overwrite).write(lambda draft: draft.write_text("new"))


@pytest.mark.parametrize("data", [jpeg(0), tar({"a": b"b"}), b"P2 1 1 255 0"], ids=["jpeg", "tar", "pgm"])
def test_text_replaces_no_photo_or_archive(tmp_path, data):
    with pytest.raises(OutputError, match="not a file that this command writes"):
        write(write_files(tmp_path, {"kept.csv": data}) / "kept.csv")
    assert snapshot(tmp_path) == {"kept.csv": data}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_text_replaces_text_however_it_was_saved(tmp_path, encoding):
    write(write_files(tmp_path, {"kept.csv": "an earlier list\ncafé-photos/a\0b\n".encode(encoding)}) / "kept.csv")
    assert snapshot(tmp_path) == {"kept.csv": b"new"}
    with pytest.raises(OutputError, match="may be labels"):
        write(write_files(tmp_path, {"kept.csv": "path,caption\ncafé.jpg,a\0b\n".encode(encoding)}) / "kept.csv")


def test_a_link_is_written_through_and_a_broken_one_is_named(tmp_path):
    (tmp_path / "link").symlink_to(write_files(tmp_path / "disk", {"page.html": b"old"}) / "page.html")
    write(tmp_path / "link")
    assert ((tmp_path / "link").is_symlink(), snapshot(tmp_path / "disk")) == (True, {"page.html": b"new"})
    (tmp_path / "disk/page.html").unlink()
    with pytest.raises(OutputError, match="which does not exist"):
        write(tmp_path / "link")


def test_a_file_that_appears_during_the_work_stays(tmp_path):
    def save(draft):
        draft.write_text("new")
        (tmp_path / "out").write_text("theirs")

    with pytest.raises(OutputError, match="add --overwrite"):
        FileOutput(tmp_path / "out", False).write(save)
    assert snapshot(tmp_path) == {"out": b"theirs"}


def test_a_pipe_is_written_to(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with ThreadPoolExecutor(1) as pool:
        read = pool.submit((tmp_path / "pipe").read_text)
        write(tmp_path / "pipe", overwrite=False)
    assert read.result() == "new"


@pytest.mark.parametrize("name", ["maps.jpg", "maps.png", "maps.pdf"])
def test_a_figure_replaces_a_figure_and_not_a_second_photo(tmp_path, name):
    theirs = encode(crop(1), {"jpg": "JPEG", "png": "PNG", "pdf": "PDF"}[name[-3:]], dpi=(120, 120))
    write_files(tmp_path, {"a.jpg": jpeg(0), name: theirs})
    arguments = ("maps", tmp_path / "a.jpg", tmp_path / name, "--overwrite")
    assert "not a file that this command writes" in call(*arguments).err
    (tmp_path / name).unlink()
    assert [call(*arguments).code for _ in range(2)] == [0, 0]


def test_a_model_replaces_no_other_arrays(tmp_path):
    np.savez(arrays := io.BytesIO(), images=np.zeros(3))
    out = write_files(tmp_path, {"set.npz": arrays.getvalue()}) / "set.npz"
    result = call("train", "photos", "--labels", "labels.csv", "--method", "nrsl", "--out", out, "--overwrite")
    assert "not a file that this command writes" in result.err


def test_an_output_knows_the_places_that_lead_into_it(tmp_path):
    out = write_files(tmp_path / "out", {"a.jpg": b"a"})
    write_files(tmp_path, {"outer/b.jpg": b"b", "elsewhere.jpg": b"c"})
    links = {"out/away.jpg": "../elsewhere.jpg", "through.jpg": "out/away.jpg", "alias": "out", "loop": "loop"}
    for name, target in links.items():
        (tmp_path / name).symlink_to(target)
    inside = ["out", "alias", "alias/a.jpg", "outer/../out/a.jpg", "through.jpg", "out/missing/x.jpg"]
    outside = ["outer/b.jpg", "out/../elsewhere.jpg", "loop", "", "nul\0"]
    test = containment_test(Location.parse(out))
    assert [name for name in inside + outside if test(f"{tmp_path}/{name}")] == inside
    assert list(map(containment_test(Location.parse("s3://b/out")), ["s3a://b/out/a.jpg", "s3://b/outer"])) == [
        True,
        False,
    ]
