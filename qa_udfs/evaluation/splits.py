from qa_udfs.evaluation.trials import random_splits  # noqa: F401  # FORWARD
