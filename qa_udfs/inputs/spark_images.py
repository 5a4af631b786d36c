from qa_udfs.inputs.image_values import (
    SPARK_IMAGE_FIELDS,  # noqa: F401  # FORWARD
    file_or_pixels,  # noqa: F401  # FORWARD
)
