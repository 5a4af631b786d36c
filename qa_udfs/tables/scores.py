"""A score table as `select`, `sql` and `report` see it. It may have been written by someone else."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from qa_udfs.errors import InputError
from qa_udfs.imaging.status import Status
from qa_udfs.scoring.registry import DEFAULT_MODEL, METHODS
from qa_udfs.sources.opening import read_input_table
from qa_udfs.sources.source import REPEAT
from qa_udfs.spark.fields import col, made_by
from qa_udfs.spark.session import expect_photos, spark_session
from qa_udfs.storage.inputs import Input, InputOptions, inspect_input, is_delta
from qa_udfs.storage.locations import absolute
from qa_udfs.tables.columns import SOURCE, table_record


@dataclass(frozen=True)
class Scores:
    rows: DataFrame
    location: str

    @property
    def origin(self) -> str | None:
        """Where the photos were read from."""
        return table_record(self.rows.schema).get("input")

    @property
    def models(self) -> list[str]:
        numeric = (each for each in self.rows.schema if isinstance(each.dataType, T.NumericType))
        ours = bool(table_record(self.rows.schema))
        return [f.name for f in numeric if "fingerprint" in (made_by(f) or {}) or (not ours and f.name in METHODS)]

    @property
    def is_ok(self) -> Column:
        return F.col("status").eqNullSafe(Status.OK.value)

    @property
    def identity(self) -> list[Column]:
        """What tells rows apart, and breaks ties the same way in every run."""
        return [F.col(name) for name in ("path", REPEAT, "sha256") if name in self.rows.columns]

    @property
    def address(self) -> Column:
        return F.col(SOURCE) if SOURCE in self.rows.columns else F.to_json(F.struct(F.col("path").alias("file")))

    def column(self, name: str, option: str) -> str:
        for each in self.rows.columns:
            if each.lower() == name.lower():
                return each
        raise InputError(f"{option}: there is no column {name!r}; there are {', '.join(self.rows.columns)}")

    def group(self, name: str) -> Column:
        """A column; or `folder`, in a table without one, for the folder that holds each photo."""
        if name.lower() == "folder" and "folder" not in map(str.lower, self.rows.columns):
            return F.regexp_extract("path", r"(?s)(.*)/", 1).alias("folder")
        return col(self.column(name, "--per"))

    def ranking_column(self, name: str | None) -> str:
        """`name`, or else the default model's column, or else the first model's."""
        if name is None and not self.models:
            raise InputError(f"{self.location} has no model's scores; name a column with --by")
        name = self.column(name, "--by") if name else DEFAULT_MODEL if DEFAULT_MODEL in self.models else self.models[0]
        if not isinstance(self.rows.schema[name].dataType, T.NumericType):
            raise InputError(f"--by: the column {name!r} does not hold numbers")
        return name

    def value(self, name: str) -> Column:
        """The column as a double, with NaN as null."""
        return F.nanvl(col(name).cast("double"), F.lit(None))


def find_scores(location: str) -> Input:
    return inspect_input(location, InputOptions("delta" if is_delta(absolute(location)) else "parquet"))


@contextmanager
def open_scores(found: Input, *, delta: bool = False, strict: bool = True) -> Iterator[Scores]:
    with spark_session(delta=delta or found.format == "delta") as spark:
        rows = read_input_table(spark, found)
        table_record(rows.schema)
        if strict and not {"path", "status"} <= set(rows.columns):
            raise InputError(f"{found.location} is not a score table: it needs `path` and `status`; run `score` first")
        if "binary" in rows.schema.simpleString():
            expect_photos(spark)
        yield Scores(rows, found.location)
