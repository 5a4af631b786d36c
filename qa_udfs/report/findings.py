"""What a report shows."""

from dataclasses import dataclass
from typing import NamedTuple


class Sample(NamedTuple):
    """A photo and the value that it is shown for. `photo` indexes Findings.photos."""

    photo: int
    value: float


class Pictured(NamedTuple):
    path: str
    thumbnail: bytes | None


class StatusCount(NamedTuple):
    status: str
    rows: int
    examples: list[tuple[str, str]]


class Step(NamedTuple):
    """The photos whose score is at least `start` and below the next step's."""

    start: float
    rows: int
    lowest: list[Sample]
    highest: list[Sample]


class Strip(NamedTuple):
    """A row of photos under a heading."""

    title: str
    note: str
    samples: list[Sample]


class Flag(NamedTuple):
    """The photos for which the condition `rule` holds."""

    title: str
    rule: str
    rows: int
    judged: int  # rows that have a value
    strips: list[Strip]


class Suspects(NamedTuple):
    """The photos that an audit flags for one issue, each with a line that says why."""

    title: str
    issue: str
    rows: int
    surest: list[tuple[int, str]]
    least_sure: list[tuple[int, str]]


class SideCount(NamedTuple):
    """How many photos have a short side of at least `side` pixels, and how many have that much real detail."""

    side: int
    stored: int
    real: int


class GroupRow(NamedTuple):
    name: str
    counts: list[tuple[int, int]]  # (step, rows), for the steps that have any
    alarms: list[int]  # the cuts at which it loses far more than the rest


class GroupTable(NamedTuple):
    """What each cut does to the folders, or the labels, or the kinds."""

    name: str
    rows: list[GroupRow]
    is_whole: bool


class Copy(NamedTuple):
    photo: int
    size: str  # as 640x480
    is_kept: bool


class CopyGroup(NamedTuple):
    rows: int
    shown: list[Copy]  # the kept one first


class Copies(NamedTuple):
    groups: int
    rows: int  # in all groups together
    largest: list[CopyGroup]


@dataclass(frozen=True)
class Findings:
    table: str
    by: str | None  # None if the table has no score to rank by
    query: str | None  # as --query takes it, if that makes the column `by`
    is_search: bool  # whether `by` holds the cosines to a query, even from an earlier command
    matches: list[Strip]  # the best of each query
    statuses: list[StatusCount]
    steps: list[Step]
    first_cut: int  # the step at which the slider opens
    recommended_cut: float | None
    histograms: dict[str, list[int]]  # for each model, over 0-100
    best: list[Strip]  # one for each kind of image, or one for all
    worst: list[Sample]
    faults: list[Strip]
    faults_are_named: bool  # by the column `fault`; else they are the ends of the measures
    flags: list[Flag]
    suspects: list[Suspects]  # empty without an audit
    sides: list[SideCount]
    groups: list[GroupTable]
    warnings: list[list[str]]  # for the cut at each step
    notices: list[str]  # of the usual cuts that drop most of the table
    copies: Copies | None  # None if they were not looked for
    has_signatures: bool
    unscored: int  # rows that are ok, and have no value to rank by
    agreement: dict[str, dict[str, float]]
    agreement_rows: int
    photos: list[Pictured]
