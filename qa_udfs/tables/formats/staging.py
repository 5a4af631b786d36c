"""Write rows as a whole new table in a Replacement, and count them as the driver finds them."""

from collections.abc import Callable

from pyspark.sql import DataFrame

from qa_udfs.inputs.columnar.delta_log import has_commit
from qa_udfs.inputs.columnar.table_files import read_footers
from qa_udfs.inputs.file_kinds import FileKind
from qa_udfs.inputs.folder.listing import Entry
from qa_udfs.inputs.folder.skipping import DELTA_LOG
from qa_udfs.spark.readers import read_parquet
from qa_udfs.storage.locations import Location
from qa_udfs.storage.outputs import Staged
from qa_udfs.storage.replacement import Replacement


def stage_parquet(rows: DataFrame, replacement: Replacement) -> Staged:
    rows.write.parquet(replacement.new.for_spark)
    parts = replacement.new.part_files()
    for marker in {replacement.new / name for name in replacement.new.children()} - set(parts):
        marker.remove()
    return _flushed(parts)


def stage_delta(rows: DataFrame, overwrite: Callable[[DataFrame], None], replacement: Replacement) -> Staged:
    """Where a Delta table is there already, `overwrite` commits the staged rows to it, so that it keeps its history."""
    if has_commit(replacement.folder):
        staged = stage_parquet(rows, replacement)
        parts = replacement.new.part_files()
        return staged._replace(
            transaction=lambda: overwrite(read_parquet(rows.sparkSession, *parts, schema=rows.schema))
        )
    # Delta takes a path below any folder with a log for a partition of that table, unless it has a log of its own.
    store, log = (replacement.new / DELTA_LOG).filesystem()
    store.create_dir(log)
    rows.write.format("delta").mode("append").save(replacement.new.for_spark)
    return _flushed(replacement.new.part_files())


def count_parts(parts: list[Location]) -> int:
    """The number of rows in finished Parquet files."""
    return sum(each.rows or 0 for each in read_footers([Entry(FileKind.TABLE, part) for part in parts]))


def _flushed(parts: list[Location]) -> Staged:
    for part in parts:
        part.flush()
    return Staged(count_parts(parts))
