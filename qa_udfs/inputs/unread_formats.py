from qa_udfs.inputs.file_kinds import ADVICE, unread_format  # noqa: F401  # FORWARD
