"""The arithmetic of `--diverse`, without Spark."""

import numpy as np
import pyarrow as pa
import pytest

from qa_udfs.curation.selection.variety import cells, coverage
from qa_udfs.curation.selection.variety.coverage import coverage_gains, whole_vectors
from qa_udfs.features.packing import packed, unit_vectors
from tests.curation.selection.variety.planted import COPY, LENGTH, around, planted, unit


def order_of(vectors, given=None):
    """Earlier rows are better."""
    count = len(vectors)
    gains = coverage_gains(whole_vectors(vectors), np.arange(count), np.full(count, np.nan) if given is None else given)
    return np.argsort(-gains, kind="stable")


def test_the_greedy_steps_match_those_computed_afresh():
    random = np.random.default_rng(0)
    similarity = random.integers(1000, size=(40, 40)).astype(float)
    similarity += similarity.T + 3000 * np.eye(40)
    weights, bonus, chosen = random.integers(1, 9, 40).astype(float), 1 + random.random(40), [3, 7]
    for row, gain in coverage._greedy(similarity, weights, bonus, np.isin(np.arange(40), chosen)):
        totals = np.array([weights @ similarity[[*chosen, each]].max(axis=0) for each in range(40)])
        plain = (totals - weights @ similarity[chosen].max(axis=0)) * bonus
        assert (row, gain * coverage._UNIT * coverage._WEIGHT_UNIT) == (plain.argmax(), pytest.approx(plain.max()))
        chosen.append(row)
    assert sorted(chosen) == list(range(40))


def test_rare_subjects_come_before_a_second_of_a_common_one_and_before_outliers():
    vectors, subjects = planted([500, 100, 10, 10, *[1] * 20])
    assert sorted(subjects[order_of(vectors)[:4]]) == [0, 1, 2, 3]


def test_the_odd_images_of_a_subject_wait_for_typical_ones():
    (typical, _), (odd, _) = planted([20] * 10, cosine=0.85), planted([5] * 10, cosine=0.6)
    first, *others = order_of(odd + typical)[:20]
    assert first == 0  # any row covers an empty choice about as well, so the score decides
    assert min(others) >= len(odd)


def test_a_common_subject_gets_far_fewer_places_than_its_share():
    vectors, subjects = planted([1500, 30, 30, 30, 30])
    assert (subjects[order_of(vectors)[:160]] == 0).mean() < 0.5


def test_a_vague_image_is_not_chosen_to_stand_for_every_subject():
    vectors, subjects = planted([10] * 8)
    vague = packed(unit_vectors(vectors, LENGTH).mean(axis=0))
    assert sorted(np.append(subjects, -1)[order_of([*vectors, vague])[:8]]) == list(range(8))


def test_the_rows_that_are_most_like_a_chosen_one_come_last():
    vectors, subjects = planted([2, 2, 2], cosine=0.9)
    others, _ = planted([2, 2, 2], cosine=0.7, seed=1)
    assert sorted(np.append(subjects, [-1] * 6)[order_of(vectors + others)[-3:]]) == [0, 1, 2]


@pytest.mark.parametrize("sizes", [[1], [2], [1, 1], [3, 1]])
@pytest.mark.parametrize("cosine", [1, 0.5])
def test_every_row_of_a_tiny_group_gets_a_gain(sizes, cosine):
    vectors, _ = planted(sizes, cosine=cosine)
    gains = coverage_gains(whole_vectors(vectors), np.arange(len(vectors)), np.full(len(vectors), np.nan))
    assert np.isfinite(gains).all()
    assert (gains > 0).sum() == (len(sizes) if cosine == 1 else sum(sizes))


def test_near_copies_come_last_and_the_best_of_them_stays():
    vectors, subjects = planted([300, 20, 1, 1, 1], cosine=COPY)
    assert sorted(order_of(vectors)[:5]) == np.unique(subjects, return_index=True)[1].tolist()


def test_better_rows_are_preferred_within_a_subject():
    vectors, subjects = planted([10] * 20)
    places = np.random.default_rng(0).permutation(200)
    chosen = order_of([vectors[each] for each in places])[:20]
    assert len(set(subjects[places[chosen]])) == 20
    assert chosen.mean() < 40


def test_frames_that_are_all_near_copies_are_still_covered():
    random = np.random.default_rng(0)
    scenes = around(np.tile(unit(random.normal(size=LENGTH)), (4, 1)), 0.97, random)
    vectors = [*map(packed, around(scenes.repeat(25, axis=0), 0.999, random))]
    assert sorted(order_of(vectors)[:4] // 25) == [0, 1, 2, 3]


def test_a_given_gain_goes_to_the_best_near_copy():
    vectors, _ = planted([3, 3], cosine=COPY)
    gains = coverage_gains(whole_vectors(vectors), np.arange(6), np.array([np.nan, np.nan, 77, *[np.nan] * 3]))
    assert gains[0] == 77 > gains[3] > 0 > coverage.COPY_GAIN > gains[[1, 2, 4, 5]].max()


def test_both_types_of_column_give_the_same_whole_numbers():
    vectors, _ = planted([20])
    stored = np.frombuffer(b"".join(vectors), np.int8).reshape(20, -1)
    assert (whole_vectors(vectors) == stored).all()
    assert (whole_vectors(unit_vectors(vectors, LENGTH).tolist()) == stored).all()


def test_a_cell_shrinks_even_if_one_centre_is_the_nearest_to_every_row():
    vectors, _ = planted([399])
    vectors.insert(0, packed(unit_vectors(vectors, LENGTH).mean(axis=0)))
    rows = {"vector": np.array(vectors, object), "hash": np.arange(400) << 20, "badness": np.zeros(400)}
    rows |= {"size": np.full(400, 400), "gain": np.full(400, np.nan), "in_sample": np.arange(400) < 200}
    new_cells, gains = cells._divide(rows, cell_rows=200)
    assert np.unique(new_cells, return_counts=True)[1].max() < 50
    assert np.nanargmax(gains) == 0


@pytest.mark.parametrize("size", [1, 2, 3, 5, 100])
def test_no_piece_is_cut_by_the_end_of_a_batch(size):
    pieces = [-5, -5, -5, -5, -5, 1, 2, 2, 3, 3, 3, 4]
    found = [each["piece"].to_pylist() for each in cells._whole_pieces(pa.table({"piece": pieces}).to_batches(size))]
    assert [piece for each in found for piece in each] == pieces
    assert sum(len(set(each)) for each in found) == len(set(pieces))
    assert max(map(len, found)) <= size + 5
