import os

import pytest

from qa_udfs.errors import InputError
from qa_udfs.inputs.dataset import InputOptions
from qa_udfs.inputs.detect import detect_input
from qa_udfs.inputs.file_kinds import FileKind
from qa_udfs.inputs.folder.listing import walk_folder
from qa_udfs.inputs.folder.skipping import SkipRules
from qa_udfs.storage.locations import Location
from tests.photos import jpeg, write_files


def photos_in(root, **skips):
    entries = walk_folder(Location.parse(root), skips=SkipRules(**skips))
    return sorted(entry.location.removeprefix(f"{root}/") for entry in entries if entry.kind is FileKind.PHOTO)


def test_links_are_followed_once_and_loops_end(tmp_path):
    write_files(tmp_path, {"in/a/1.jpg": b"x", "outside/2.jpg": b"x", "beside.jpg": b"x"})
    links = {"in/a/loop": "..", "in/up": "..", "in/alias": "a", "in/out": "../outside", "outside/back": "../in"}
    for link, target in {**links, "in/twice": "../outside", "in/self.jpg": "self.jpg"}.items():
        (tmp_path / link).symlink_to(target)
    os.mkfifo(tmp_path / "in/pipe.jpg")
    assert photos_in(tmp_path / "in") == ["a/1.jpg", "out/2.jpg", "self.jpg"]


def test_a_folder_that_cannot_be_listed_is_a_row(tmp_path, monkeypatch):
    write_files(tmp_path, {"locked/1.jpg": b"x", "2.jpg": b"x"})
    scandir = os.scandir

    def guarded(path):  # permissions do not bind root
        if path.endswith("locked"):
            raise PermissionError(13, "Permission denied")
        return scandir(path)

    monkeypatch.setattr(os, "scandir", guarded)
    assert [entry.error for entry in walk_folder(Location.parse(tmp_path))] == [
        None,
        "cannot list this folder: Permission denied",
    ]
    (tmp_path / "unmounted").mkdir()
    (tmp_path / "disk").symlink_to("/nowhere")
    found = detect_input(Location.parse(tmp_path), InputOptions())
    assert sorted(found.unreachable) == [f"{tmp_path}/{name}" for name in ("disk", "locked", "unmounted")]


def test_an_input_without_photos_is_an_error(tmp_path):
    with pytest.raises(InputError, match="no photos, only 2 other files"):
        detect_input(Location.parse(write_files(tmp_path, {".DS_Store": b"x", "a.json": b"{}"})), InputOptions())
    with pytest.raises(InputError, match="does not exist"):
        detect_input(Location.parse(tmp_path / "typo"), InputOptions())


HIDDEN = (
    *(".Trashes/501", "a/.thumbnails/large", "__MACOSX/a", "a/@eaDir/1.jpg", "#recycle", "$RECYCLE.BIN/S-1-5"),
    *("System Volume Information", "a/.@__thumb", "Catalog Previews.lrdata/0", "lost+found", "_temporary/0"),
)
MARKERS = ("_committed_12", "_started_12", "a_$folder$", "Icon\r", "1.jpg:Zone.Identifier", ".env", "1.jpg.incomplete")


def test_hidden_trash_and_thumbnail_folders_are_skipped_and_counted(tmp_path):
    kept = ["_private/1.jpg", "a/.1.jpg", "a/1.jpg", "thumbs/1.jpg"]
    hidden = [*(f"{folder}/1.jpg" for folder in HIDDEN), "a/.trashed-1700000000-IMG.jpg"]
    root = write_files(tmp_path / ".cache", dict.fromkeys([*kept, *hidden, *MARKERS, ".git/objects/ab"], b"x"))
    assert photos_in(root) == kept
    assert photos_in(root, include_hidden=True) == sorted(kept + hidden)
    found = detect_input(Location.parse(root), InputOptions())
    assert found.skipped == len(MARKERS)
    assert [note.split(": ")[1].split(";")[0] for note in found.notes] == [str(len(HIDDEN) + 1), "1"]


@pytest.mark.parametrize(
    ("globs", "left"),
    [
        (["*.png"], "a/1.jpg a/raw/2.jpg raw/[3].jpg"),
        (["raw"], "1.png a/1.jpg"),
        (["*/raw/*"], "1.png a/1.jpg"),
        (["/raw/", "1.*"], "a/raw/2.jpg"),
        (["a/**/*.jpg"], "1.png raw/[3].jpg"),
        (["[3].jpg", "ROOT/a"], "1.png"),
        (["ra", "jpg"], "1.png a/1.jpg a/raw/2.jpg raw/[3].jpg"),
    ],
)
def test_exclude(tmp_path, globs, left):
    write_files(tmp_path, dict.fromkeys(["1.png", "a/1.jpg", "a/raw/2.jpg", "raw/[3].jpg"], b"x"))
    assert photos_in(tmp_path, exclude=tuple(glob.replace("ROOT", str(tmp_path)) for glob in globs)) == left.split()


def test_only_what_belongs_to_a_photo_loses_its_row(tmp_path):
    rows = ["0.jpg", "0.edited.png", "0.jpg.1", "0.png", "face.mask.jpg", "lone.bbox", "wine.jpg", "wine.label.jpg"]
    write_files(tmp_path, dict.fromkeys([*rows, "0.mask.png", "0.depth.exr"], jpeg()) | {"0.bbox": b"1 2 3 4"})
    assert photos_in(tmp_path) == sorted(rows)
