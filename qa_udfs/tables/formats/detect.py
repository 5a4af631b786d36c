"""Tell which format of table a folder holds."""

from qa_udfs.errors import OutputError
from qa_udfs.inputs.detect import is_delta
from qa_udfs.inputs.file_kinds import FileKind, kind_by_name
from qa_udfs.storage import files, outputs


def table_format(folder: str) -> str | None:
    """ "delta" or "parquet"; None if there is nothing yet. Raises if `folder` holds anything else."""
    if files.info(folder).is_file:
        raise OutputError(f"{folder} is a file, and a table is a folder; choose another place")
    if is_delta(folder):
        return "delta" if any(name.endswith(".json") for name in files.names(f"{folder}/_delta_log")) else None
    visible = [name for name in outputs.entries(folder) if not _is_marker(name)]
    if strangers := [name for name in visible if kind_by_name(name) is not FileKind.TABLE]:
        raise OutputError(f"{folder} holds {strangers[0]}, so it is not a table of ours; choose another place")
    return "parquet" if visible else None


def _is_marker(name: str) -> bool:
    return name in ("_SUCCESS", "_metadata", "_common_metadata") or name.endswith(".crc") or name.startswith("._")
