"""Bring the files that belong to an image to its row, for the task that writes it."""

from collections import defaultdict
from collections.abc import Callable, Container, Iterable
from dataclasses import dataclass
from itertools import chain

import pyarrow as pa
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F
from pyspark.sql import types as T

from qa_udfs.curation.duplicates.labels import first_rows
from qa_udfs.curation.exports.fetching import ADDRESS_JSON
from qa_udfs.curation.exports.formats.folder.names import TreeNamer, name_in_export
from qa_udfs.inputs.address import Address
from qa_udfs.inputs.attachments.companions import NamedFileFinder
from qa_udfs.inputs.attachments.model import Annotations, Fragment
from qa_udfs.inputs.attachments.samples import Companion
from qa_udfs.inputs.dataset import READING
from qa_udfs.inputs.file_kinds import FILE_NAME_PATTERN
from qa_udfs.sources.steps.staging import spark_schema, to_dataframe
from qa_udfs.spark.fields import col
from qa_udfs.spark.image_choice import element_type
from qa_udfs.storage.access import Access
from qa_udfs.storage.locations import CatalogName, Location
from qa_udfs.tables.columns import table_record
from qa_udfs.tables.scores import Scores

# A row's Companions in JSON; the image's name in an annotated dataset, or null; the records of the image's rows.
ATTACHED, LAYOUT_NAME, RECORDS = "_qa_udfs_attached", "_qa_udfs_layout_name", "_qa_udfs_records"
FOLLOWS = "_qa_udfs_follows"  # true for an image of a pair whose line is written with another image of that pair
_SCHEMA = pa.schema(
    {"path": pa.string(), LAYOUT_NAME: pa.string(), ATTACHED: pa.list_(pa.string()), FOLLOWS: pa.bool_()}
)


def without_annotations(rows: DataFrame) -> DataFrame:
    """Add the columns of `with_annotations`, all null."""
    return rows.withColumns({each.name: F.lit(None).cast(each.dataType) for each in spark_schema(_SCHEMA).fields[1:]})


def with_annotations(
    rows: DataFrame,
    found: Annotations,
    kept: set[str],
    broken: Container[str],
    fragments: Iterable[Fragment],
    scratch: Location,
    moved: Callable[[str, str], str] = lambda name, _image: name,
) -> DataFrame:
    """Add ATTACHED, LAYOUT_NAME and FOLLOWS. `kept` has the names of the rows' images. No `broken` one is attached.

    `moved` gives the name in the export for a file of an image.
    """
    by_name, attached = found.tree.by_name, defaultdict(list)
    for image in kept:
        for file, ending, named_as in found.attached.get(image, ()):
            if file.name not in broken:
                name = name_in_export(moved(file.name, image))
                attached[image].append(Companion(name, ending, file.address, named_as))
    led = [(own[0], pair.images) for pair in found.pairs if (own := [each for each in pair.own if each in kept])]
    followers = {image for first, images in led for image in images if image != first}
    # Fragments wait in one file, from which tasks read them as they would a tar's members. The JVM never has them.
    with (location := scratch / "fragments").create() as spool:
        for image, ending, text in fragments:
            at = Address(location, offset=spool.tell(), length=spool.write(text.encode()))
            attached[image].append(Companion(ending, ending, at))
    images = sorted(kept)
    files = [by_name[image] for image in images]
    columns = [
        [file.path for file in files],
        [name_in_export(moved(f.name, f.name)) if f.is_image or f.path in found.listed else None for f in files],
        [[each.to_json() for each in attached.pop(image, ())] for image in images],
        [image in followers for image in images],
    ]
    return rows.join(to_dataframe(rows.sparkSession, pa.table(columns, schema=_SCHEMA), scratch), "path", "left")


@dataclass(frozen=True)
class NamedColumns:
    """The columns of a list or a table that name other files than its images."""

    names: list[str]
    locations: list[str]  # of some of the files
    listed_in: str | None
    root: str | None

    @classmethod
    def of(cls, scores: Scores) -> "NamedColumns":
        """A column counts if its first, its last or one other of its values that look like a file's name is one."""
        record, origin = table_record(scores.rows.schema), scores.origin
        listed_in = None
        if origin and not isinstance(origin, CatalogName):
            listed_in = origin / "_" if origin.is_folder() else origin
        found = cls([], [], listed_in, record.get(READING, {}).get("root"))
        own = {record.get("image_col"), f"{record.get('image_col')}_path", record.get("key_col"), "path", "status"}
        others = (each for each in scores.user_fields if each.name not in own)
        texts = [each.name for each in others if element_type(each) == T.StringType()]
        if not texts:
            return found
        firsts = (
            F.get(F.filter(_values(scores.rows, name), lambda each: each.rlike(FILE_NAME_PATTERN)), 0) for name in texts
        )
        rows = scores.rows.filter(scores.is_ok).select(scores.address, *firsts).toDF("at", *map(str, range(len(texts))))
        samples = []
        for value in map(F.col, rows.columns[1:]):
            sample, mixed = (F.when(value.isNotNull(), each) for each in (F.struct(value, "at"), F.xxhash64(value)))
            samples.append(F.array(F.min(sample), F.max(sample), F.min_by(sample, mixed)))
        finder = NamedFileFinder(found.listed_in, found.root)
        for name, some in zip(texts, rows.agg(*samples).collect()[0], strict=True):
            named = (finder.companions(Address.from_json(image), name, [value]) for value, image in filter(None, some))
            locations = [each.address.location for each in chain(*named) if each.address.file]
            found.names.extend([name] if locations else [])
            found.locations.extend(locations)
        return found

    def attach(self, rows: DataFrame, namer: TreeNamer | None) -> DataFrame:
        """`rows` with their files in ATTACHED. Only a folder export needs to name them."""
        access, finders = Access.current(), list[NamedFileFinder]()  # each task makes its own

        def attached(address: str, columns: list[list[str | None] | None]) -> list[str]:
            if not finders:
                access.adopt()
                finders.append(NamedFileFinder(self.listed_in, self.root))
            image, pairs = Address.from_json(address), zip(self.names, columns, strict=True)
            found = (each for name, values in pairs for each in finders[0].companions(image, name, values or ()))
            return [with_export_name(each).to_json() for each in found]

        def with_export_name(file: Companion) -> Companion:
            if not namer or not file.address.file:
                return file
            return file._replace(name=namer.name(file.address, file.name, None).name)

        values = F.array(*(_values(rows, name) for name in self.names))
        return rows.withColumn(ATTACHED, F.udf(attached, "array<string>", useArrow=False)(ADDRESS_JSON, values))


def _values(rows: DataFrame, name: str) -> Column:
    return col(name) if isinstance(rows.schema[name].dataType, T.ArrayType) else F.array(col(name))


def one_row_an_image(rows: DataFrame, scores: Scores, record: Column, *, joins_repeats: bool = False) -> DataFrame:
    """Add RECORDS. The first of an image's rows stands for all if they are its objects, or with `joins_repeats`."""
    if not scores.has_rows_per_object and not (joins_repeats and scores.may_repeat_images):
        return rows.withColumn(RECORDS, F.array(record))
    in_order = Window.partitionBy(ADDRESS_JSON).orderBy(*scores.identity)
    whole = in_order.rowsBetween(Window.unboundedPreceding, Window.unboundedFollowing)
    gathered = {
        RECORDS: F.collect_list(F.struct(record.alias("record"))).over(whole)["record"],  # a struct keeps the nulls
        ATTACHED: F.array_distinct(F.flatten(F.collect_list(ATTACHED).over(whole))),
    }
    return first_rows(rows.withColumns(gathered), [F.col(ADDRESS_JSON)], scores.identity)
