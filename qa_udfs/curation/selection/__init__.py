"""Which rows of a score table are kept. `cut` has the options and applies the steps, each of which gives reasons."""

from qa_udfs.curation.selection.cut import Cut, mark_dropped  # noqa: F401  # FORWARD
from qa_udfs.curation.selection.reasons import REASON  # noqa: F401  # FORWARD
from qa_udfs.curation.selection.top import Top  # noqa: F401  # FORWARD
