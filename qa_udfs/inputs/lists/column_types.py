from qa_udfs.inputs.lists.reading import (
    as_table,  # noqa: F401  # FORWARD
    valid_text,  # noqa: F401  # FORWARD
)
