"""What the page shows of an image, and what it calls each view."""

import json
import math
from collections.abc import Iterable, Sequence
from typing import Any

from qa_udfs.curation.audit.record import FITS, OFF_TOPIC, WRONG_CAPTION, WRONG_LABEL
from qa_udfs.curation.selection.clauses import names_in
from qa_udfs.review.findings import Box, Fate, Image
from qa_udfs.review.standing import CLAUSE, DECIDED, DROPPED, KEPT, MOVED, REASON

_TITLES = {KEPT: "Kept", DROPPED: "Dropped", DECIDED: "Your decisions", MOVED: "Moved by your decisions"}
# The title of each reason's view, and what an image there says of itself. Any other reason is a status.
REASONS = {
    "where": ("Fails --where", "Fails --where"),
    WRONG_LABEL: ("Wrong labels", "Wrong label"),
    OFF_TOPIC: ("Off-topic images", "Off-topic"),
    WRONG_CAPTION: ("Wrong captions", "Wrong caption"),
    "like_other": ("Copies of --not-like", "Copies the other table"),
    "duplicate": ("Exact copies", "Exact copy"),
    "near_duplicate": ("Near-duplicates", "Near-duplicate"),
    "below_top": ("Not in the top", "Not in the top"),
    "no_score": ("Without a score", "No score"),
    "decision": ("Dropped by you", "Dropped by you"),
}
_COLOURS = 6  # that the page has for boxes
_DIGITS, _MOST_DIGITS = 4, 9


def title(view: str, clauses: Sequence[str]) -> str:
    if view.startswith(CLAUSE):
        return f"Fails {clauses[int(view.removeprefix(CLAUSE))]}"
    reason = view.removeprefix(REASON)
    return _TITLES.get(view) or (REASONS[reason][0] if reason in REASONS else f"Status: {reason}")


def fate_shown(fate: Fate, clauses: Sequence[str], ranking: str | None) -> dict[str, Any]:
    """With the columns that bear on it, the most telling first."""
    failed = [clauses[number] for number in fate.failed]
    why = f"Fails {'; '.join(failed)}" if failed else REASONS.get(fate.reason or "", ("", ""))[1]
    first, rest = (sorted(names_in(" ".join(some))) for some in (failed, clauses))
    columns = filter(None, [*first, FITS.get(fate.reason or ""), ranking and ranking.lower(), *rest])
    return {"reason": fate.reason, "why": why, "columns": list(dict.fromkeys(columns))}


def tile(row: int, image: Image, *, boxes_are_sizes: bool) -> dict[str, Any]:
    return {
        "row": row,
        "path": image.path,
        "problem": image.problem,
        "isForeign": image.is_foreign,
        "ownClass": image.own_class,
        "suggested": image.suggested,
        "caption": image.caption,
        "boxes": [[each.name, *_edges(each, is_size=boxes_are_sizes), each.kind % _COLOURS] for each in image.boxes],
        "values": [[name, as_text(value)] for name, value in json.loads(image.values).items()],
    }


def are_sizes(boxes: Iterable[Box]) -> bool:
    """Where a column's name does not tell, it gives sizes if any of its boxes would end before it begins."""
    return any(box.may_be_size and (box.edges[2] < box.edges[0] or box.edges[3] < box.edges[1]) for box in boxes)


def as_text(value: Any) -> str:
    """A number gets more digits while it looks rounder than it is: 44.997 must not seem to reach a cut of 45."""
    if not isinstance(value, float) or not math.isfinite(value):
        return value if isinstance(value, str) else json.dumps(value)
    for digits in range(max(_DIGITS, len(f"{abs(value):.0f}")), _MOST_DIGITS):
        if float(text := f"{value:.{digits}g}") == value or text != f"{value:.{digits - 1}g}":
            return text
    return repr(value)


def _edges(box: Box, *, is_size: bool) -> list[float]:
    left, top, right, bottom = box.edges
    return [left, top, left + right, top + bottom] if is_size and box.may_be_size else box.edges
