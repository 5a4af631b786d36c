"""Tell apart the rows of a table whose splits share their keys."""

from pyspark.sql import Column
from pyspark.sql import functions as F

from qa_udfs.inputs.address import table_file_uri
from qa_udfs.inputs.splits import TABLE_PATTERNS


def key_scope_of(file: Column, location: str) -> Column:
    """The subset and split of an address's `file` in the table at `location`, or an empty string.

    It needs nothing but the address, so it also works for the rows of files that are gone.
    """
    start = F.lit(len(table_file_uri(location)) + 2)
    relative = F.url_decode(F.regexp_replace(file.substr(start, F.length(file)), r"\+", "%2B"))
    scopes = (
        F.when(
            relative.rlike(pattern),
            F.concat_ws("/", F.split(relative, pattern, 2)[0], F.regexp_extract(relative, pattern, 1)),
        )
        for pattern in TABLE_PATTERNS
    )
    return F.coalesce(*scopes, F.lit(""))
