from qa_udfs.tables.columns import storable_type  # noqa: F401  # FORWARD
