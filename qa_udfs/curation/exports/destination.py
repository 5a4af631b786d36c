"""Choose the export for an OUTPUT, and keep it from replacing the tables or the images that it is made from."""

from qa_udfs.curation.exports.base import Export, export_class, format_of_folder
from qa_udfs.curation.exports.registry import EXPORT_FORMATS
from qa_udfs.errors import InputError, OutputError
from qa_udfs.inputs.dataset import Dataset
from qa_udfs.sources.source import parse_address, refuse_replacing_images
from qa_udfs.storage.locations import CatalogName, Location
from qa_udfs.storage.overlap import contains, refuse_overlap
from qa_udfs.storage.user_files import refuse_user_file
from qa_udfs.tables.formats import catalog
from qa_udfs.tables.formats.detect import UNFINISHED
from qa_udfs.tables.origin import origins_of
from qa_udfs.tables.scores import Scores


def choose_export(location: Location, format: str | None = None, overwrite: bool = False) -> Export:
    """The export for an OUTPUT. Without `format`, its extension or the export that is there decides, else Parquet."""
    if isinstance(location, CatalogName):
        if format not in (None, "delta"):
            raise InputError(f"{location} is a table in Spark's catalog; --format {format} needs a path")
        format = "catalog"
    by_extension = (
        name for name, each in EXPORT_FORMATS.items() if each.is_file and location.lower().endswith(f".{name}")
    )
    format = format or next(by_extension, None) or format_of_folder(location)
    if format is None or format == UNFINISHED:
        format = "parquet"
    export = export_class(format)(location, format, overwrite)
    export.check()
    return export


def refuse_nesting(output: Location, *others: Location) -> None:
    """Raise if `output` is, holds or lies inside any of `others`. Needs no Spark."""
    for other in others:
        refuse_overlap(output, other)
        if contains(other, output):
            raise OutputError(f"{output} lies inside {other}; choose another place")


def refuse_tables(output: Location, *tables: Dataset) -> None:
    """Like `refuse_nesting`, for score tables, whose files may be links into the output."""
    refuse_nesting(output, *(each.location for each in tables))
    refuse_overlap(output, *(file.location for each in tables for file in each.table_files))


def refuse_sources(export: Export, scores: Scores) -> None:
    """Raise if the output is taken, or is `scores` under another name, or would replace photos that were scored."""
    spark, location = scores.rows.sparkSession, export.location
    in_catalog = isinstance(location, CatalogName)
    for source in filter(None, (Location(scores.location), scores.origin)):
        if catalog.table_exists(spark, source) if isinstance(source, CatalogName) else in_catalog:
            catalog.refuse_same_table(spark, location, source)
    if in_catalog:
        export.check(spark)
        return
    if scores.origin:
        refuse_overlap(location, scores.origin)
    if EXPORT_FORMATS[export.format].is_file and location.is_file():
        refuse_user_file(location, origins_of(scores.rows, scores.location))
    # A list or a table of paths may name photos anywhere, and an earlier export may since have been scored.
    if export.check():
        refuse_replacing_images(location, scores.rows, parse_address(scores.address), is_small=scores.is_small)
