"""Choose the columns of a row that is exported as text, and write them as JSON."""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from qa_udfs.spark.fields import col, made_by
from qa_udfs.spark.image_choice import bytes_of
from qa_udfs.tables.scores import LABEL_NAMES, readable_columns

RESIZED = "qa_udfs_resized"  # in the metadata of a column of resized images: their short side
_SAMPLED_ROWS = 8


def record_columns(rows: DataFrame) -> list[str]:
    """Every column but our bookkeeping and the photo itself. A user's other bytes are written as base64."""
    photo = photo_column(rows)
    ours = [each.name for each in rows.schema if isinstance(each.dataType, T.BinaryType) and made_by(each) is not None]
    return [name for name in readable_columns(rows) if name != photo and name not in ours]


def has_labels(rows: DataFrame) -> bool:
    """Whether a column holds the rows' classes."""
    return any(name.lower() in LABEL_NAMES for name in rows.columns)


def as_json(rows: DataFrame, names: dict[str, str]) -> Column:
    """An object with each column of `names` under its new name. Nulls stay, so that every record has every key."""
    values = []
    for old, new in names.items():
        is_float = isinstance(rows.schema[old].dataType, T.FloatType | T.DoubleType)
        # JSON has no NaN, and loaders refuse a column of numbers that holds the text "NaN".
        values.append((F.when(~F.isnan(col(old)), col(old)) if is_float else col(old)).alias(new))
    return F.to_json(F.struct(*values), {"ignoreNullFields": "false"})


def photo_column(rows: DataFrame) -> str | None:
    """The column that holds the very bytes that were scored, or those images resized, if one does."""
    if resized := [each.name for each in rows.schema if RESIZED in each.metadata]:
        return resized[0]
    if "sha256" not in rows.columns:
        return None
    for name in readable_columns(rows):
        if (data := bytes_of(rows.schema[name])) is not None:
            sample = rows.filter(data.isNotNull()).limit(_SAMPLED_ROWS).select(F.sha2(data, 256) == F.col("sha256"))
            if {match for (match,) in sample.collect()} == {True}:
                return name
    return None
