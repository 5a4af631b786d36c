from qa_udfs.sources.source import refuse_replacing_images  # noqa: F401  # FORWARD
