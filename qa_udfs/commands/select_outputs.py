"""Choose the outputs of `select`, and refuse those that cannot hold what is asked or would replace an input."""

from qa_udfs.console import warn_idle
from qa_udfs.curation.duplicates.threshold import DEFAULT_SIMILARITY
from qa_udfs.curation.exports.base import Export
from qa_udfs.curation.exports.destination import choose_export, refuse_nesting, refuse_tables
from qa_udfs.curation.exports.registry import EXPORT_FORMATS, SHARD_SIZE
from qa_udfs.curation.selection.options import Selection
from qa_udfs.errors import InputError
from qa_udfs.inputs.dataset import Dataset
from qa_udfs.storage.locations import Location
from qa_udfs.storage.overlap import refuse_overlap


def choose_exports(
    output: str | None, selection: Selection, tables: list[Dataset], files: list[str]
) -> tuple[Export | None, Export | None]:
    """The exports of the kept and of the dropped rows. Neither may replace the `tables` or `files` that are read."""
    cut, options = selection.cut, selection.export
    kept, dropped, saved = (each and Location.parse(each) for each in (output, options.dropped, selection.save_recipe))
    places = [each for each in (kept, dropped, saved) if each]
    for number, place in enumerate(places):
        refuse_tables(place, *tables)
        refuse_overlap(place, *files, *filter(None, [cut.decisions]))
        refuse_nesting(place, *places[number + 1 :])
        if selection.recipe_file and place is not saved:
            refuse_overlap(place, Location.parse(selection.recipe_file))
    format = options.format or ("folder" if options.link else None)
    target = choose_export(kept, format, options.overwrite) if kept else None
    rest = choose_export(dropped, None, options.overwrite) if dropped else None
    if rest and not EXPORT_FORMATS[rest.format].has_columns:
        raise InputError("--dropped needs a table or a CSV file, to hold the reasons")
    if target:
        refuse_options(selection, target.format)
        _warn_of_idle_options(selection, target.format)
    return target, rest


def refuse_options(selection: Selection, format: str) -> None:
    """Raise if an export in `format` cannot do what is asked."""
    options, kind = selection.export, EXPORT_FORMATS[format]
    if options.link and format != "folder":
        raise InputError("--link is for --format folder")
    if options.with_bytes and kind.is_file:
        raise InputError("--with-bytes needs a Parquet or Delta output")
    if options.resize and (kind.is_file or (kind.is_table and not options.with_bytes)):
        raise InputError("--resize needs an output that holds images: --format folder or webdataset, or --with-bytes")
    if selection.cut.split and format == "txt":
        raise InputError("a .txt list has no place for the splits of --split; write a .csv file")
    used = selection.cut.deciding_names | ({str(selection.cut.by).lower()} if kind.is_file else set())
    idle = [each.name for each in selection.cut.query if each.name.lower() not in used]
    if idle and format in ("folder", "txt") and not options.dropped:
        raise InputError(
            f"--query would do nothing, as --format {format} has no column `{idle[0]}`;"
            " rank by it with --top, or use it in --where"
        )


def _warn_of_idle_options(selection: Selection, format: str) -> None:
    """These are not refused like the others, because released versions took them and scripts must keep working."""
    cut, options = selection.cut, selection.export
    if options.with_bytes and not EXPORT_FORMATS[format].is_table:
        warn_idle("--with-bytes", f"--format {format} holds the images anyway")
    if options.shard_size != SHARD_SIZE and format != "webdataset":
        warn_idle("--shard-size", "it is for --format webdataset")
    if cut.similarity != DEFAULT_SIMILARITY and not (cut.finds_copies or cut.split):
        warn_idle("--similarity", "it is for --near-distinct, --not-like and --split")
    if "by" in selection.recipe and not (cut.top or options.dropped) and not EXPORT_FORMATS[format].is_file:
        warn_idle("--by", "it ranks for --top, and orders a list")
