from qa_udfs.scoring.single import similarity_maps  # noqa: F401  # FORWARD
