"""What each protocol trains on and tests. Every photo's first feature is its own number."""

from dataclasses import replace

import numpy as np
import pytest

from qa_udfs.commands.evaluate import show_results
from qa_udfs.errors import InputError
from qa_udfs.evaluation import trials
from qa_udfs.evaluation.experiment import Protocol, run_experiment
from qa_udfs.evaluation.guards import seen_before
from qa_udfs.evaluation.labelled_set import RatedSet, to_record
from qa_udfs.labels.reader import Label
from qa_udfs.labels.scale import Scale
from qa_udfs.learners.samples import PRISTINE
from qa_udfs.scoring.model import Model, fit, load_models
from qa_udfs.scoring.registry import METHODS

PLAIN = METHODS["nrsl"]
TWO_STEP = replace(METHODS["nss_ts_svm"], name="two_step", features=PLAIN.features)
NEED = (PLAIN.features, 512)


def rated_set(numbers, references=(), scene="scene"):
    """Six photos a scene, and a reference for each name in `references`, numbered from 1000."""
    labels = [Label(f"{n}.png", 10 + 15 * (n % 6), f"{scene}{n // 6}.bmp", "ab"[n % 2]) for n in numbers]
    labels += [Label(name, 100, name, PRISTINE) for name in references]
    numbers = [*numbers, *range(1000, 1000 + len(references))]
    vectors = np.array([np.random.default_rng(n).normal(0, 9, 60) for n in numbers], np.float32)
    vectors += np.array([[label.rating] for label in labels], np.float32)
    vectors[:, 0] = numbers
    return RatedSet({NEED: vectors}, labels, list(map(str, numbers)), 512, len(labels) - len(references), Scale(0, 100))


@pytest.fixture
def sides(monkeypatch):
    """The numbers of the photos that each fit learned from, and of those that it was then tested on."""
    seen, real = [], trials._fit_and_test

    def watched(method, training, test):
        seen.append(tuple(set(side.features[:, 0].astype(int).tolist()) for side in (training, test)))
        return real(method, training, test)

    monkeypatch.setattr(trials, "_fit_and_test", watched)
    return seen


def scenes(numbers):
    return {number // 6 for number in numbers if number < 1000}


def test_a_tested_scene_and_its_reference_are_never_learned_from_nor_is_a_reference_of_no_scene(sides, capsys):
    data = rated_set(range(30), [*(f"refs/Scene{n}.png" for n in range(5)), "refs/scene3_original.png"])
    results, _ = run_experiment(data, [TWO_STEP, PLAIN], [], Protocol(splits=2))
    for (training, tested), (plain_training, plain_tested) in zip(sides[:2], sides[2:], strict=True):
        assert (len(tested), plain_tested, plain_training) == (6, tested, set(range(30)) - tested)
        assert training == plain_training | {1000 + scene for scene in scenes(plain_training)}
        assert not scenes(training) & scenes(tested)
    assert "refs/scene3_original.png" in results["warnings"][0]
    assert results["warnings"][0] in capsys.readouterr().err
    show_results(results)
    figures = results["methods"]["nrsl"]
    assert f"{figures['plcc']:.4f} +/-{figures['sd']['plcc']:.4f}" in capsys.readouterr().out


def test_splitting_by_photo_lets_a_scene_lie_on_both_sides(sides):
    results, _ = run_experiment(rated_set(range(30)), [PLAIN], [], Protocol(splits=1, split_by="photo"))
    ((training, tested),) = sides
    assert (len(training), len(tested), training & tested, results["by_reference"]) == (24, 6, set(), False)
    assert scenes(training) & scenes(tested)


def test_leaving_one_out_judges_all_predictions_together(sides, capsys):
    data = rated_set(range(24))
    results, found = run_experiment(data, [PLAIN], load_models("nrsl"), Protocol(leave_one_out=True))
    assert [(scenes(tested), len(training)) for training, tested in sides] == [({n}, 18) for n in range(4)]
    (ours,), (saved,) = found["nrsl"], found["nrsl (saved)"]
    assert list(ours.opinion) == list(saved.opinion) == [label.rating for label in data.labels]
    assert np.array_equal(saved.predicted, load_models("nrsl")[0].predict(data.vectors[NEED]).scores)
    assert (results["splits"], results["methods"]["nrsl"]["test_photos"]) == (4, 24)
    assert results["methods"]["nrsl"]["srcc"] > 0.9
    show_results(results)
    assert "each of 4 references left out" in capsys.readouterr().out


def test_a_photo_in_both_sets_leaves_training_with_its_scene(sides):
    data, test = rated_set(range(30), ["scene0.png", "scene2.png"]), rated_set([0, 7, *range(60, 70)], scene="other")
    test.sha256[0] = "the same pixels in another format"
    test.vectors[NEED][1, 5] += 1e-4  # the same file on another CPU
    results, _ = run_experiment(data, [TWO_STEP], [], Protocol(), test=test)
    assert sides == [({*range(12, 30), 1001}, {0, 7, *range(60, 70)})]
    assert results["warnings"] == [
        "2 photos are in the --test set too, and are left out of training with 11 more of their scenes: 0.png, 7.png."
    ]
    with pytest.raises(InputError, match="shares 30 photos"):
        run_experiment(data, [PLAIN], [], Protocol(), test=rated_set(range(30)))


def test_two_sets_are_warned_of_only_if_their_scenes_share_a_name(sides):
    data = rated_set(range(15))
    assert run_experiment(data, [PLAIN], [], Protocol(), test=rated_set(range(18, 30))).results["warnings"] == []
    (warning,) = run_experiment(data, [PLAIN], [], Protocol(), test=rated_set(range(15, 30))).results["warnings"]
    assert ("references scene2." in warning, sides[1][0]) == (True, set(range(15)))


def test_a_saved_model_is_known_to_have_seen_its_photos():
    data = rated_set(range(15))
    arrays = fit(PLAIN, data.samples(PLAIN.features))

    def warnings(test, label_file, **entry):
        model = Model.build("mine", PLAIN, arrays, size=512, training=[{"data": "a.csv", "photos": 15, **entry}])
        return " ".join(seen_before(replace(model, origin="mine.npz"), test, label_file))

    digests = to_record(data.photo_marks + data.scene_marks)
    assert "trained on 2 of these 10 photos" in warnings(rated_set(range(13, 23)), "b.csv", digests=digests)
    assert "references named scene2." in warnings(rated_set(range(15, 25)), "b.csv", digests=digests)
    assert warnings(rated_set(range(18, 28)), "a.csv", digests=digests) == ""
    assert "also named a.csv" in warnings(data, "a.csv")  # a file from before digests were kept
    assert warnings(data, "b.csv") == ""
    assert "LIVE release 2" in next(seen_before(load_models("nrsl")[0], data, "b.csv"))
