from qa_udfs.text.cells import FORMULA_START  # noqa: F401  # FORWARD
from qa_udfs.text.cells import with_guard as as_text  # noqa: F401  # FORWARD
