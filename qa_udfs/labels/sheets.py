from qa_udfs.text.decoding import possible_encodings as encodings  # noqa: F401  # FORWARD
from qa_udfs.text.decoding import text_stream as as_text  # noqa: F401  # FORWARD
