"""The rows of an export that is a table."""

from contextlib import AbstractContextManager, nullcontext

from pyspark.sql import DataFrame

from qa_udfs.curation.exports.base import ExportRequest


def table_rows(request: ExportRequest) -> AbstractContextManager[DataFrame]:
    """The request's rows, with their images if it asks for them."""
    if not request.with_bytes:
        return nullcontext(request.rows)
    from qa_udfs.curation.exports.content import with_content  # it brings pandas

    return with_content(request)
