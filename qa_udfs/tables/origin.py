"""What a score table records of the input that it was read from, so that no output replaces a file of it."""

from pyspark.sql import DataFrame

from qa_udfs.inputs.dataset import READING
from qa_udfs.storage.locations import CatalogName, Location
from qa_udfs.storage.ownership import stored_files
from qa_udfs.storage.user_files import Origin
from qa_udfs.tables.columns import table_record

_UNKNOWN_TIME = 2**63  # later than any file's, so that every list counts as read


def origins_of(rows: DataFrame, location: str) -> list[Origin]:
    """The input of the table at `location`, if it records one that has files."""
    record, table = table_record(rows.schema), Location(location)
    if not record.get("input") or isinstance(origin := Location(record["input"]), CatalogName):
        return []
    read_at, reading = None, record.get(READING, {})
    if "image_col" in record:
        is_folder = not isinstance(table, CatalogName) and table.is_folder()
        read_at = max((each.modified for each in stored_files(table)), default=0) if is_folder else _UNKNOWN_TIME
    return [Origin(origin, read_at, bool(reading.get("layouts")), reading.get("shared_files", ()))]
