"""The scripts behind docs/accuracy.md."""

import numpy as np
import pytest

from qa_udfs import extract_features, score_image
from qa_udfs.scoring.model import load_models
from qa_udfs.scoring.workload import Workload
from scripts import fault_grids, nrsl_choices
from tests.photos import crop, grey


def test_the_order_of_a_grid_worked_by_hand():
    falling = -np.add.outer(np.arange(3), np.arange(3))
    assert (fault_grids.in_order(falling), fault_grids.in_order(-falling)) == ((1, 1), (0, 0))
    # Blind to the second fault, it ties 9 of the 27 pairs and 4 of the 8 steps.
    assert fault_grids.in_order(-np.indices((3, 3))[0]) == pytest.approx((18 / 27, 4 / 8))


def test_a_grid_runs_over_models_then_blur_then_the_second_fault():
    grids = fault_grids.score_grids(crop(), Workload(models=tuple(load_models("sos_h_mse,nrsl"))))
    for fault, (add, levels) in fault_grids.SECOND_FAULTS.items():
        expected = [score_image(image, "nrsl")["nrsl"] for image in (crop(), *(add(crop(), each) for each in levels))]
        assert list(grids[fault][1, 0]) == pytest.approx(expected)


def test_the_nrsl_trials_start_from_the_released_features():
    released = nrsl_choices.features(grey(crop()), nrsl_choices.CHOICES["released"])
    np.testing.assert_allclose(released, extract_features(crop(), "nrsl"), atol=3e-3)
    assert np.abs(released - nrsl_choices.features(grey(crop()), nrsl_choices.CHOICES["own-range"])).max() > 0.05
