"""Splits of tables whose signatures link nothing, and whose semantic vectors show several shots of one object."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from qa_udfs.curation.selection.splits import cells, neighbours, shots
from qa_udfs.curation.selection.splits.balance import FREE
from qa_udfs.features.packing import packed, unit_vectors
from tests.curation.selection.splits.test_assign import assign, by_folder, plain, sides
from tests.curation.selection.variety.planted import LENGTH, around, planted

slow = pytest.mark.slow


def with_shots(sizes, cosine=0.95):
    """The first rows of each class are named as families of these `sizes`. All others have a cosine of about 0.8."""
    rows, random = plain().sort_values("path", ignore_index=True), np.random.default_rng(1)
    vectors, family = unit_vectors(planted([50, 50])[0], LENGTH), np.repeat(np.arange(len(sizes)), sizes)
    for first, folder in ((0, "a"), (50, "b")):
        members = first + np.arange(len(family))
        vectors[members] = around(vectors[first + family], cosine, random)
        rows.loc[members, "path"] = [f"/data/{folder}/{folder}{each}_{n}.jpg" for n, each in enumerate(family)]
    return rows.assign(semantic_features=[*map(packed, vectors)])


def test_shots_stay_together_and_the_rest_of_their_class_does_not(spark):
    rows = with_shots([2, 2, 3, 5])
    rows.loc[99, "semantic_features"] = None
    splits, said = assign(spark, rows, "1,1,1")
    assert sides(splits).tolist() == [1] * 8
    assert all(15 <= count <= 18 for folder in "ab" for count in by_folder(splits, folder).values())
    assert "one object in 8 groups, with 24 images in all" in said
    assert "1 row had no semantic vectors" in said


@slow
def test_without_the_vectors_the_same_shots_cross(spark):
    splits, said = assign(spark, with_shots([2, 2, 3, 5]).drop(columns="semantic_features"), "1,1,1")
    assert sides(splits).max() > 1
    assert "semantic" not in said


@slow
def test_a_large_table_is_searched_in_cells_with_the_same_result(spark, real_shuffles, monkeypatch):
    rows = with_shots([2, 2, 3, 5])
    whole, _ = assign(spark, rows, "1,1,1")
    for module in (cells, shots):
        monkeypatch.setattr(module, "MOST_ROWS", 90)
    monkeypatch.setattr(cells, "ROWS_A_CENTRE", 12)
    monkeypatch.setattr(shots, "LINKS_A_TASK", 12)
    assert assign(spark, rows[::-1], "1,1,1", partitions=3)[0][whole.index].equals(whole)


@slow
def test_shots_join_an_image_that_is_in_test_already_and_never_tie_val_to_test(spark):
    rows = with_shots([3, 2]).assign(split=None)
    rows.loc[[0, 3, 4], "split"] = "test", "val", "test"
    splits, said = assign(spark, rows)
    assert splits[:5].tolist() == ["test", "test", "test", "val", "test"]
    assert "both" not in said


@slow
@pytest.mark.parametrize(("sizes", "is_linked"), [([4], False), ([2, 2], True)])
def test_a_small_class_still_reaches_every_split(spark, sizes, is_linked):
    """A whole class that looks alike is not one object. Two pairs are two objects, which are too few."""
    splits, said = assign(spark, with_shots(sizes).assign(label=["rare"] * 4 + ["common"] * 96), "1,1,1")
    assert splits[:4].nunique() == 3
    assert sides(splits)["b0"] == 1
    assert ("link 4 images into groups that are too large" in said) == is_linked


def test_a_chain_of_links_is_cut_at_its_weakest_once_it_is_too_long():
    ids = np.arange(neighbours.MOST_JOINED)
    links = pd.DataFrame({"id": ids, "other": ids + 1, "ratio": np.where(ids == 7, 0.5, 0.1), "pin": FREE})
    (made,) = neighbours.joins([pa.RecordBatch.from_pandas(links.assign(other_pin=FREE))])
    assert set(ids) - set(made["id"].to_pylist()) == {7}
