"""Give each image of a table its address, which makes the table a source."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from qa_udfs.inputs.address import Address, table_file_uri
from qa_udfs.inputs.dataset import Dataset, InputOptions
from qa_udfs.inputs.folder.skipping import EXCLUDED, skip_notes
from qa_udfs.inputs.lists.locating import ARCHIVE_PATTERN, PathLocator
from qa_udfs.inputs.splits import TABLE_PATTERNS
from qa_udfs.sources.source import ADDRESS, Source, make_address, number_repeats, parse_address
from qa_udfs.sources.steps.image_rows import ORIGIN, ROW, ImageRows, image_rows
from qa_udfs.spark.capacity import cores
from qa_udfs.spark.image_choice import ImageColumn
from qa_udfs.storage.access import Access
from qa_udfs.storage.locations import Location

_POSITION = "_qa_udfs_position"
_LOOKUPS_AT_ONCE = 16  # of files on an object store


def keyed_rows(
    table: DataFrame, dataset: Dataset, image: ImageColumn, *, column: Sequence[str] = (), cache: Location | None = None
) -> Source:
    """The source for a table in files, which has ORIGIN and ROW. `column` is for addresses, if the files rename it."""
    rows, origin, row = image_rows(table, dataset, image), F.col(ORIGIN), F.col(ROW)
    file = _unquoted(F.regexp_replace(origin["file_path"], "^file:(//)?", ""))
    path = F.coalesce(rows.key, F.concat(file, F.lit("#"), F.concat_ws(".", row, rows.item)))
    order = F.struct(origin["file_path"].alias("file"), row.alias("row"), rows.item.alias("item"))
    if image.holds == "paths":
        return listed_rows(rows._replace(key=path), dataset, order=order, listed_in=file, cache=cache)
    address = make_address(
        file=origin["file_path"],
        size=origin["file_size"],
        modified=F.unix_micros(origin["file_modification_time"]),
        row=row,
        column=F.array(*map(F.lit, column or (image.name, *image.fields))),
        item=rows.item,
    )
    frame, notes = without_excluded(rows.frame, rows.key, dataset)
    frame = frame.select(path.alias("path"), address, *rows.user_columns, order.alias(_POSITION))
    return replace(_source(frame, rows, dataset), sequential=True, bytes_column=image.name, notes=notes)


def counted_rows(table: DataFrame, dataset: Dataset, image: ImageColumn, count: int, cache: Location | None) -> Source:
    """Like `keyed_rows`, for files that we read ourselves, which have `count` rows and may be splits."""
    source = keyed_rows(table, dataset, image, cache=cache)
    is_exact = not image.many and not dataset.options.exclude and not source.sequential
    key_scope = None if image.holds == "paths" else partial(_key_scope, location=dataset.location)
    return replace(source, row_count=count if is_exact else None, key_scope=key_scope)


def listed_rows(
    rows: ImageRows, dataset: Dataset, *, order: Column, listed_in: Column, cache: Location | None = None
) -> Source:
    """The source for a table of paths, which all have a key. `order` numbers the rows that share one."""
    frame, notes = without_excluded(rows.frame, rows.value, dataset)
    arguments = rows.value, listed_in, F.lit(None) if rows.scored_at is None else rows.scored_at
    packed = F.array(*(each.cast("string") for each in arguments)).alias(ADDRESS)
    frame = frame.select(rows.key.alias("path"), packed, *rows.user_columns, order.alias(_POSITION))
    listed = F.col(ADDRESS)
    if rows.image.in_archives:  # each archive is then indexed by one task, once
        together = F.coalesce(F.nullif(F.regexp_extract(listed[0], ARCHIVE_PATTERN, 1), F.lit("")), listed[0])
        frame = frame.repartition(2 * cores(frame.sparkSession), together).sortWithinPartitions(listed[0])
    locate = _locating_udf(None if dataset.format == "catalog" else dataset.location, cache, dataset.options)
    frame = frame.withColumn(ADDRESS, parse_address(locate(listed[0], listed[1], listed[2])))
    sequential = rows.image.in_archives or rows.scored_at is not None
    return replace(_source(frame, rows, dataset), sequential=sequential, notes=notes)


def without_excluded(frame: DataFrame, name: Column, dataset: Dataset) -> tuple[DataFrame, tuple[str, ...]]:
    """The rows whose `name` --exclude does not match, and the dataset's notes with the count of the others."""
    if not dataset.options.exclude:
        return frame, dataset.notes
    excluded = F.coalesce(name.rlike(dataset.options.skips.pattern), F.lit(False))
    return frame.filter(~excluded), dataset.notes + skip_notes({EXCLUDED: frame.filter(excluded).count()})


def _source(frame: DataFrame, rows: ImageRows, dataset: Dataset) -> Source:
    return Source(
        number_repeats(frame, F.col(_POSITION)).drop(_POSITION),
        skipped=dataset.skipped,
        notes=dataset.notes,
        read_settings=rows.read_settings,
        unreachable=dataset.unreachable,
    )


def _unquoted(uri: Column) -> Column:
    return F.url_decode(F.regexp_replace(uri, r"\+", "%2B"))  # a plus is no space in a path


def _locating_udf(root: str | None, cache: Location | None, options: InputOptions) -> Any:
    import pandas as pd  # the commands that only read scores need not wait for it

    access, under = Access.current(), options.root

    def locate(batches: Iterator[tuple[pd.Series, pd.Series, pd.Series]]) -> Iterator[pd.Series]:
        access.adopt()
        locator = PathLocator(root, cache, under=under, skips=options.skips)
        with ThreadPoolExecutor(_LOOKUPS_AT_ONCE) as pool:
            for paths, lists, addresses in batches:
                is_remote = (
                    not Location(under or "").is_local or paths.str.match(r"(?!file:)\w+://[^#]*$", na=False).any()
                )
                found = (pool.map if is_remote else map)(locator.locate, paths, lists, addresses)
                yield pd.Series(map(Address.to_json, found), dtype=object)

    return F.pandas_udf(locate, "string")  # type: ignore[call-overload]


def _key_scope(file: Column, location: Location) -> Column:
    """The subset and split of an address's `file` in the table at `location`, or an empty string.

    It needs nothing but the address, so it also works for the rows of files that are gone.
    """
    start = F.lit(len(table_file_uri(location)) + 2)
    relative = _unquoted(file.substr(start, F.length(file)))
    scopes = (
        F.when(
            relative.rlike(pattern),
            F.concat_ws("/", F.split(relative, pattern, 2)[0], F.regexp_extract(relative, pattern, 1)),
        )
        for pattern in TABLE_PATTERNS
    )
    return F.coalesce(*scopes, F.lit(""))
