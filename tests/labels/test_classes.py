import io

import pandas as pd
import pytest

from qa_udfs.errors import LabelError
from qa_udfs.labels.matching import PhotoIndex, match
from qa_udfs.labels.reader import Label, LabelOptions, read_labels

ROWS = [("a.jpg", "très net"), ("b.jpg", "none"), ("=c.jpg", "+1"), ("d.jpg", "très net")]
TEXT = "file,label\na.jpg,très net\nb.jpg,none\n'=c.jpg,'+1\nd.jpg,très net\n"


def as_parquet():
    pd.DataFrame(ROWS, columns=["Image Name", "Class"]).to_parquet(file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize(
    "data",
    [
        TEXT.encode(),
        TEXT.replace(",", ";").replace("\n", "\r\n").encode("cp1252"),
        ("My labels\n\n" + TEXT.replace(",", "\t") + "e.jpg\t\n").encode("utf-16"),
        TEXT.partition("\n")[2].encode(),
        TEXT.replace("d.jpg,très net", "d.jpg, Très  Net ").encode(),
        as_parquet(),
    ],
)
def test_classes_read_alike_however_they_were_saved(tmp_path, data):
    (tmp_path / "labels").write_bytes(data)
    labels = read_labels(tmp_path / "labels", LabelOptions(classes=True))[0]
    assert [(each.name, each.category) for each in labels.rows] == ROWS


def test_a_file_of_ratings_is_not_taken_for_classes(tmp_path):
    (tmp_path / "labels").write_text("file,mos\na.jpg,3.5\n")
    with pytest.raises(LabelError, match=r"beside a class column.*--label-col"):
        read_labels(tmp_path / "labels", LabelOptions(classes=True))


def test_two_classes_for_one_photo_are_refused():
    labels = [Label("a.jpg", 0, line=2, category="keep"), Label("a.jpg", 0, line=5, category="drop")]
    with pytest.raises(LabelError, match="keep on line 2, drop on line 5"):
        match(labels, PhotoIndex(["/in/a.jpg"]))


@pytest.mark.parametrize(
    ("name", "sha256", "positions"),
    [
        ("007", "replaced", [0]),
        ("boxes.jpg", "a", [3]),  # typed on a copy of another line
        ("7", "a", [0]),  # as a spreadsheet saves it
        ("key", "c", [2]),
        ("key", "", [1, 2]),
        ("/in/boxes.jpg", "", [3]),
        ("/moved/x/boxes.jpg", "d", [3]),
        ("/gone/boxes.jpg", "another", []),
    ],
)
def test_a_hash_settles_what_a_name_cannot(name, sha256, positions):
    index = PhotoIndex(["007", "key", "key", "/in/boxes.jpg", "/in/boxes.jpg"], list("abcdd"))
    assert index.find(name, sha256) == positions
