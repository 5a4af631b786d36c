"""The registry of shipped models that state facts about an image, and give no score. Nothing heavy is imported here."""

from collections.abc import Mapping
from typing import NamedTuple

from qa_udfs.imaging.status import ANALYSIS_SIZE, FULL_SCALE

# The columns that flag an image, and the value from which they do.
FLAGS, FLAGGED = ("overlay", "collage"), 0.5


class Detector(NamedTuple):
    """`detector` in `qa_udfs.scoring.<name>` makes, of a model's arrays, a function from a Photo to its columns."""

    name: str
    columns: Mapping[str, str]  # the role of each, and its Spark SQL type
    summary: str
    size: int = ANALYSIS_SIZE
    has_network: bool = False
    version: int = 1  # of what it computes from the pixels; a model file that was made for another is refused


DETECTORS = {
    detector.name: detector
    for detector in (
        Detector(
            "overlay",
            dict.fromkeys(FLAGS, "double"),
            f"the probability of a watermark, logo or caption, and of a collage; cut at {FLAGGED}",
            has_network=True,
        ),
        Detector("resolution", {"effective_side": "int"}, "the short side that real detail fills", FULL_SCALE),
    )
}


DETECTED = tuple(role for detector in DETECTORS.values() for role in detector.columns)
