"""The columns of an audit's table, and what it records of how it was made."""

from collections.abc import Sequence

from qa_udfs.errors import InputError

KIND, FORMAT_VERSION = "audit", 1
ISSUE, SUGGESTED, LABEL_FIT, TOPIC_FIT, CAPTION_FIT = (
    "issue",
    "suggested_label",
    "label_fit",
    "topic_fit",
    "caption_fit",
)
GIVEN, CAPTION = "given_label", "caption"  # what was judged
WRONG_LABEL, OFF_TOPIC, WRONG_CAPTION = "wrong_label", "off_topic", "wrong_caption"
# The column that says how suspect a row is, for each issue. A row gets the first that it has, since an image that
# belongs to no class has no right label.
FITS = {OFF_TOPIC: TOPIC_FIT, WRONG_LABEL: LABEL_FIT, WRONG_CAPTION: CAPTION_FIT}
VERDICT = {ISSUE: "string", SUGGESTED: "string", LABEL_FIT: "double", TOPIC_FIT: "double", CAPTION_FIT: "double"}
LOOKS_LIKE = "_qa_udfs_looks_like"  # the likeliest class of a row, going by its image alone; it is not stored
LABELS, TOPICS, CAPTIONS = CHECKS = ("labels", "topics", "captions")


def parse_checks(given: str | Sequence[str]) -> set[str]:
    checks = {each.strip().lower() for each in (given.split(",") if isinstance(given, str) else given)} - {""}
    if not checks or checks - set(CHECKS):
        raise InputError(f"--checks takes some of {', '.join(CHECKS)}, not {given!r}")
    return checks
