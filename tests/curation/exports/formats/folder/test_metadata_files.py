import json

import pytest

from qa_udfs.curation.exports.formats.folder.metadata_files import own_metadata_files

IMAGES = {f"train/{name}.jpg": b"" for name in "abcd"}


def cut(find, lines, kept, broken=""):
    text = "".join(json.dumps({"file_names": [f"{name}.jpg" for name in line]}) + "\n" for line in lines.split())
    (file,) = own_metadata_files(find(IMAGES | {"train/metadata.jsonl": text.encode()}).annotations)
    content = file.cut(lambda name: name[6] in kept, [f"train/{name}.jpg" for name in broken]) or ()
    return " ".join("".join(name[0] for name in json.loads(line)["file_names"]) for line in content if line)


@pytest.mark.parametrize(
    ("lines", "kept", "broken", "left"),
    [
        ("a a b", "ac", "", "a a"),
        ("ab cd", "b", "", "ab"),
        ("ab cd", "ac", "d", "ab"),
        ("ab ac ad", "ab", "", "ab"),  # an image that all lines share keeps none of them
        ("ab bc ca", "ab", "", "ab"),
        ("ab cz", "abc", "", "ab"),
    ],
)
def test_a_line_stays_with_its_images(find, lines, kept, broken, left):
    assert cut(find, lines, kept, broken) == left


def test_a_csv_file_keeps_its_bytes(find):
    header, a, b = b"\xef\xbb\xbffile_name,text\r\n", b'a.jpg,"two\r\nlines"\r\n', b"b.jpg,007\r\n"
    (file,) = own_metadata_files(find(IMAGES | {"train/metadata.csv": header + a + b}).annotations)
    assert b"".join(file.cut("train/a.jpg".__eq__, ())) == header + a


@pytest.mark.parametrize(
    "files",
    [
        {"train/metadata.csv": b"file_name;text\na.jpg;x\n"},
        {"train/metadata.csv": b"path,text\na.jpg,x\n"},
        {"train/metadata.csv": "file_name,text\na.jpg,été\n".encode("cp1252")},
        {"metadata.csv": b"file_name,text\ntrain/a.jpg,x\n"},
    ],
)
def test_one_that_the_loader_would_not_read_is_left_to_be_written_from_the_table(find, files):
    found = find(IMAGES | files).annotations
    assert (found.metadata.columns.num_rows, own_metadata_files(found)) == (1, [])
