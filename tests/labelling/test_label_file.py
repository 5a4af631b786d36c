import csv
import os

import pytest
from hypothesis import given
from hypothesis import strategies as st

from qa_udfs.errors import LabelError
from qa_udfs.inputs.file_kinds import is_marker
from qa_udfs.labelling.label_file import Entry, LabelFile
from qa_udfs.labels.matching import PhotoIndex, match
from qa_udfs.labels.reader import LabelOptions, read_labels

KEEP, DROP, NONE = Entry("keep", "random"), Entry("drop", "similar"), Entry("", "")


def opened(path, paths=("/in/a.jpg", "/in/б.jpg", "/in/c.jpg")):
    file = LabelFile(path, ratings=False)
    file.index = PhotoIndex(paths, [f"h{number}" for number in range(len(paths))])
    return file


def test_a_label_is_added_changed_and_removed(tmp_path):
    file = opened(tmp_path / "labels.csv")
    file.change({0: KEEP, 2: KEEP})
    file.change({2: DROP, 1: NONE})
    assert file.path.read_text() == "path,label,chosen,sha256\n/in/a.jpg,keep,random,h0\n/in/c.jpg,drop,similar,h2\n"
    file.change({0: NONE})
    assert opened(file.path).entries() == {2: DROP}
    assert [each.name for each in tmp_path.iterdir() if not is_marker(each.name)] == ["labels.csv"]


def test_a_spreadsheets_edits_survive_even_while_the_page_is_open(tmp_path):
    file = opened(tmp_path / "labels.csv")
    file.change({2: KEEP})
    edited = 'Round 1;;\r\nNote;Label;File\r\n"a;b";Drop;б.jpg\r\n=1+1;drop;gone.jpg\r\nlater;;a.jpg\r\n;Drop;б.jpg\r\n'
    file.path.write_bytes(edited.encode("cp1251"))
    file.path.chmod(0o640)
    assert file.entries() == {1: Entry("Drop", "")}
    file.change({0: KEEP, 1: NONE})
    assert file.path.read_text("utf-8-sig").splitlines() == [
        "Round 1;;",
        "Note;Label;File;chosen;sha256",
        '"a;b";;б.jpg;;h1',
        "=1+1;drop;gone.jpg",
        "later;keep;a.jpg;random;h0",
    ]
    assert file.path.stat().st_mode & 0o777 == 0o640


def test_a_file_without_a_header_gets_one_and_a_link_stays_a_link(tmp_path):
    (tmp_path / "real.csv").write_text("a.jpg,keep\n")
    (tmp_path / "link.csv").symlink_to("real.csv")
    opened(tmp_path / "link.csv").change({2: DROP})
    assert (tmp_path / "real.csv").read_text() == "path,label,chosen,sha256\na.jpg,keep\n/in/c.jpg,drop,similar,h2\n"


@pytest.mark.parametrize("data", [b"my notes\nare here\n", b"PK\x03\x04 a workbook", b"path,label\na.jpg,keep,stray\n"])
def test_a_file_that_cannot_be_read_is_never_written(tmp_path, data):
    (tmp_path / "labels.csv").write_bytes(data)
    with pytest.raises(LabelError, match=r"labels\.csv"):
        opened(tmp_path / "labels.csv").change({0: KEEP})
    assert (tmp_path / "labels.csv").read_bytes() == data


def test_a_write_that_fails_leaves_the_earlier_labels(tmp_path, monkeypatch):
    def fail(_):
        raise OSError("the disk is full")

    file = opened(tmp_path / "labels.csv")
    file.change({0: KEEP})
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match="full"):
        file.change({2: DROP})
    assert file.entries() == {0: KEEP}


@given(st.lists(st.text("a1 ,;\t\n\r\"'=@-é/#\u200b", max_size=6).map("{}x".format), min_size=1, max_size=5))
def test_any_name_comes_back_and_none_is_a_formula(tmp_path_factory, paths):
    file = opened(tmp_path_factory.mktemp("names") / "labels.csv", paths)
    for row in range(len(paths)):
        file.change({row: Entry(f"={row};", "random")})
    (labels,) = read_labels(file.path, LabelOptions(classes=True))
    assert {row: each.category for row, each in match(labels.rows, file.index).labels.items()} == {
        row: f"={row};" for row in range(len(paths))
    }
    with file.path.open(newline="", encoding="utf-8-sig") as text:
        assert not [cell for cells in csv.reader(text) for cell in cells if cell.lstrip().startswith(("=", "@", "-"))]
