import numpy as np
import pytest
from sklearn.model_selection import LeaveOneGroupOut

from qa_udfs.errors import LabelError
from qa_udfs.evaluation.trials import leave_one_out, random_splits

GROUPS = np.arange(290) % 29


def test_splits_are_seeded_and_keep_scenes_whole():
    splits = random_splits(GROUPS, count=20, seed=3)
    for train, test in splits:
        assert (len(train), len(test)) == (230, 60)
        assert not set(GROUPS[train]) & set(GROUPS[test])
    assert np.array_equal(random_splits(GROUPS, count=1, seed=3)[0].test, splits[0].test)
    assert not np.array_equal(random_splits(GROUPS, count=1, seed=4)[0].test, splits[0].test)
    assert len({tuple(split.test) for split in splits}) == 20
    assert len(random_splits(GROUPS, count=1, train_share=0.4)[0].train) == 120
    with pytest.raises(LabelError, match="one reference"):
        random_splits(np.zeros(10), count=1)


def test_leaving_one_out_matches_scikit_learn():
    expected = list(LeaveOneGroupOut().split(GROUPS, None, GROUPS))
    np.testing.assert_equal(list(map(tuple, leave_one_out(GROUPS))), expected)
    with pytest.raises(LabelError, match="fewer than 3"):
        leave_one_out(np.zeros(10))
