"""The placing of groups, without Spark."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.splits import moved_by_growth, split_of
from qa_udfs.curation.selection.splits.balance import FREE
from qa_udfs.curation.selection.splits.shares import TEST, TRAIN, VAL, Shares

SHARES = ["80,10,10", "70,15,15", "80,20", "90,0,10", "0,50,50", "10,10,80", "1,1,1", "98,1,1"]


def singles(*sizes):
    """Classes of these sizes, in which each image is a group."""
    return pd.DataFrame({"group": np.arange(sum(sizes)), "label": np.arange(len(sizes)).repeat(sizes)})


def weighted(sizes):
    return pd.DataFrame({"group": np.arange(len(sizes)), "images": sizes, "size": sizes})


def counts(images, splits):
    return pd.crosstab(images["label"], splits).reindex(columns=[TRAIN, VAL, TEST], fill_value=0).to_numpy()


def objects(images, classes, seed):
    """Images with one to four classes each, of which some are far rarer than others."""
    random, odds = np.random.default_rng(seed), 1 / np.arange(1, classes + 1)
    drawn = random.choice(classes, (images, 4), p=odds / odds.sum())
    labels = [np.unique(each[: 1 + number % 4]) for number, each in enumerate(drawn)]
    rows = pd.DataFrame({"group": np.arange(images), "label": labels}).explode("label", ignore_index=True)
    return rows.assign(size=(~rows["group"].duplicated()).astype(int))


@given(st.lists(st.integers(3, 200), min_size=1, max_size=4), st.sampled_from(SHARES), st.integers())
def test_each_class_is_in_every_split_and_within_an_image_or_so_of_its_shares(sizes, shares, seed):
    images, fractions = singles(*sizes), np.array(Shares.parse(shares).fractions)

    found = counts(images, split_of(images, shares, seed))

    assert ((found > 0) == (fractions > 0)).all()
    off = np.abs(found - np.outer(sizes, fractions))
    assert np.delete(off, fractions.argmax(), axis=1).max() < 1.5


def test_round_numbers_are_met_exactly():
    images = singles(10, 100, 1000)

    for seed in range(10):
        assert counts(images, split_of(images, seed=seed)).tolist() == [[8, 1, 1], [80, 10, 10], [800, 100, 100]]


@pytest.mark.slow
def test_rounding_in_many_small_classes_favours_no_split():
    for size in (14, 15, 26):
        assert np.bincount(split_of(singles(*[size] * 200))) / (200 * size) == pytest.approx([0.8, 0.1, 0.1], abs=0.01)


@pytest.mark.parametrize("shares", ["80,10,10", pytest.param("70,15,15", marks=pytest.mark.slow)])
@pytest.mark.parametrize("size", [10, 14, 30, 100])
def test_a_tenth_more_images_move_few(size, shares):
    assert np.mean([moved_by_growth(size, 100, shares, seed) for seed in range(3)]) < 0.03


def test_the_seed_decides_and_the_order_of_the_rows_does_not():
    images = objects(300, 10, 0)
    shuffled = images.sample(frac=1, random_state=0)

    assert (split_of(shuffled) == split_of(images)[shuffled.index]).all()
    assert np.mean(split_of(images, seed=1) != split_of(images)) > 0.2


@pytest.mark.slow
def test_images_of_several_classes_give_each_its_shares_and_move_little():
    moved = []
    for seed in range(6):
        images = objects(1100, 30, seed)
        splits, is_old = split_of(images, seed=seed), (images["group"] < 1000).to_numpy()
        found = counts(images, splits)

        assert pd.Series(splits).groupby(images["group"]).nunique().max() == 1
        assert found.min() > 0
        assert np.abs(found / found.sum(axis=1, keepdims=True) - 0.1)[:, 1:].mean() < 0.025
        moved.append(np.average(split_of(images[is_old], seed=seed) != splits[is_old], weights=images["size"][is_old]))
    assert np.mean(moved) < 0.03


def test_a_class_of_three_images_is_in_every_split_though_they_have_other_classes():
    rare = pd.DataFrame({"group": [5, 6, 7], "label": 99, "size": 0})
    images = pd.concat([objects(100, 5, 0), rare], ignore_index=True)

    for seed in range(10):
        assert sorted(split_of(images, seed=seed)[-3:]) == [TRAIN, VAL, TEST]


def test_a_class_with_too_few_groups_is_in_train():
    images = singles(100, 2, 1)

    assert counts(images, split_of(images)).tolist() == [[80, 10, 10], [2, 0, 0], [1, 0, 0]]


def test_where_most_classes_have_too_few_groups_they_get_the_shares_together():
    assert np.bincount(split_of(singles(*[1] * 60, *[2] * 20))).tolist() == [80, 10, 10]


def test_groups_of_many_sizes_come_close_to_the_shares_and_a_giant_goes_to_train():
    for seed in range(10):
        sizes = np.array([500, *np.random.default_rng(seed).integers(1, 20, 100)])
        splits = split_of(weighted(sizes), seed=seed)

        assert splits[0] == TRAIN
        assert np.bincount(splits, sizes) / sizes.sum() == pytest.approx([0.8, 0.1, 0.1], abs=0.02)


@pytest.mark.parametrize(("in_val", "expected"), [(40, [800, 100, 100]), (300, [600, 300, 100]), (900, [50, 900, 50])])
def test_a_given_split_counts_towards_the_shares(in_val, expected):
    images = singles(1000).assign(given=[VAL] * in_val + [FREE] * (1000 - in_val))
    splits = split_of(images)

    assert (splits[:in_val] == VAL).all()
    assert np.bincount(splits).tolist() == expected


def test_a_given_split_that_has_no_share_is_left_out_of_the_count():
    images = singles(150).assign(given=[TEST] * 50 + [FREE] * 100)

    assert np.bincount(split_of(images, "80,20")).tolist() == [80, 20, 50]


def test_a_group_follows_its_kept_rows_before_its_dropped_ones_and_test_before_val():
    rows = [(0, VAL, False), (1, VAL, True), (1, TEST, True), (2, VAL, True), (2, TEST, False)]
    rows = [(0, FREE, True), (1, FREE, True), (2, FREE, True), *rows]

    assert split_of(pd.DataFrame(rows, columns=["group", "given", "kept"]))[:3].tolist() == [VAL, TEST, VAL]
