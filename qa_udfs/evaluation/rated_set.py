from qa_udfs.evaluation.labelled_set import Need  # noqa: F401  # FORWARD
