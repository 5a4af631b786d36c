from qa_udfs.inputs.attachments.model import GUESSED_ENCODING, Annotations  # noqa: F401  # FORWARD
