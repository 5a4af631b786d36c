"""Tell an image that scores low because of its size alone.

It follows from `fault` and the columns that come with it, so it is never stored, and holds for the rows of any table.
"""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any

from qa_udfs.scoring.registry import DEFAULT_MODEL, USUAL_CUTS

SMALL = "small"
# What a score is multiplied by at each size, the root of the picture's area. Shrinking hides faults from the network,
# and no rated set has thumbnails, so this is our judgement. 224 pixels on the short side cost next to nothing.
SIDES = (0, 32, 64, 96, 128, 160, 192, 224, 256)
FACTORS = (0, 0.18, 0.38, 0.6, 0.79, 0.88, 0.94, 0.98, 1)

_CUT = USUAL_CUTS[DEFAULT_MODEL]
_LEAST_LOSS = 5  # points, so that a poor photo of nearly full size is not blamed on its size
# The classifier takes some clean thumbnails for blurred, and hardly any blurred one scores this before its size counts.
_NOT_BLURRED = 55
# It also overlooks noise and wrong exposure in thumbnails, which these measures show. A white ground is no fault.
_NOISY, _DARK, _CLIPPED, _CAMERA_KINDS = 14, 50, 0.15, ("photo", "texture")
MEASURES = ("width", "height", "noise", "brightness", "clipped_bright")

Names = Mapping[str, str]  # the column for `score`, `fault`, `kind`, `border` and each of MEASURES


def fault_columns(records: Mapping[str, Mapping[str, Any]]) -> Iterator[Names]:
    """The rule's columns for each model that names faults, going by the record of each of our columns."""

    def having(**wanted: str) -> list[str]:
        return [name for name, record in records.items() if wanted.items() <= record.items()]

    for fault in having(role="fault") if records.keys() >= set(MEASURES) else ():
        model = records[fault]["named_by"]
        found = having(fingerprint=model), having(role="kind", named_by=model), having(role="border")
        if all(found):
            score, kind, border = (names[0] for names in found)
            yield {"score": score, "fault": fault, "kind": kind, "border": border, **{name: name for name in MEASURES}}


def is_small_sql(names: Names) -> str:
    """Whether the score is under the usual cut, size explains most of the shortfall, and nothing else is wrong.

    This is a condition in SQL, which is null where a value is. The `names` must be quoted.
    """
    side = "sqrt((1 - {border}) * {width} * {height})".format_map(names)
    pieces = (
        f"WHEN {side} < {end} THEN {low}D + ({side} - {start}) * {(high - low) / (end - start)}D"
        for (start, low), (end, high) in pairwise(zip(SIDES, FACTORS, strict=True))
    )
    score, fault = names["score"], names["fault"]
    undiscounted = f"try_divide({score}, CASE {' '.join(pieces)} ELSE 1 END)"
    return (
        f"{score} < {_CUT}"
        f" AND {undiscounted} - {score} >= greatest({_LEAST_LOSS}, {_CUT} - {undiscounted})"
        f" AND ({fault} = 'none' OR ({fault} = 'blur' AND {undiscounted} >= {_NOT_BLURRED}))"
        f" AND {names['noise']} < {_NOISY}"
        f" AND {names['brightness']} >= {_DARK}"
        f" AND NOT ({names['kind']} IN {_CAMERA_KINDS} AND {names['clipped_bright']} >= {_CLIPPED})"
    )
