"""The levels are checked by simulation: two methods that are equal must be told apart about 5% of the time."""

import numpy as np
import pytest
from scipy import stats

from qa_udfs.evaluation.significance import across_scenes, across_splits, error_ratio, f_test, t_test

RUNS = 2000  # a true 5% then falls within 3.5% to 6.5%


def told_apart(outcomes):
    return np.mean([outcome["verdict"] != 0 for outcome in outcomes])


def rated_set(random, scenes, photos, worse=1.0):
    """Two methods' features and the ratings. Errors are shared in part by the methods, and within a scene."""

    def noise():
        return random.normal(size=(scenes, 1)) * 0.7 + random.standard_t(6, size=(scenes, photos))

    quality = random.normal(0, 2.5, (scenes, photos))
    shared = quality + noise()
    return shared + noise(), shared + worse * noise(), quality


def line_fits(feature, quality, tested):
    """The RMSE and SRCC on each split's test scenes of a line fitted to its other scenes."""
    every = np.broadcast_to(np.arange(len(quality)), (len(tested), len(quality)))
    rows = [every[side].reshape(len(tested), -1) for side in (~tested, tested)]
    (x, y), (new_x, new_y) = ([each[side].reshape(len(tested), -1) for each in (feature, quality)] for side in rows)
    x_mean, y_mean = x.mean(1, keepdims=True), y.mean(1, keepdims=True)
    slope = ((x - x_mean) * y).sum(1, keepdims=True) / ((x - x_mean) ** 2).sum(1, keepdims=True)
    ranks = new_x.argsort().argsort() - new_y.argsort().argsort()
    srcc = 1 - 6 * (ranks**2).sum(1) / (ranks.shape[1] ** 3 - ranks.shape[1])
    return np.sqrt(((slope * (new_x - x_mean) + y_mean - new_y) ** 2).mean(1)), srcc


def resampled(scenes, photos, splits, runs, worse=1.0):
    """How often each test tells two methods apart, over `runs` rated sets: paired t, paired F, the papers' t and F."""
    random, outcomes, held_out = np.random.default_rng(0), [], round(0.2 * scenes)
    for _ in range(runs):
        first, second, quality = rated_set(random, scenes, photos, worse)
        tested = random.random((splits, scenes)).argsort() < held_out
        rmse, srcc = zip(*(line_fits(each, quality, tested) for each in (first, second)), strict=True)
        gains = srcc[0] - srcc[1], np.log(error_ratio(*rmse))
        paired = [across_splits(each, tested=held_out, scenes=scenes) for each in gains]
        outcomes.append([*paired, t_test(*srcc), f_test(*np.median(rmse, axis=1), held_out * photos)])
    return [told_apart(each) for each in zip(*outcomes, strict=True)]


@pytest.mark.parametrize(("scenes", "photos", "splits"), [(29, 10, 40), (200, 1, 10)])
def test_the_paired_tests_keep_their_level_on_overlapping_splits(scenes, photos, splits):
    paired_t, paired_f, *_ = resampled(scenes, photos, splits, 800)
    assert (paired_t, paired_f) == pytest.approx((0.05, 0.05), abs=0.025)


def test_the_paired_tests_find_a_real_difference():
    assert min(resampled(29, 10, 20, 50, worse=2)[:2]) > 0.85


def test_the_test_of_one_set_keeps_its_level_where_a_scene_errs_as_one():
    random, scenes, outcomes = np.random.default_rng(0), np.arange(29).repeat(20), []
    for _ in range(RUNS):
        first, second, quality = rated_set(random, 29, 20)
        outcomes.append(across_scenes(((second - quality) ** 2 - (first - quality) ** 2).ravel(), scenes))
    assert told_apart(outcomes) == pytest.approx(0.05, abs=0.015)


def test_the_papers_f_test_keeps_its_level_on_independent_errors():
    rmse = np.random.default_rng(0).normal(size=(RUNS, 2, 130)).std(axis=2)
    assert told_apart(f_test(*pair, 130) for pair in rmse) == pytest.approx(0.05, abs=0.015)


def test_the_boss_papers_threshold_is_a_two_sided_tenth():
    assert f_test(1, 1.2009**0.5, 324) == pytest.approx({"f": 1.2009, "p": 0.1, "verdict": 0}, abs=1e-3)
    critical = stats.f.isf(0.025, 323, 323)
    ratios = critical + 0.001, critical - 0.001, 1 / (critical + 0.001)
    assert [f_test(1, ratio**0.5, 324)["verdict"] for ratio in ratios] == [1, 0, -1]


def test_the_papers_t_test_matches_scipy_and_needs_a_real_difference():
    srcc = np.linspace(0.8, 0.9, 30)
    assert [t_test(srcc + shift, srcc)["verdict"] for shift in (0.05, 0.001, -0.05)] == [1, 0, -1]
    assert t_test(srcc**0.9, srcc)["p"] == pytest.approx(stats.ttest_ind(srcc**0.9, srcc).pvalue)
    assert t_test(srcc[:1], srcc[1:2]) is None


def test_the_paired_tests_match_scipy_and_a_case_worked_by_hand():
    gains = np.array([3.0, 1, 2, -1, 4, 0])
    assert across_scenes(gains, np.arange(6))["p"] == pytest.approx(stats.ttest_1samp(gains, 0).pvalue)
    assert across_scenes(gains, np.array(list("aabbcc")))["p"] == pytest.approx(stats.ttest_1samp([4, 1, 4], 0).pvalue)
    # A mean of 1.5 and a variance of 3.5, times 1/6 + 1/4.
    expected = 2 * stats.t.sf(1.5 / (3.5 * 5 / 12) ** 0.5, 5)
    assert across_splits(gains, tested=20, scenes=100)["p"] == pytest.approx(expected)


def test_nothing_to_go_by_gives_no_verdict():
    assert across_splits(np.zeros(5), tested=2, scenes=10) == {"p": 1, "verdict": 0}
    assert across_scenes(np.arange(5.0), np.zeros(5)) == {"p": 1, "verdict": 0}
