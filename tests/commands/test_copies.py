"""`select` on a dataset with splits, boxes and frames of a fixed camera."""

import pandas as pd
import pytest

from benchmarks.duplicates_edits import clouds, saved, with_object
from tests.photos import write_files

CUP, MOVED_CUP, HAT = b"0 0.5 0.5 0.2 0.2\n", b"0 0.1 0.5 0.2 0.2\n", b"1 0.5 0.5 0.2 0.2\n"
REDRAWN_CUP = b"0 0.51 0.49 0.22 0.19\n"


@pytest.fixture(scope="module")
def scores(cli, tmp_path_factory):
    root, photos = tmp_path_factory.mktemp("copies"), [clouds(number, 256, 192) for number in range(6)]
    frames = [with_object(photos[0], number, 0.12) for number in range(3)]
    images = {
        "train/frame0": (frames[0], 90, CUP),
        "train/frame1": (frames[1], 90, CUP),
        "train/frame2": (frames[2], 90, MOVED_CUP),
        "train/exact": (photos[1], 90, CUP),
        "val/exact": (photos[1], 90, REDRAWN_CUP),
        "train/leak": (photos[2], 95, CUP),
        "val/leak": (photos[2], 90, CUP),
        "test/leak": (photos[2].reduce(2), 60, CUP),
        "train/moved": (photos[3], 95, CUP),
        "train/moved_again": (photos[3], 60, MOVED_CUP),
        "train/mirrored": (photos[4], 95, CUP),
        "train/mirrored_again": (photos[4].transpose(0), 60, MOVED_CUP),
        "train/unlabelled": (photos[5], 90, b""),
        "train/unlabelled_not": (photos[5], 90, HAT),
    }
    files = {f"images/{name}.jpg": saved(image, quality) for name, (image, quality, _) in images.items()}
    write_files(root / "in", files | {f"labels/{name}.txt": boxes for name, (*_, boxes) in images.items()})
    cli("score", root / "in", root / "scores", "--models", "nrsl")
    return root / "scores"


def cut(cli, scores, folder, *options):
    """What the command printed, and what each dropped image copies."""
    result = cli("select", scores, folder / "kept.txt", "--dropped", folder / "dropped.csv", *options)
    names = pd.read_csv(folder / "dropped.csv")[["path", "copy_of"]].replace(r".*/images/|\.jpg", "", regex=True)
    return result, dict(names.to_numpy().tolist())


def test_copies_go_and_those_in_test_or_val_stay(cli, scores, tmp_path):
    result, dropped = cut(cli, scores, tmp_path, "--near-distinct")
    assert dropped == {
        "train/exact": "val/exact",
        "train/leak": "test/leak",
        "val/leak": "test/leak",
        "train/moved_again": "train/moved",
        "train/mirrored_again": "train/mirrored",
        "train/unlabelled": "train/unlabelled_not",
    }
    assert (
        "Leaks across splits: 3 dropped rows copied an image that stays in another: 2 in test, 1 in val." in result.out
    )
    folder = scores.parent / "in/images"
    example = f"such as {folder}/train/exact.jpg, which was dropped for {folder}/val/exact.jpg"
    assert f"warning: near-duplicates take 6 of the table's 14 rows (43%), {example}" in result.err
    # The boxes of the mirror image differ as they should.
    assert "conflicting labels: 2 dropped rows had other labels" in result.err
    assert f"such as {folder}/train/moved_again.jpg and {folder}/train/moved.jpg" in result.err


@pytest.mark.usefixtures("large_tables")
def test_so_do_exact_copies(cli, scores, tmp_path):
    result, dropped = cut(cli, scores, tmp_path, "--distinct")
    assert dropped == {"train/exact": "val/exact", "train/unlabelled": "train/unlabelled_not"}
    assert "1 dropped row copied an image that stays in another: 1 in val." in result.out
    assert "conflicting labels: 1 dropped row " in result.err
    assert "near-duplicates take" not in result.err


def test_scenes_join_only_frames_with_the_same_boxes_and_a_folder_that_loses_much_is_named(cli, scores, tmp_path):
    where = ("--where", "path LIKE '%/frame_.jpg' OR (path LIKE '%/leak.jpg' AND split <> 'train')")
    result, dropped = cut(cli, scores, tmp_path, "--near-distinct", "--scenes", *where)
    copies = {frozenset(pair) for pair in dropped.items() if isinstance(pair[1], str)}
    assert copies == {frozenset({"train/frame0", "train/frame1"}), frozenset({"val/leak", "test/leak"})}
    assert f"near-duplicates take 1 of the 2 rows in the folder {scores.parent}/in/images/val (50%)" in result.err


def test_scenes_need_a_search(refused, scores, tmp_path):
    assert "add --near-distinct or --not-like" in refused("select", scores, tmp_path / "kept", "--scenes")
