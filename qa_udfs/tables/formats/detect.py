"""Tell which format of table a folder holds."""

from qa_udfs.errors import OutputError
from qa_udfs.inputs.columnar.delta_log import is_delta
from qa_udfs.inputs.file_kinds import columnar_format
from qa_udfs.storage import files, outputs


def table_format(folder: str) -> str | None:
    """The format of the table in `folder`, or None if there is none yet. Raises if the folder holds anything else."""
    if files.info(folder).is_file:
        raise OutputError(f"{folder} is a file, and a table is a folder; choose another place")
    if is_delta(folder):
        return "delta" if any(name.endswith(".json") for name in files.names(f"{folder}/_delta_log")) else None
    visible = [name for name in outputs.entries(folder) if not _is_marker(name)]
    if others := [name for name in visible if columnar_format(name) != "parquet"]:
        raise OutputError(f"{folder} holds {others[0]}, so it is not a table of ours; choose another place")
    return "parquet" if visible else None


def _is_marker(name: str) -> bool:
    return name in ("_SUCCESS", "_metadata", "_common_metadata") or name.endswith(".crc") or name.startswith("._")
