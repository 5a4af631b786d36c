"""Tell when a cut takes far more of one group than of the rest. `select` and the report both warn of it."""

from dataclasses import dataclass

import numpy as np

# Fewer images than this say nothing about a group, whatever becomes of them.
FEWEST_GROUP_ROWS = 10
# "Far more" is both: 45% against 25% is, and so is 16% against 1%; 6% against 1% and 65% against 50% are not.
LEAST_GAP, LEAST_ODDS = 0.15, 2.4
# The chance that a cut which ignores the groups warns of any, however many there are.
FALSE_ALARMS = 0.01
MOST_NAMED = 3


@dataclass(frozen=True)
class GroupLoss:
    """What a cut takes of one group, and of all scored rows, that group's included."""

    group: str
    rows: int
    lost: int
    all_rows: int
    all_lost: int

    def describe(self, grouping: str) -> str:
        """The warning for this group of the column `grouping`."""
        rest = (self.all_lost - self.lost) / (self.all_rows - self.rows)
        return (
            f"the cut drops {self.lost / self.rows:.0%} of {grouping} '{self.group}'"
            f" ({self.lost:,} of {self.rows:,}) and {rest:.0%} of the rest"
        )


def disparity(rows: np.ndarray, lost: np.ndarray, all_rows: int, all_lost: np.ndarray | int) -> np.ndarray:
    """0 for a group that loses no more than its share, and else the strength of the evidence. Arguments broadcast.

    The evidence is the log-likelihood ratio of two rates of loss against one. Each group may use as much of
    FALSE_ALARMS as it has of the rows, so that a million small folders raise no more warnings than ten large ones.
    """
    others, others_lost = all_rows - rows, all_lost - lost
    with np.errstate(divide="ignore", invalid="ignore"):
        share, rest = lost / rows, others_lost / others
        evidence = _likelihood(rows, lost) + _likelihood(others, others_lost) - _likelihood(all_rows, all_lost)
        is_far = (share - rest >= LEAST_GAP - 1e-9) & (share * (1 - rest) >= LEAST_ODDS * rest * (1 - share))
        is_sure = (np.minimum(rows, others) >= FEWEST_GROUP_ROWS) & (evidence >= np.log(all_rows / rows / FALSE_ALARMS))
    return np.where(is_far & is_sure, evidence, 0)


def describe_losses(grouping: str, losses: list[GroupLoss]) -> list[str]:
    """A sentence for each of the first MOST_NAMED of `losses`, which come worst first."""
    lines = [loss.describe(grouping) for loss in losses[:MOST_NAMED]]
    if len(losses) > MOST_NAMED:
        lines[-1] += ", and other groups fare as badly"
    return lines


def _likelihood(rows: np.ndarray | int, lost: np.ndarray | int) -> np.ndarray:
    """The binomial log-likelihood at its own rate."""
    return _n_log_n(lost) + _n_log_n(rows - lost) - _n_log_n(rows)


def _n_log_n(count: np.ndarray | int) -> np.ndarray:
    return count * np.log(np.maximum(count, 1))
