"""Lists of paths, or of images in base64, as a source. The driver reads them: executors may not see its files."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession

from qa_udfs.errors import InputError
from qa_udfs.inputs.columnar.base import column_values
from qa_udfs.inputs.columnar.schemas import common_schema, concat_batches, find_column
from qa_udfs.inputs.columnar.table_files import SAMPLED_ROWS, value_prefix
from qa_udfs.inputs.dataset import Dataset
from qa_udfs.inputs.file_kinds import is_image_name
from qa_udfs.inputs.image_values import is_encoded
from qa_udfs.inputs.lists.line_offsets import keep_offsets
from qa_udfs.inputs.lists.list_files import ListError, ListFile, Record
from qa_udfs.inputs.lists.locating import RootFolder
from qa_udfs.inputs.lists.reading import as_table, encoding_notes, open_list
from qa_udfs.inputs.lists.resolving import PATH_NAMES
from qa_udfs.inputs.lists.sampling import telling_records
from qa_udfs.sources.source import Source, SourceContext
from qa_udfs.sources.steps.image_rows import image_column_of
from qa_udfs.sources.steps.keyed_rows import counted_rows
from qa_udfs.sources.steps.numbering import Numbering, version_of
from qa_udfs.sources.steps.staging import spark_schema, to_dataframe
from qa_udfs.spark.image_choice import ImageColumn


def list_source(dataset: Dataset, context: SourceContext) -> Source:
    """A list that cannot be read is skipped with a note, unless none can be read."""
    named = dataset.options.image_col or dataset.record.get("image_col")
    text_columns = {*PATH_NAMES, "sha256", named, dataset.options.key_col}
    opened, heads, failures = {}, {}, {}
    is_under_root = RootFolder(dataset.options.root).find if dataset.options.root else None
    for entry in dataset.table_files:
        try:
            opened[entry] = file = open_list(entry.location, named, dataset.options.root)
            head = telling_records(file.records, SAMPLED_ROWS, is_under_root)
            heads[entry] = as_table(head, typed=file.typed, text_columns=text_columns)
        except ListError as error:
            failures[entry.location] = str(error)
    if not heads:
        raise InputError(next(iter(failures.values())))
    # Other CSV files may lie beside the lists.
    related = {entry: each for entry, each in heads.items() if _names_images(each)} or heads
    image = _choose_image(dataset, list(related.values()))
    lists = {entry: opened[entry] for entry, each in related.items() if find_column(each.column_names, image.name)}

    tables = {
        entry: as_table(_without_images(each, image), typed=each.typed, text_columns={*text_columns, image.name})
        for entry, each in lists.items()
    }
    with_images = [(lists[each], version_of(each), len(tables[each])) for each in tables if image.holds != "paths"]
    numbering = Numbering(dataset, list(tables), common_schema(each.schema for each in tables.values()), image)
    batches = [batch for entry, each in tables.items() for batch in numbering.number(entry, each.to_batches())]
    rows = pa.Table.from_batches(batches, numbering.schema)
    table = numbering.with_names(to_dataframe(context.spark, rows, context.work), {})
    source = counted_rows(table, dataset, image, rows.num_rows, context.cache)
    return replace(
        source,
        skipped=source.skipped + len(heads) - len(lists),
        notes=(*source.notes, *(f"Skipped {each}." for each in failures.values()), *encoding_notes(lists.values())),
        unreachable=(*source.unreachable, *failures),
        keep_indexes=partial(keep_offsets, with_images),
    )


def read_list_input(spark: SparkSession, dataset: Dataset) -> DataFrame:
    """The lists as one table, with their own columns."""
    lists = [
        open_list(entry.location, dataset.options.image_col, dataset.options.root) for entry in dataset.table_files
    ]
    tables = [as_table(each.records(), typed=each.typed, text_columns=PATH_NAMES) for each in lists]
    _refuse_empty(dataset, tables)
    return to_dataframe(spark, concat_batches([batch for each in tables for batch in each.to_batches()]), None)


def _names_images(head: pa.Table) -> bool:
    values = (value_prefix(value) for column in head.columns for value in column.to_pylist())
    return any(
        isinstance(value, str) and ("/" in value or is_image_name(value) or is_encoded(value)) for value in values
    )


def _choose_image(dataset: Dataset, heads: list[pa.Table]) -> ImageColumn:
    def sample(names: Sequence[str]) -> dict[str, list[Any]]:
        return {
            n: [value_prefix(value) for head in heads for value in column_values(head, n).to_pylist()] for n in names
        }

    _refuse_empty(dataset, heads)
    return image_column_of(spark_schema(common_schema(head.schema for head in heads)), dataset, sample)


def _refuse_empty(dataset: Dataset, tables: list[pa.Table]) -> None:
    if not any(each.num_rows for each in tables):
        raise InputError(f"{dataset.location} holds no photos: the list is empty")


def _without_images(file: ListFile, image: ImageColumn) -> Iterator[Record]:
    """The records with each image in base64 replaced by its path, so that only one image is in memory at a time."""

    def path_of(value: Any) -> Record:
        return {"path": value.get("path") if isinstance(value, dict) else None}

    for record in file.records():
        if image.holds != "paths" and (value := record.get(image.name)) is not None:
            values = value if isinstance(value, list) else [value]
            record[image.name] = [path_of(each) for each in values] if image.many else path_of(value)
        yield record
