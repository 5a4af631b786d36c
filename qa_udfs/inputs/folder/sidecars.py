from qa_udfs.inputs.attachments.sidecars import name_prefix  # noqa: F401  # FORWARD
