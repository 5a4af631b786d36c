"""Tell which format of table a folder holds, and which of its files are that table's own."""

import re

from qa_udfs.errors import OutputError
from qa_udfs.inputs.columnar.delta_log import has_commit, logged_files
from qa_udfs.inputs.columnar.table_files import read_footers
from qa_udfs.inputs.file_kinds import FileKind, columnar_format
from qa_udfs.inputs.folder.listing import Entry
from qa_udfs.inputs.folder.skipping import DELTA_LOG
from qa_udfs.storage.locations import Location
from qa_udfs.storage.ownership import (
    WORK_FOLDER,
    Ownership,
    OwnFiles,
    StoredFile,
    entries,
    folder_ownership,
    stored_files,
)
from qa_udfs.tables.formats.parquet_journal import parts_in_journal

UNFINISHED = "unfinished Delta"  # data files, and a log without a commit
_UUID = r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}"
_PART = re.compile(rf"part-(\d{{5,}}-{_UUID}|\d{{19}}-[0-9a-f]{{8}})[-.\w]*\.parquet")  # as Spark or a run names it
_MARKER = re.compile(r"_SUCCESS|_(common_)?metadata|_(started|committed)_\w+|\..+\.crc")
# Of a Delta table: its log, deletion vectors, and the empty folders that VACUUM leaves.
_UNLOGGED = re.compile(rf"(?s){DELTA_LOG}/.*|(\w+/)?deletion_vector_{_UUID}\.bin|(_change_data/|[^/]+=[^/]*/)+")
_CHECKSUM = re.compile(r"(^|/)\.([^/]+)\.crc$")  # Hadoop keeps one beside each local file


def table_format(folder: Location) -> str | None:
    """The format of the table in `folder`, or None if there is none yet. Raises if the folder holds anything else.

    Only a Delta table may share its folder, since only its log tells its files from others.
    """
    if folder.is_file():
        raise OutputError(f"{folder} is a file, and a table is a folder; choose another place")
    names = entries(folder)
    if DELTA_LOG in names and has_commit(folder):
        return "delta"
    parts = _parquet_parts(folder, names)
    if others := [name for name in names if name not in parts and name != DELTA_LOG and not _MARKER.fullmatch(name)]:
        raise OutputError(f"{folder} holds {others[0]}, so it is not a table of ours; choose another place")
    if DELTA_LOG in names and (parts or any(each.size for each in stored_files(folder / DELTA_LOG))):
        return UNFINISHED
    return "parquet" if parts else None


def table_files(folder: Location, format: str | None) -> OwnFiles:
    """The files of the table in `folder`, whose `table_format` is given."""
    if format is None:
        return lambda file: _is_in_log(file) and not file.size
    if format != "delta":
        parts = _parquet_parts(folder, entries(folder))
        return lambda file: file.name in parts or bool(_MARKER.fullmatch(file.name)) or _is_in_log(file)
    logged = logged_files(folder)

    def is_own(file: StoredFile) -> bool:
        name = _CHECKSUM.sub(r"\1\2", file.name)
        # A write that failed leaves parts which the log never names.
        return name in logged or bool(_UNLOGGED.fullmatch(name) or _PART.fullmatch(name))

    return is_own


def output_ownership(folder: Location, earlier: str | None, format: str, is_own: OwnFiles | None = None) -> Ownership:
    """What a result in `format` replaces of an `earlier` one, which needs `is_own` unless it is a table."""
    if earlier == format == "delta":
        return Ownership([], [])  # its transaction deletes nothing
    found = folder_ownership(folder, is_own or table_files(folder, earlier))
    others = [name for name in found.foreign if not _MARKER.fullmatch(name)]
    if others and format == "parquet":
        raise OutputError(
            f"{folder} holds {others[0]}, which we did not write and which readers would take for part of a Parquet"
            " table; move it away, or choose another place"
        )
    return found._replace(foreign=others)


def _is_in_log(file: StoredFile) -> bool:
    return file.name.startswith(f"{DELTA_LOG}/")


def _parquet_parts(folder: Location, names: list[str]) -> set[str]:
    """The files of one Parquet table: those that are named as parts, and any others with the same columns."""
    parts = [name for name in names if _PART.fullmatch(name)]
    others = [name for name in names if columnar_format(name) == "parquet" and not _PART.fullmatch(name)]
    if not others:
        return set(parts)
    sampled = [*parts[:1], *others]
    footers = read_footers([Entry(FileKind.TABLE, folder / name) for name in sampled])
    columns = set(footers[0].schema.names)
    alike = (name for name, each in zip(sampled, footers, strict=True) if columns and set(each.schema.names) == columns)
    return {*parts, *alike, *parts_in_journal(folder / WORK_FOLDER).intersection(others)}
