"""A table's signatures, each distinct one under a 64-bit id."""

from dataclasses import dataclass

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from qa_udfs.errors import InputError
from qa_udfs.features.signature import SEARCHABLE, SIGNATURE_BYTES
from qa_udfs.imaging.status import Status
from qa_udfs.scoring.per_image import SIGNATURE
from qa_udfs.sources.source import REPEAT
from qa_udfs.spark.fields import col, made_by

ID, _SIGNATURE = "_node", "_signature"
_RESCORE = "run `score` on it again, which adds the signatures without rescoring"


@dataclass(frozen=True)
class Signatures:
    """The ok rows of a table, each with its ID.

    Rows with the same signature share an id. The id of a featureless image, or one without a signature, comes from
    its hash.
    """

    rows: DataFrame
    count: int
    unsigned: int  # rows whose signature is missing, or of another version

    @classmethod
    def of(cls, rows: DataFrame, name: str) -> "Signatures":
        """The signatures of `rows`. Errors call the table `name`."""
        signature = col(require_signatures(rows, name))
        if "status" in rows.columns:
            rows = rows.filter(F.col("status").cast("string") == Status.OK.value)
        signed = (F.length(signature) == SIGNATURE_BYTES) & (F.substring(signature, 1, 1) == F.lit(SEARCHABLE[:1]))
        count, with_signature = rows.agg(F.count("*"), F.count(F.when(signed, 1))).collect()[0]
        if count and not with_signature:
            raise InputError(f"{name} has no signatures that this version of qa-udfs reads; {_RESCORE}")

        searchable = signed & (F.substring(signature, 1, len(SEARCHABLE)) == F.lit(SEARCHABLE))
        rows = rows.withColumn(_SIGNATURE, F.when(searchable, signature))
        repeat = F.col(REPEAT) if REPEAT in rows.columns else F.lit(0)
        own_name = F.concat_ws("\n", F.col("path").cast("string"), repeat.cast("string"))
        if "sha256" in rows.columns:
            own_name = F.coalesce(F.col("sha256").cast("string"), own_name)
            rows = _fill_from_equal_bytes(rows) if with_signature < count else rows
        identified = rows.withColumn(ID, _id(F.coalesce(_SIGNATURE, own_name.cast("binary"))))
        return cls(identified, count, count - with_signature)

    @property
    def signatures(self) -> DataFrame:
        """`id` and `signature` of the rows that can be searched; an id may recur."""
        searchable = self.rows.filter(F.col(_SIGNATURE).isNotNull())
        return searchable.select(F.col(ID).alias("id"), F.col(_SIGNATURE).alias("signature"))


def require_signatures(rows: DataFrame, name: str) -> str:
    """The name of the column of signatures, which is `qa_signature` beside a user's own `signature`."""
    if "path" not in rows.columns:
        raise InputError(f"{name} needs a column `path` that names its images")
    binary = [each for each in rows.schema if isinstance(each.dataType, T.BinaryType)]
    ours = [each.name for each in binary if (made_by(each) or {}).get("role") == SIGNATURE]
    named = [each for each in (f"qa_{SIGNATURE}", SIGNATURE) if each in {field.name for field in binary}]
    if not ours + named:
        raise InputError(f"{name} has no column `signature`; {_RESCORE}")
    return (ours + named)[0]


def _fill_from_equal_bytes(rows: DataFrame) -> DataFrame:
    """Equal bytes are copies even while only some of them have their signature."""
    lacking = rows.filter(F.col(_SIGNATURE).isNull()).select("sha256")
    known = rows.join(lacking, "sha256", "semi").groupBy("sha256").agg(F.max(_SIGNATURE).alias("_known"))
    return rows.join(known, "sha256", "left").withColumn(_SIGNATURE, F.coalesce(_SIGNATURE, "_known")).drop("_known")


def _id(name: Column) -> Column:
    """The first eight bytes of the SHA-256 of `name`."""
    digest = F.sha2(name, 256)
    high, low = (F.conv(F.substring(digest, start, 8), 16, 10).cast("long") for start in (1, 9))
    # Spark would work out an id that may be null once more for every join, to filter by it.
    return F.coalesce(F.shiftleft(high, 32).bitwiseOR(low), F.lit(0))
