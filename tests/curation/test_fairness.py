import numpy as np
import pytest
from scipy.stats import chi2_contingency

from qa_udfs.curation.fairness import disparity
from qa_udfs.curation.group_losses import Grouping


def cut(name, **groups):
    """Each group is (lost, kept)."""
    counts = np.array(list(groups.values()))
    return Grouping(name, list(groups), counts, counts.sum(axis=0)).warnings(1)


def test_the_group_that_loses_far_more_is_named_with_its_figures():
    assert cut("folder", bottles=(230, 270), dogs=(25, 475), cats=(75, 425)) == [
        "the cut drops 46% of folder 'bottles' (230 of 500) and 10% of the rest"
    ]


@pytest.mark.parametrize(
    ("group", "rest", "warns"),
    [
        ((3, 0), (50, 950), False),  # tiny
        ((9, 0), (0, 1000), False),
        ((10, 0), (0, 10), True),
        ((4, 6), (150, 850), False),  # far more, but well within chance
        ((6000, 94_000), (1000, 99_000), False),  # certain, but six times very little
        ((65_000, 35_000), (50_000, 50_000), False),
        ((90, 10), (500, 500), True),
        ((900, 100), (0, 5), False),  # the rest is tiny
        ((0, 100), (0, 100), False),
        ((100, 0), (100, 0), False),
    ],
)
def test_what_counts_as_far_more(group, rest, warns):
    assert any("'one'" in line for line in cut("label", one=group, other=rest)) == warns


def test_the_evidence_is_half_of_scipys_g_statistic():
    expected = chi2_contingency([[230, 270], [100, 900]], correction=False, lambda_="log-likelihood").statistic / 2
    assert disparity(np.array(500), np.array(230), 1500, 330) == pytest.approx(expected)


@pytest.mark.parametrize("share", [0.05, 0.5])
def test_a_blind_cut_of_a_million_small_folders_raises_no_alarm_and_a_wiped_out_one_does(share):
    random = np.random.default_rng(0)
    rows = random.integers(1, 40, 1_000_000)
    lost = random.binomial(rows, share)
    rows[7] = lost[7] = 39
    assert np.flatnonzero(disparity(rows, lost, rows.sum(), lost.sum())).tolist() == [7]


def test_blank_frames_are_meant_to_go_and_many_alarms_make_few_lines():
    assert cut("kind", blank=(50, 0), photo=(100, 900)) == []
    lines = cut("label", rest=(0, 9000), **{f"g{n}": (20 + n, 0) for n in range(6)})
    assert [line.split("'")[1] for line in lines] == ["g5", "g4", "g3"]
    assert lines[-1].endswith("other groups fare as badly")
