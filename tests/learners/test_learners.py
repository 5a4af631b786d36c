from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from sklearn.ensemble import RandomForestRegressor
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import Lasso
from sklearn.model_selection import GridSearchCV
from sklearn.svm import SVC, SVR

from qa_udfs.learners import dictionary, forest, ridge, svr, two_step
from qa_udfs.learners.rbf import compact, gaussian_kernel, standardize
from qa_udfs.learners.samples import PRISTINE, Samples, inner_folds, tuning_rows
from qa_udfs.learners.svr import EPSILON, solve_classification, vote


def make_samples(rows=150, width=5, seed=0):
    features = np.random.default_rng(seed).normal(size=(rows, width)).astype(np.float32)
    return Samples(features, 50 + 25 * np.tanh(features[:, 0].astype(float)) + 5 * features[:, 1], np.arange(rows) // 5)


def scene_bound(waves):
    """A scene's photos lie close together and share an error, so a search that splits scenes overfits."""
    random, groups = np.random.default_rng(0), np.arange(120) // 4
    features = (random.normal(size=(30, 5))[groups] + random.normal(0, 0.1, (120, 5))).astype(np.float32)
    scores = 50 + 10 * features[:, 0] + 20 * np.sin(waves * features[:, 1]) + random.normal(0, 6, 30)[groups]
    return Samples(features, scores, groups)


TRAIN, TEST = make_samples(), make_samples(seed=1)


def test_svr_matches_scikit_learn_and_learns():
    arrays = svr.fit(TRAIN)
    oracle = SVR(C=float(arrays["cost"]), gamma=float(arrays["gamma"]) / 5, epsilon=EPSILON)
    oracle.fit(compact(standardize(arrays, TRAIN.features)).astype(float), TRAIN.scores)
    predicted = svr.predict(arrays, TEST.features).scores
    np.testing.assert_allclose(predicted, oracle.predict(standardize(arrays, TEST.features)), atol=0.1)
    assert np.corrcoef(predicted, TEST.scores)[0, 1] > 0.97


@pytest.mark.parametrize("count", [2, 3, 6])
def test_votes_match_scikit_learn(count):
    classes = TRAIN.scores.argsort().argsort() * count // len(TRAIN)
    known, unknown = (gaussian_kernel(each.features, TRAIN.features, 0.5) for each in (TRAIN, TEST))
    expected = SVC(kernel="precomputed", C=3).fit(known, classes).predict(unknown)
    assert np.array_equal(vote(solve_classification(known, classes, 3).decide(unknown)), expected)


@pytest.mark.parametrize("waves", [0, 3])
def test_the_svr_search_matches_scikit_learns(waves):
    samples = scene_bound(waves)
    arrays = svr.fit(samples)
    grid = {"gamma": [gamma / 5 for gamma in svr.GAMMAS], "C": svr.REGRESSION_COSTS}
    search = GridSearchCV(SVR(epsilon=EPSILON), grid, scoring="neg_mean_squared_error", cv=inner_folds(samples.groups))
    best = search.fit(compact(standardize(arrays, samples.features)).astype(float), samples.scores).best_params_
    assert (arrays["gamma"] / 5, arrays["cost"]) == pytest.approx((best["gamma"], best["C"]))


def test_the_classifiers_search_finds_a_ring_that_most_settings_miss():
    known, unknown = (np.hypot(*each.features[:, :2].T) > 1.1 for each in (TRAIN, TEST))
    arrays = svr.fit_classifier(replace(TRAIN, features=TRAIN.features[:, :2]), known.astype(int))
    assert np.mean(vote(svr.decide(arrays, TEST.features[:, :2])) == unknown) > 0.94


def test_forest_matches_scikit_learn_and_learns():
    oracle = RandomForestRegressor(200, max_features=1 / 3, min_samples_leaf=2, random_state=0)
    predicted = forest.predict(forest.fit(TRAIN), TEST.features).scores
    np.testing.assert_allclose(predicted, oracle.fit(TRAIN.features, TRAIN.scores).predict(TEST.features))
    assert np.corrcoef(predicted, TEST.scores)[0, 1] > 0.9


def test_sparse_code_matches_scikit_learns_lasso():
    atoms = dictionary.fit(TRAIN)["atoms"]
    signal = (atoms[3] + atoms[70]) / 2 + 0.05
    oracle = Lasso(0.03 / len(signal), positive=True, fit_intercept=False, tol=1e-12, max_iter=10**6)
    np.testing.assert_allclose(
        dictionary.sparse_code(atoms, signal, 0.03), oracle.fit(atoms.T, signal).coef_, atol=1e-6
    )


def test_a_score_is_the_mean_of_the_atoms_scores_by_their_weights():
    arrays = dictionary.fit(TRAIN)
    signal = np.append(standardize(arrays, TEST.features[0]), dictionary.LIFT)
    code = dictionary.sparse_code(arrays["atoms"], signal / np.linalg.norm(signal), float(arrays["penalty"]))
    predicted = dictionary.predict(arrays, TEST.features).scores
    assert predicted[0] == pytest.approx(np.average(TRAIN.scores, weights=code))
    assert np.corrcoef(predicted, TEST.scores)[0, 1] > 0.95


@pytest.mark.parametrize("samples", [TRAIN, scene_bound(0), scene_bound(3)])
def test_the_dictionarys_penalty_is_the_one_that_predicts_held_out_scenes_best(samples):
    arrays = dictionary.fit(samples)

    def errors(penalty):
        for known, check in inner_folds(samples.groups):
            fold = arrays | {"atoms": arrays["atoms"][known], "scores": samples.scores[known], "penalty": penalty}
            yield dictionary.predict(fold, samples.features[check]).scores - samples.scores[check]

    losses = [np.sum(np.concatenate(list(errors(penalty))) ** 2) for penalty in dictionary.PENALTIES]
    assert arrays["penalty"] == dictionary.PENALTIES[np.argmin(losses)]


def test_extending_a_dictionary_adds_samples_and_changes_nothing_else():
    before = dictionary.fit(TRAIN)
    new = Samples(TEST.features[:3], np.array([1.0, 2.0, 99.0]), np.arange(3))
    after = dictionary.extend(before, new)
    assert np.array_equal(after["atoms"][: len(TRAIN)], before["atoms"])
    np.testing.assert_allclose(dictionary.predict(after, new.features).scores, new.scores, atol=1e-6)


def test_ridge_matches_scikit_learn():
    train, test = make_samples(60), make_samples(9, seed=1)
    arrays = ridge.fit(train)
    rows = arrays["support"], standardize(arrays, test.features)
    known, unknown = (gaussian_kernel(each, arrays["support"], float(arrays["gamma"])) + 1 for each in rows)
    oracle = KernelRidge(float(arrays["penalty"]), kernel="precomputed").fit(known, train.scores - train.scores.mean())
    np.testing.assert_allclose(
        ridge.predict(arrays, test.features).scores, oracle.predict(unknown) + train.scores.mean()
    )


@pytest.mark.parametrize("samples", [make_samples(60), scene_bound(0)])
def test_the_ridge_search_matches_refitting_without_each_scene(samples):
    def loss(setting):
        rows = standardize(ridge.mixed_scaling(samples.features, (1.0,), (5,)), samples.features)
        kernel = gaussian_kernel(rows, rows, setting[0]) + 1 + setting[1] * np.eye(len(rows))
        offsets, total = samples.scores - samples.scores.mean(), 0
        for out in samples.groups == np.unique(samples.groups)[:, None]:
            refitted = kernel[out][:, ~out] @ np.linalg.solve(kernel[~out][:, ~out], offsets[~out])
            total += np.sum((refitted - offsets[out]) ** 2)
        return total

    arrays = ridge.fit(samples)
    assert (arrays["gamma"], arrays["penalty"]) == min(product(ridge.GAMMAS, ridge.PENALTIES), key=loss)


@pytest.mark.parametrize("mixes", [((0.9, 0.1), (0.1, 0.9)), ((0.1, 0.9), (0.9, 0.1))])
def test_ridge_gives_most_of_the_distance_to_the_telling_part(mixes):
    rows = standardize(ridge.fit(TRAIN, parts=(2, 3), mixes=mixes), TRAIN.features)
    assert rows[:, :2].var(axis=0).sum() / rows.var(axis=0).sum() == pytest.approx(0.9)


def test_held_out_errors_match_refitting():
    kernel = gaussian_kernel(TRAIN.features, TRAIN.features, 0.3) + 0.1 * np.eye(len(TRAIN))
    errors = ridge.held_out_errors(np.linalg.cholesky(np.linalg.inv(kernel)), TRAIN.scores, TRAIN.groups)
    refitted = kernel[:5, 5:] @ np.linalg.solve(kernel[5:, 5:], TRAIN.scores[5:])
    np.testing.assert_allclose(errors[:5], TRAIN.scores[:5] - refitted)


def test_inner_folds_keep_groups_whole():
    folds = list(inner_folds(TRAIN.groups))
    assert sorted(np.concatenate([check for _, check in folds])) == list(range(len(TRAIN)))
    assert not any(set(TRAIN.groups[fit]) & set(TRAIN.groups[check]) for fit, check in folds)


def test_tuning_rows_come_from_all_over_the_set():
    rows = tuning_rows(10_000, 2000)
    assert len(set(rows)) == 2000
    assert np.histogram(rows, 4, (0, 10_000))[0] == pytest.approx([500] * 4, abs=60)


def test_two_steps_ask_each_distortions_own_regressor():
    kinds = np.array(["up", "down", PRISTINE] * 50)
    features = TRAIN.features + 20 * np.column_stack([kinds == kind for kind in ("", "", "up", "down", PRISTINE)])
    scores = np.select([kinds == "up", kinds == "down"], [TRAIN.scores, 100 - TRAIN.scores], 90)
    arrays = two_step.fit(Samples(features, scores, TRAIN.groups, kinds).take(np.arange(120)), machine="svr")
    predicted = two_step.predict(arrays, features[120:])
    assert list(predicted.distortions) == list(kinds[120:])
    assert np.abs(predicted.scores - scores[120:]).mean() < 4
    assert set(predicted.scores[kinds[120:] == PRISTINE]) == {90}
