"""A table's signatures, each distinct one under a 64-bit id."""

from dataclasses import dataclass

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from qa_udfs.curation.duplicates.labels import LABELS, annotation_hash
from qa_udfs.errors import InputError
from qa_udfs.features.pictures import SIGNATURE_VERSION, VERSION_BYTES
from qa_udfs.imaging.status import Status
from qa_udfs.scoring.registry import SIGNATURE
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
    unsigned: int  # rows whose signature is missing, or of an unknown version
    outdated: int  # rows whose signature is of an earlier version

    @classmethod
    def of(cls, rows: DataFrame, name: str) -> "Signatures":
        """The signatures of `rows`, which have LABELS. Errors call the table `name`."""
        signature = col(require_signatures(rows, name))
        if "status" in rows.columns:
            rows = rows.filter(F.col("status").cast("string") == Status.OK.value)
        version = F.coalesce(
            *(
                F.when((F.length(signature) == length) & _byte_is(signature, 0, number), number)
                for number, length in VERSION_BYTES.items()
            )
        )
        counts = F.count("*"), F.count(version), F.count(F.when(version == SIGNATURE_VERSION, 1))
        count, with_signature, current = rows.agg(*counts).collect()[0]
        if count and not with_signature:
            raise InputError(f"{name} has no signatures that this version of qa-udfs reads; {_RESCORE}")

        searchable = version.isNotNull() & _byte_is(signature, 1, 0)
        rows = rows.withColumn(_SIGNATURE, F.when(searchable, signature))
        repeat = F.col(REPEAT) if REPEAT in rows.columns else F.lit(0)
        own_name = F.concat_ws("\n", F.col("path").cast("string"), repeat.cast("string"))
        if "sha256" in rows.columns:
            own_name = F.coalesce(F.col("sha256").cast("string"), own_name)
            rows = _fill_from_equal_bytes(rows) if with_signature < count or 0 < current < count else rows
        identified = rows.withColumn(ID, _id(F.coalesce(_SIGNATURE, own_name.cast("binary"))))
        return cls(identified, count, count - with_signature, with_signature - current)

    def nodes(self, tasks: int) -> DataFrame:
        """Each signature that can be searched once, with what its rows say about it, spread over `tasks`."""
        greatest, annotation = ("rank", "pixels", "quality"), annotation_hash(F.col(LABELS), F.col(ID))
        rows = self.rows.filter(F.col(_SIGNATURE).isNotNull()).select(
            F.col(ID).alias("id"),
            F.col(_SIGNATURE).alias("signature"),
            annotation.alias("hash"),
            *(F.col(LABELS)[name].alias(name) for name in greatest),
        )
        # Where the rows of one signature disagree, no other image has the annotations of them all.
        agreed = F.when(F.min("hash") == F.max("hash"), F.min("hash")).otherwise(F.col("id"))
        grouped = rows.repartition(tasks, "id").groupBy("id", "signature")
        return grouped.agg(*(F.max(name).alias(name) for name in greatest), agreed.alias("annotation"))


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


def _byte_is(value: Column, place: int, number: int) -> Column:
    return F.substring(value, place + 1, 1) == F.lit(bytes([number]))


def _fill_from_equal_bytes(rows: DataFrame) -> DataFrame:
    """Equal bytes are copies even while only some of them have their signature, or its newest version."""
    lacking = rows.filter(F.col(_SIGNATURE).isNull() | ~_byte_is(F.col(_SIGNATURE), 0, SIGNATURE_VERSION))
    same = rows.join(lacking.select("sha256"), "sha256", "semi")
    known = same.groupBy("sha256").agg(F.max(_SIGNATURE).alias("_known"))
    return rows.join(known, "sha256", "left").withColumn(_SIGNATURE, F.coalesce("_known", _SIGNATURE)).drop("_known")


def _id(name: Column) -> Column:
    """The first eight bytes of the SHA-256 of `name`."""
    digest = F.sha2(name, 256)
    high, low = (F.conv(F.substring(digest, start, 8), 16, 10).cast("long") for start in (1, 9))
    # Spark would work out an id that may be null once more for every join, to filter by it.
    return F.coalesce(F.shiftleft(high, 32).bitwiseOR(low), F.lit(0))
