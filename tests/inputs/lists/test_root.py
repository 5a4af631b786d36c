import pytest

from qa_udfs.inputs.folder.skipping import SkipRules
from qa_udfs.inputs.lists.locating import PathLocator, RootFolder
from qa_udfs.inputs.lists.reading import open_list
from qa_udfs.storage.locations import Location
from tests.inputs.specimens import zipped
from tests.photos import write_files

IMAGES = ["007.jpg", "007.png", "a/b.v2.TIF", "a/same.jpg", "c/same.jpg"]


@pytest.mark.parametrize("root", ["pics", "pics.zip"])
def test_paths_and_ids_are_found_under_a_folder_or_in_an_archive(tmp_path, root):
    files = {name: name.encode() for name in IMAGES}
    write_files(tmp_path, {f"pics/{name}": data for name, data in files.items()} | {"pics.zip": zipped(files)})
    locator = PathLocator(None, under=str(tmp_path / root))
    meant = {"007": 0, "007.png": 1, "b.v2": 2, "a\\b.v2": 2, "/a/same.jpg": 3, "pics/c/same.jpg": 4}
    for path, number in meant.items():
        at = locator.locate(path, None)
        assert at.length == len(IMAGES[number]) if at.packed else at.file == f"{tmp_path}/pics/{IMAGES[number]}"
    assert "several images under --root" in locator.locate("same", None).error
    assert locator.locate("gone", None).length is None


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("a.txt", "007\r\nb.v2\r\n", [{"path": "007"}, {"path": "b.v2"}]),
        ("a.txt", "007 1\nb.v2 0\n", [{"path": "007", "column_2": "1"}, {"path": "b.v2", "column_2": "0"}]),
        ("a.csv", "Id\n007\n", [{"Id": "007"}]),
        ("a.csv", "Export\nkind;code\ncat;007\n", [{"kind": "cat", "code": "007"}]),
        ("a.txt", "my 1.jpg my 1.png\n", [{"path": "my 1.jpg", "column_2": "my 1.png"}]),
    ],
)
def test_lists_of_ids_and_of_pairs(tmp_path, name, text, expected):
    write_files(tmp_path, {f"pics/{each}": b"x" for each in [*IMAGES, "my 1.jpg"]} | {name: text.encode()})
    assert list(open_list(Location.parse(tmp_path / name), root=str(tmp_path / "pics")).records()) == expected


def test_an_id_is_not_sought_in_what_is_excluded(tmp_path):
    write_files(tmp_path, {"now/a0.jpg": b"", "backup/a0.jpg": b""})
    assert len(RootFolder(str(tmp_path)).find("a0")) == 2
    assert RootFolder(str(tmp_path), SkipRules(("backup",))).find("a0") == [f"{tmp_path}/now/a0.jpg"]
