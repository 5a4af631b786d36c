import pandas as pd
import pytest

from tests.curation.duplicates.specimens import families, groups


@pytest.fixture(scope="module")
def tables(tmp_path_factory):
    """Scene 0 has copies under two labels, scene 1 in two splits, and scene 2 has none."""
    folder, rows = tmp_path_factory.mktemp("duplicates"), families().set_index("path")
    placed = {
        "0/original": ("cats/=best.jpg", "cat", "train"),
        "0/halved": ("cats/small.jpg", "cat", "train"),
        "0/JPEG 20": ("dogs/poor.jpg", "dog", "train"),
        "1/original": ("cups/cup.jpg", "cup", "train"),
        "1/enlarged": ("cups/big.jpg", None, "test"),
        "2/original": ("cats/alone.jpg", "cat", "train"),
    }
    scores = rows.loc[list(placed)].reset_index(drop=True)
    scores[["path", "label", "split"]] = list(placed.values())
    scores.to_parquet(folder / "scores.parquet")
    scores.drop(columns="signature").to_parquet(folder / "old.parquet")
    families()[families().path == "1/mirrored"].to_parquet(folder / "test.parquet")
    return folder


def test_groups_are_written_and_their_label_errors_and_leaks_are_told(cli, tables, tmp_path):
    out = cli("duplicates", tables / "scores.parquet", tmp_path / "groups").out

    found = pd.read_parquet(tmp_path / "groups")
    assert groups(found) == {
        frozenset({"cats/=best.jpg", "cats/small.jpg", "dogs/poor.jpg"}),
        frozenset({"cups/cup.jpg", "cups/big.jpg"}),
    }
    assert set(found.path[found.keep]) == {"cats/=best.jpg", "cups/big.jpg"}  # the one in test, though it is enlarged
    assert list(found.columns) == [
        "path",
        "group",
        "keep",
        "copy_of",
        "similarity",
        "conflicting_labels",
        "label",
        "split",
    ]
    assert set(found.path[found.conflicting_labels]) == {"dogs/poor.jpg", "cups/cup.jpg"}
    assert (
        "Conflicting labels, for the same picture, are in 2 groups, such as\n  cats/=best.jpg\n  dogs/poor.jpg" in out
    )
    assert "Found 2 groups of copies, with 5 images" in out
    assert "drops 3 images" in out
    assert "The largest has 3 images, and keeps cats/=best.jpg" in out
    assert "1 group spans more than one folder" in out
    assert "1 group spans more than one label (a label error), such as\n  cats/=best.jpg\n  dogs/poor.jpg" in out
    assert "1 group spans more than one split (a leak; the copy in test, else in val, is kept), such as" in out
    assert out.endswith("  cups/big.jpg\n  cups/cup.jpg\n")


@pytest.mark.usefixtures("large_tables")
def test_copies_of_another_table_are_listed_in_a_csv_file(cli, tables, tmp_path):
    out = cli("duplicates", tables / "scores.parquet", tmp_path / "leaks.csv", "--against", tables / "test.parquet").out

    found = pd.read_csv(tmp_path / "leaks.csv")
    assert found[["path", "keep", "copy_of"]].to_numpy().tolist() == [
        ["cups/big.jpg", False, "1/mirrored"],
        ["cups/cup.jpg", False, "1/mirrored"],
    ]
    assert "Found 2 copies of 1 image of" in out


def test_a_table_without_copies_gives_an_empty_one(cli, tables, tmp_path):
    assert "No image has a copy" in cli("duplicates", tables / "test.parquet", tmp_path / "groups").out
    found = pd.read_parquet(tmp_path / "groups")
    assert found.empty
    assert {"path", "group", "keep"} <= set(found.columns)


def test_mistakes_get_one_line_and_destroy_nothing(refused, tables, tmp_path):
    scores, old, taken = tables / "scores.parquet", tables / "old.parquet", tmp_path / "taken.csv"
    taken.write_text("mine")
    assert f"{old} has no column `signature`; run `score`" in refused("duplicates", old, tmp_path / "a")
    assert f"{old} has no column" in refused("duplicates", scores, tmp_path / "a", "--against", old)
    assert "--overwrite" in refused("duplicates", scores, taken)
    assert str(scores) in refused("duplicates", scores, scores, "--overwrite")
    assert "cannot hold groups" in refused("duplicates", scores, tmp_path / "a.txt")
    assert "--similarity" in refused("duplicates", scores, tmp_path / "a", "--similarity", "85")
    assert [each.name for each in tmp_path.iterdir()] == ["taken.csv"]
    assert taken.read_text() == "mine"
