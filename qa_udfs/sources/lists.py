"""Lists of paths, or of images in base64, as a source. The driver reads them: executors may not see its files."""

from collections.abc import Container, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession

from qa_udfs.errors import InputError
from qa_udfs.inputs.base64_images import is_encoded
from qa_udfs.inputs.columnar.partitions import path_columns
from qa_udfs.inputs.columnar.schemas import common_schema, find_column
from qa_udfs.inputs.columnar.table_files import SAMPLED_ROWS, value_prefix
from qa_udfs.inputs.detect import Dataset
from qa_udfs.inputs.file_kinds import is_image_name
from qa_udfs.inputs.folder.listing import Entry
from qa_udfs.inputs.lists.column_types import as_table, concat_batches
from qa_udfs.inputs.lists.reading import ListError, ListFile, Record, encoding_notes, open_list
from qa_udfs.inputs.lists.resolving import PATH_NAMES
from qa_udfs.sources.source import Source
from qa_udfs.sources.steps.image_choice import ImageColumn, choose_image_column
from qa_udfs.sources.steps.key_scope import scope_of
from qa_udfs.sources.steps.keyed_rows import keyed_rows
from qa_udfs.sources.steps.numbering import (
    named_again,
    numbered_batches,
    numbered_schema,
    origin_columns,
    without_images,
)
from qa_udfs.sources.steps.staging import spark_schema, staged


def list_source(spark: SparkSession, found: Dataset, *, work: str | None = None, keep: str | None = None) -> Source:
    named = found.options.image_col or found.earlier.get("image_col")
    text_columns = {*PATH_NAMES, "sha256", named, found.options.key_col}
    opened, heads, failures = {}, {}, {}
    for entry in found.tables:
        try:
            opened[entry] = file = open_list(entry.location, named)
            heads[entry] = _table(file, islice(file.records(), SAMPLED_ROWS), text_columns)
        except ListError as error:
            failures[entry.location] = str(error)
    if not heads:
        raise InputError(next(iter(failures.values())))
    # Other CSV files may lie beside the lists.
    related = {entry: head for entry, head in heads.items() if _names_images(head)} or heads
    image = _choose(found, list(related.values()))
    lists = {entry: opened[entry] for entry, head in related.items() if find_column(head.column_names, image.name)}

    tables = {e: _table(each, _without_images(each, image), {*text_columns, image.name}) for e, each in lists.items()}
    schema, rows = _numbered(found, tables, image)
    numbered = staged(spark, rows, work).select(*named_again(spark_schema(schema)), *origin_columns())
    source = keyed_rows(numbered, found, lambda _: [image.name, *image.fields], image=image, keep=keep)
    exact = not image.many and not found.options.exclude and not source.sequential
    return replace(
        source,
        row_count=rows.num_rows if exact else None,
        skipped=source.skipped + len(heads) - len(lists),
        notes=(*source.notes, *(f"Skipped {each}." for each in failures.values()), *encoding_notes(lists.values())),
        key_scope=None if image.holds == "paths" else partial(scope_of, location=found.location),
        unreachable=(*source.unreachable, *failures),
    )


def read_list_input(spark: SparkSession, found: Dataset) -> DataFrame:
    """The lists' own columns."""
    lists = [open_list(entry.location, found.options.image_col) for entry in found.tables]
    table = concat_batches([batch for each in lists for batch in _table(each, each.records(), PATH_NAMES).to_batches()])
    if not table.num_rows:
        raise _empty(found)
    return staged(spark, table, None)


def _table(file: ListFile, records: Iterator[Record], text_columns: Container[str | None]) -> pa.Table:
    return as_table(records, typed=file.typed, text_columns=text_columns)


def _names_images(head: pa.Table) -> bool:
    values = (value_prefix(value) for column in head.columns for value in column.to_pylist())
    return any(
        isinstance(value, str) and ("/" in value or is_image_name(value) or is_encoded(value)) for value in values
    )


def _numbered(found: Dataset, tables: dict[Entry, pa.Table], image: ImageColumn) -> tuple[pa.Schema, pa.Table]:
    """The lists' common columns, and all their rows under `numbered_schema`."""
    columns = common_schema(table.schema for table in tables.values())
    places = [found.relative(entry.location) for entry in tables]
    # A list given alone has no other split to be told from.
    constants = path_columns(places, columns.names, splits=found.contents is not None)
    placed = pa.schema((name, value.type) for name, value in constants[0].items())
    schema, batches = without_images(common_schema([columns, placed]), image), list[pa.RecordBatch]()
    for (entry, table), values in zip(tables.items(), constants, strict=True):
        batches += numbered_batches(table.to_batches(), entry, values, schema)
    return schema, pa.Table.from_batches(batches, numbered_schema(schema))


def _choose(found: Dataset, heads: list[pa.Table]) -> ImageColumn:
    if not any(head.num_rows for head in heads):
        raise _empty(found)

    def sample(names: Sequence[str]) -> dict[str, list[Any]]:
        stored = {name: [(h, s) for h in heads if (s := find_column(h.column_names, name))] for name in names}
        return {name: [value_prefix(v) for h, s in each for v in h[s].to_pylist()] for name, each in stored.items()}

    return choose_image_column(spark_schema(common_schema(head.schema for head in heads)), found, sample)


def _empty(found: Dataset) -> InputError:
    return InputError(f"{found.location} holds no photos: the list is empty")


def _without_images(file: ListFile, image: ImageColumn) -> Iterator[Record]:
    """Records in which each image in base64 has given way to its path, so that only one is in memory."""

    def path_of(value: Any) -> Record:
        return {"path": value.get("path") if isinstance(value, dict) else None}

    for record in file.records():
        if image.holds != "paths" and (value := record.get(image.name)) is not None:
            values = value if isinstance(value, list) else [value]
            record[image.name] = [path_of(each) for each in values] if image.many else path_of(value)
        yield record
