from qa_udfs.scoring.registry import DETECTED  # noqa: F401  # FORWARD
