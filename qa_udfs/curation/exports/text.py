"""The rows' paths, one a line."""

from pyspark.sql import functions as F

from qa_udfs.curation.exports.base import ExportRequest
from qa_udfs.curation.exports.single_file import SingleFileExport, in_order, join_parts, path_is_key
from qa_udfs.errors import OutputError
from qa_udfs.inputs.address import SOURCE
from qa_udfs.storage import files
from qa_udfs.storage.locations import for_spark


class TextExport(SingleFileExport):
    """Where the paths are only keys, OUTPUT.sources says where each photo is, so that the list is a valid input."""

    def write(self, request: ExportRequest) -> None:
        rows, beside = request.rows, f"{self.location}.sources"
        broken, has_keys = rows.agg(
            F.min(F.when(F.col("path").rlike(r"[\r\n]"), F.col("path"))), F.max(path_is_key(rows))
        ).collect()[0]
        if broken:
            raise OutputError(f"{broken!r} holds a line break, so a text list would garble it; write CSV instead")
        lines = {self.location: F.col("path").cast("string")}
        if has_keys:
            lines = {beside: F.to_json(F.struct("path", SOURCE)), **lines}
        with self.staging() as staged:
            for number, line in enumerate(lines.values()):
                in_order(request).select(line).write.text(for_spark(f"{staged}/{number}"))
                join_parts(files.part_files(f"{staged}/{number}"), f"{staged}/whole-{number}")
            if files.info(beside).is_file:
                files.remove(beside)
            for number, target in enumerate(lines):
                files.publish(f"{staged}/whole-{number}", target)
