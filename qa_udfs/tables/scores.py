"""A score table as `select`, `sql`, `report` and `duplicates` see it. It may have been written by someone else."""

import re
from collections.abc import Container, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from qa_udfs.errors import InputError
from qa_udfs.imaging.status import Status
from qa_udfs.inputs.address import SOURCE
from qa_udfs.inputs.attachments.boxes import BOXES
from qa_udfs.inputs.columnar.delta_log import is_delta
from qa_udfs.inputs.columnar.table_files import read_footers, refuse_damaged
from qa_udfs.inputs.dataset import Dataset, InputOptions
from qa_udfs.inputs.detect import detect_input
from qa_udfs.scoring.computed import INTERNAL, recorded_model
from qa_udfs.scoring.model import shipped_model
from qa_udfs.scoring.registry import (
    CLASSIFIER,
    DEFAULT_MODEL,
    DETECTED,
    METHODS,
    MODEL_ROLES,
    PER_IMAGE_COLUMNS,
    SEMANTIC,
    SHIPPED,
    SIGNATURE,
    USUAL_CUTS,
)
from qa_udfs.sources.source import DERIVED_FROM, PLACES, REPEAT, read_input_table
from qa_udfs.spark.fields import col, made_by
from qa_udfs.spark.session import expect_photos, spark_session
from qa_udfs.storage import seek_points
from qa_udfs.storage.locations import CatalogName, Location
from qa_udfs.tables.columns import images_in_catalog, table_record
from qa_udfs.tables.destination import index_cache
from qa_udfs.tables.object_rows import ObjectRows, find_object_rows
from qa_udfs.tables.sql_mistakes import describe_missing

# Up to here one task does a command's work sooner than Spark could share it out.
SMALL_ROWS = 50_000
_FEW_FILES = 200
FRAME = "the DataFrame"  # what messages call a table that has no location
QUERY = "query"  # in the record of a column of --query: the words, or where the image is
LABEL_NAMES = ("label", "class", "category", "cls", "label_name", "class_name")
PLACE_NAME = re.compile(r"(?i)box|polygon|segment|point|pixels|geometry|region|(^|[^a-z])(rle|[xy]_?(min|max|\d)?)$")


@dataclass(frozen=True)
class Scores:
    rows: DataFrame
    location: str  # where the table lies, or what messages call a DataFrame
    is_small: bool = False  # known to have at most SMALL_ROWS rows, and no photos in them
    object_rows: bool | None = None  # whether the rows of an image are its objects, if the user has said

    @property
    def origin(self) -> Location | None:
        """The INPUT that was scored, if the table records it."""
        origin = table_record(self.rows.schema).get("input")
        return Location(origin) if origin else None

    @property
    def models(self) -> list[str]:
        """The columns that hold a model's scores."""
        numeric = (each for each in self.rows.schema if isinstance(each.dataType, T.NumericType))
        ours = bool(table_record(self.rows.schema))
        return [f.name for f in numeric if "fingerprint" in (made_by(f) or {}) or (not ours and f.name in METHODS)]

    def shipped_columns(self, among: Container[str]) -> list[str]:
        """The numeric columns that a shipped model wrote, of those whose names in lower case are `among` these."""
        return [name for name in self.rows.columns if name.lower() in among and self._shipped_name(name)]

    def recommended_cut(self, name: str) -> int | None:
        """The usual lowest score to keep, if the column `name` is by a shipped model that has one."""
        return USUAL_CUTS.get(self._shipped_name(name) or "")

    @property
    def is_ok(self) -> Column:
        return F.col("status").eqNullSafe(Status.OK.value)

    @property
    def identity_names(self) -> list[str]:
        """The columns that tell rows apart, and so break ties the same way in every run."""
        return [name for name in ("path", REPEAT, "sha256") if name in self.rows.columns]

    @property
    def identity(self) -> list[Column]:
        return [F.col(name) for name in self.identity_names]

    @property
    def address(self) -> Column:
        """Each row's address as JSON. In a table without addresses, `path` is taken for a file."""
        return F.col(SOURCE) if SOURCE in self.rows.columns else F.to_json(F.struct(F.col("path").alias("file")))

    @property
    def sha256(self) -> Column:
        return F.col("sha256") if "sha256" in self.rows.columns else F.lit(None).cast("string")

    @property
    def user_fields(self) -> list[T.StructField]:
        """The columns that came with the input."""
        return [each for each in self.rows.schema if made_by(each) is None]

    @property
    def has_rows_per_object(self) -> bool:
        """Whether a list has a row for each box, polygon or point, so that an image's rows share one fate."""
        return bool(self.found_object_rows.places) if self.object_rows is None else self.object_rows

    @property
    def may_repeat_images(self) -> bool:
        """Whether the input was a list or a table, in which several rows can name one file."""
        schema = self.rows.schema
        return "image_col" in table_record(schema) and not images_in_catalog(schema) and SOURCE in schema.names

    @cached_property
    def found_object_rows(self) -> ObjectRows:
        fields = [each for each in self.user_fields if "binary" not in each.dataType.simpleString()]
        if not (fields and self.may_repeat_images and "status" in self.rows.columns):
            return ObjectRows([], [])
        return find_object_rows(self.rows.filter(self.is_ok & ~F.col(SOURCE).contains('"row":')), fields)

    @property
    def classes(self) -> str | None:
        """The column with the classes of each image's objects, if the input was annotated."""
        return derived_column(self.rows.schema, "classes")

    @property
    def has_classifier(self) -> bool:
        return any((made_by(each) or {}).get("method") == CLASSIFIER.name for each in self.rows.schema)

    def role(self, role: str) -> str | None:
        """Our column for `role`, such as `kind` or `overlay`. Its name has a prefix if the user has one so named."""
        return _role_column(self.rows.schema, role)

    def query_of(self, name: str) -> str | None:
        """The words or the image that the column `name` holds cosines to, if --query made it."""
        return (made_by(self.rows.schema[name]) or {}).get(QUERY)

    def find(self, name: str) -> str | None:
        """The column called `name` in any letter case, if there is one."""
        return next((each for each in self.rows.columns if each.lower() == name.lower()), None)

    def column(self, name: str, option: str) -> str:
        """The column that the user named with `option`, in any letter case."""
        if column := self.find(name):
            return column
        raise InputError(f"{option}: {describe_missing(name, readable_columns(self.rows))}")

    def group(self, name: str) -> Column:
        """The column `name`. In a table without a column `folder`, that name means each image's folder."""
        if name.lower() == "folder" and not self.find(name):
            return F.expr("left(path, length(path) - length(substring_index(path, '/', -1)) - 1)").alias("folder")
        return col(self.column(name, "--per"))

    @property
    def folder_name(self) -> Column:
        """The `folder` of each image as people read it: from the scored input down, which is itself called `.`."""
        text, root = self.group("folder").cast("string"), self.origin
        if not root:
            return text
        is_below = text.startswith(f"{root}/") | text.startswith(f"{root}#")
        is_top = (text == root) | ((text == root.parent) & F.col("path").startswith(f"{root}#"))
        return F.when(is_below, F.substring(text, len(root) + 2, 2**30)).when(is_top, ".").otherwise(text)

    def groupings(self, *named: str) -> dict[str, Column]:
        """The `named` ways to group the rows, then those that the table suggests: folder, label, split and kind."""
        suggested = map(self.find, (*LABEL_NAMES, "split", "kind", self.role("kind") or "kind"))
        plain = T.StringType | T.IntegralType | T.BooleanType
        usable = [name for name in suggested if name and isinstance(self.rows.schema[name].dataType, plain)]
        return {self.find(name) or name.lower(): self.group(name) for name in (*named, "folder", *usable)}

    def loss_groupings(self, *named: str) -> dict[str, Column]:
        """The `groupings`, and the `classes`, of which an image may be in several."""
        return self.groupings(*named, *filter(None, [self.classes]))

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

    def open_other(self, dataset: Dataset, *, strict: bool = True) -> "Scores":
        """Open another table in the same session. Unless `strict` is off, it must be a score table."""
        return _read(self.rows.sparkSession, dataset, is_small=False, strict=strict)

    def _shipped_name(self, name: str) -> str | None:
        """What the shipped model that wrote the numbers of a column is called. Someone else's table goes by names."""
        column = self.rows.schema[name]
        if not isinstance(column.dataType, T.NumericType):
            return None
        if (record := made_by(column)) is None:
            return name if name in (*SHIPPED, *DETECTED) and not table_record(self.rows.schema) else None
        stored = recorded_model(name, record)
        model = shipped_model(stored.name, stored.fingerprint) if stored and not stored.file else None
        return model.edition.partition("@")[0] if model and model.edition else None


def _role_column(schema: T.StructType, role: str) -> str | None:
    marked = [each.name for each in schema if (made_by(each) or {}).get("role") == role]
    if marked or table_record(schema):
        return min(marked, key=lambda name: (name != role, name != f"qa_{role}"), default=None)
    our_type = MODEL_ROLES.get(role) or PER_IMAGE_COLUMNS[role].type
    kind = {"binary": T.BinaryType, "string": T.StringType}.get(our_type, T.NumericType)
    return role if role in schema.names and isinstance(schema[role].dataType, kind) else None


def derived_column(schema: T.StructType, role: str) -> str | None:
    """The column that was read from annotation files for `role`."""
    return next((each.name for each in schema if each.metadata.get(DERIVED_FROM) == role), None)


def internal_columns(schema: T.StructType) -> list[str]:
    """The columns that our commands need and that a reader does not."""
    names = (
        SOURCE,
        REPEAT,
        _role_column(schema, SIGNATURE),
        *(derived_column(schema, each) for each in (PLACES, BOXES)),
    )
    packed = (SEMANTIC.column, T.BinaryType())  # also where the column has lost its record, as it does in pandas
    vectors = [f.name for f in schema if (made_by(f) or {}).get(INTERNAL) or (f.name, f.dataType) == packed]
    return [*(name for name in names if name and name in schema.names), *vectors]


def readable_columns(rows: DataFrame) -> list[str]:
    """All columns but the `internal_columns`."""
    hidden = internal_columns(rows.schema)
    return [name for name in rows.columns if name not in hidden]


def find_scores(given: str) -> Dataset:
    """Check that a score table exists, and list its files, before Spark starts."""
    location = Location.parse(given)
    format = None if isinstance(location, CatalogName) else "delta" if is_delta(location) else "parquet"
    return detect_input(location, InputOptions(format))


@contextmanager
def open_scores(
    dataset: Dataset, *, delta: bool = False, catalog: bool = False, strict: bool = True, light: bool = False
) -> Iterator[Scores]:
    """Start Spark and read the table. Unless `strict` is off, it must have `path` and `status`.

    `delta` and `catalog` say what the command's other tables need. A `light` command on a small table ends too soon
    for the JVM to gain by optimising.
    """
    is_small = _has_few_rows(dataset)
    delta, catalog = delta or dataset.format == "delta", catalog or dataset.format == "catalog"
    with (
        spark_session(delta=delta, catalog=catalog, light=light and is_small) as spark,
        seek_points.kept_in(index_cache(dataset.location)),
    ):
        yield _read(spark, dataset, is_small=is_small, strict=strict)


def _read(spark: SparkSession, dataset: Dataset, *, is_small: bool, strict: bool) -> Scores:
    rows = read_input_table(spark, dataset)
    table_record(rows.schema)
    if strict and not {"path", "status"} <= set(rows.columns):
        raise InputError(f"{dataset.location} is not a score table: it needs `path` and `status`; run `score` first")
    if any("binary" in rows.schema[name].dataType.simpleString() for name in readable_columns(rows)):
        expect_photos(spark)
        return Scores(rows, dataset.location)
    if dataset.format == "delta" and strict:
        return Scores(rows, dataset.location, rows.count() <= SMALL_ROWS)  # Delta counts from its log
    return Scores(rows, dataset.location, is_small)


def _has_few_rows(dataset: Dataset) -> bool:
    """Whether a Parquet table is small, going by its footers. Raises if one is damaged, since rows would be missing."""
    footers = read_footers(dataset.table_files) if dataset.format == "parquet" else []
    refuse_damaged(footers)
    return 0 < len(footers) <= _FEW_FILES and sum(each.rows or 0 for each in footers) <= SMALL_ROWS
