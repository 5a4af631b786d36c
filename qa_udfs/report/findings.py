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


@dataclass(frozen=True)
class Findings:
    table: str
    by: str
    statuses: list[StatusCount]
    steps: list[Step]
    histograms: dict[str, list[int]]  # for each model, over 0-100
    best: list[Sample]
    worst: list[Sample]
    faults: dict[str, list[Sample]]  # keyed by the names in FAULTS
    agreement: dict[str, dict[str, float]]
    agreement_rows: int
    photos: list[Pictured]


# For each explanatory column: whether its high end is the bad one, and what that end looks like.
FAULTS = {
    "sharpness": (False, "Blurriest"),
    "noise": (True, "Noisiest"),
    "blockiness": (True, "Blockiest"),
    "brightness": (False, "Darkest"),
    "contrast": (False, "Flattest"),
    "colorfulness": (False, "Least colourful"),
    "clipped_dark": (True, "Most crushed shadows"),
    "clipped_bright": (True, "Most blown highlights"),
}
