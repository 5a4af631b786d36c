from qa_udfs.scoring.registry import SIGNATURE  # noqa: F401  # FORWARD
