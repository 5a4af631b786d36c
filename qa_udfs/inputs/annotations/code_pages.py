from qa_udfs.text.decoding import ranked_encodings  # noqa: F401  # FORWARD
