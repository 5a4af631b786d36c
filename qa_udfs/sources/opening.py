from qa_udfs.sources.source import (
    open_source,  # noqa: F401  # FORWARD
    read_input_table,  # noqa: F401  # FORWARD
)
