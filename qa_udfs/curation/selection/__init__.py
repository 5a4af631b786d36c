"""Which rows of a score table are kept. Start at `apply`, which runs the steps of a `cut` and counts their reasons."""

from qa_udfs.curation.selection.apply import mark_dropped  # noqa: F401  # FORWARD
from qa_udfs.curation.selection.cut import Cut, Top  # noqa: F401  # FORWARD
from qa_udfs.curation.selection.reasons import REASON  # noqa: F401  # FORWARD
