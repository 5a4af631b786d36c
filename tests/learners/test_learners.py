import numpy as np
import pytest
from sklearn.ensemble import RandomForestRegressor
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import Lasso
from sklearn.svm import SVC, SVR

from qa_udfs.learners import dictionary, forest, ridge, svr, two_step
from qa_udfs.learners.machines import EPSILON, solve_classification, vote
from qa_udfs.learners.rbf import compact, gaussian_kernel, standardize
from qa_udfs.learners.samples import PRISTINE, Samples, inner_folds


def make_samples(rows=150, width=5, seed=0):
    features = np.random.default_rng(seed).normal(size=(rows, width)).astype(np.float32)
    return Samples(features, 50 + 25 * np.tanh(features[:, 0].astype(float)) + 5 * features[:, 1], np.arange(rows) // 5)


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


def test_forest_matches_scikit_learn():
    oracle = RandomForestRegressor(20, random_state=0).fit(TRAIN.features, TRAIN.scores)
    arrays = forest.flatten([estimator.tree_ for estimator in oracle.estimators_])
    np.testing.assert_allclose(forest.predict(arrays, TEST.features).scores, oracle.predict(TEST.features))


def test_sparse_code_matches_scikit_learns_lasso():
    atoms = dictionary.fit(TRAIN)["atoms"]
    signal = (atoms[3] + atoms[70]) / 2 + 0.05
    oracle = Lasso(0.03 / len(signal), positive=True, fit_intercept=False, tol=1e-12, max_iter=10**6)
    np.testing.assert_allclose(
        dictionary.sparse_code(atoms, signal, 0.03), oracle.fit(atoms.T, signal).coef_, atol=1e-6
    )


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


def test_held_out_errors_match_refitting():
    kernel = gaussian_kernel(TRAIN.features, TRAIN.features, 0.3) + 0.1 * np.eye(len(TRAIN))
    errors = ridge.held_out_errors(np.linalg.cholesky(np.linalg.inv(kernel)), TRAIN.scores, TRAIN.groups)
    refitted = kernel[:5, 5:] @ np.linalg.solve(kernel[5:, 5:], TRAIN.scores[5:])
    np.testing.assert_allclose(errors[:5], TRAIN.scores[:5] - refitted)


def test_inner_folds_keep_groups_whole():
    folds = list(inner_folds(TRAIN.groups))
    assert sorted(np.concatenate([check for _, check in folds])) == list(range(len(TRAIN)))
    assert not any(set(TRAIN.groups[fit]) & set(TRAIN.groups[check]) for fit, check in folds)


def test_two_steps_ask_each_distortions_own_regressor():
    kinds = np.array(["up", "down", PRISTINE] * 50)
    features = TRAIN.features + 20 * np.column_stack([kinds == kind for kind in ("", "", "up", "down", PRISTINE)])
    scores = np.select([kinds == "up", kinds == "down"], [TRAIN.scores, 100 - TRAIN.scores], 90)
    arrays = two_step.fit(Samples(features, scores, TRAIN.groups, kinds).take(np.arange(120)), machine="svr")
    predicted = two_step.predict(arrays, features[120:])
    assert list(predicted.distortions) == list(kinds[120:])
    assert np.abs(predicted.scores - scores[120:]).mean() < 4
