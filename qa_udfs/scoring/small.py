"""The fault `small`, for an image that scores low because of its size alone.

No model names it. It follows from the columns that come with `fault`, so it can be given to the rows of any table.
The rule is here twice, for a row in Python and for a table in SQL.
"""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np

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
_COLUMNS = ("width", "height", "noise", "brightness", "clipped_bright")

Names = Mapping[str, str]  # the column for `score`, `fault`, `kind`, `border` and each of _COLUMNS


def fault_columns(records: Mapping[str, Mapping[str, Any]]) -> Iterator[Names]:
    """The rule's columns for each model that names faults, going by the record of each of our columns."""

    def having(**wanted: str) -> list[str]:
        return [name for name, record in records.items() if wanted.items() <= record.items()]

    for fault in having(role="fault") if records.keys() >= set(_COLUMNS) else ():
        model = records[fault]["named_by"]
        found = having(fingerprint=model), having(role="kind", named_by=model), having(role="border")
        if all(found):
            score, kind, border = (names[0] for names in found)
            yield {"score": score, "fault": fault, "kind": kind, "border": border, **{name: name for name in _COLUMNS}}


def is_small(row: Mapping[str, Any], names: Names) -> bool:
    """Whether the score is under the usual cut, size explains most of the shortfall, and nothing else is wrong."""
    value: dict[str, Any] = {role: row.get(name) for role, name in names.items()}
    if None in value.values():
        return False
    score, fault = value["score"], value["fault"]
    factor = np.interp(np.sqrt((1 - value["border"]) * value["width"] * value["height"]), SIDES, FACTORS)
    undiscounted = score / factor if factor else 0
    return bool(
        score < _CUT
        and undiscounted - score >= max(_LEAST_LOSS, _CUT - undiscounted)
        and (fault == "none" or (fault == "blur" and undiscounted >= _NOT_BLURRED))
        and value["noise"] < _NOISY
        and value["brightness"] >= _DARK
        and not (value["kind"] in _CAMERA_KINDS and value["clipped_bright"] >= _CLIPPED)
    )


def is_small_sql(names: Names) -> str:
    """`is_small` as a condition in SQL, which is null where a value is. The `names` must be quoted."""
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
