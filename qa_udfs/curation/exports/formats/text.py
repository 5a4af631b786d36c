"""The rows' paths, one a line."""

from pyspark.sql import functions as F

from qa_udfs.curation.exports.base import ExportRequest
from qa_udfs.curation.exports.formats.single_file import ADDRESSES, SingleFileExport, in_order, join_parts, path_is_key
from qa_udfs.errors import OutputError
from qa_udfs.inputs.address import SOURCE
from qa_udfs.storage import files
from qa_udfs.storage.locations import for_spark
from qa_udfs.storage.outputs import Staged
from qa_udfs.storage.replacement import Replacement


class TextExport(SingleFileExport):
    """Where the paths are only keys, OUTPUT.sources says where each photo is, so that the list is a valid input."""

    def stage(self, request: ExportRequest, replacement: Replacement) -> Staged:
        rows, target = request.rows, self.staged_file(replacement)
        broken, has_keys = rows.agg(
            F.min(F.when(F.col("path").rlike(r"[\r\n]"), F.col("path"))), F.max(path_is_key(rows))
        ).collect()[0]
        if broken:
            raise OutputError(f"{broken!r} holds a line break, so a text list would garble it; write CSV instead")
        lines = {target: F.col("path").cast("string")}
        if has_keys:
            lines[target + ADDRESSES] = F.to_json(F.struct("path", SOURCE))
        counts = []
        for number, (file, line) in enumerate(lines.items()):
            parts = f"{replacement.scratch}/{number}"
            in_order(request).select(line).write.text(for_spark(parts))
            counts.append(join_parts(files.part_files(parts), file))
        return Staged(min(counts))
