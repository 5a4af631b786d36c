"""Write a row's new class and split into the sidecars and the lines of metadata that state the old ones."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
from pyspark.sql import functions as F

from qa_udfs.curation.exports.base import ExportRequest
from qa_udfs.curation.exports.fetching import SPLIT, ExportRow, Fetcher, Rewritten
from qa_udfs.errors import InputError
from qa_udfs.inputs.attachments.samples import Companion
from qa_udfs.sources.source import DERIVED_FROM
from qa_udfs.sources.steps.staging import to_dataframe
from qa_udfs.spark.compat import to_arrow
from qa_udfs.tables.scores import LABEL_NAMES

Record = dict[str, Any]


@dataclass(frozen=True)
class NewValues:
    classes: Mapping[str, str]  # by `path`
    labels: Mapping[str, Record]  # by the same, the values of the label columns, whose names are in lower case
    is_split: bool
    has_split: bool  # whether sidecars state a split that is out of date

    @classmethod
    def of(cls, request: ExportRequest) -> "NewValues":
        rows, labels = request.rows, {}
        names = [name for name in request.scores.rows.columns if name.lower() in LABEL_NAMES]
        if names and request.new_classes:
            paths = to_dataframe(rows.sparkSession, pa.table({"path": list(request.new_classes)}), None)
            changed = rows.join(paths, "path", "semi").select("path", *(F.col(n).alias(n.lower()) for n in names))
            labels = {each.pop("path"): each for each in to_arrow(changed).to_pylist()}
        is_stated = any(f.name.lower() == "split" and DERIVED_FROM in f.metadata for f in request.scores.rows.schema)
        return cls(dict(request.new_classes), labels, request.is_split, request.is_split and is_stated)

    def changes(self, record: Record, path: str, split: str | None) -> Record:
        """The fields of an image's `record` that are out of date, with their new values."""
        new = {**self.labels.get(path, {}), **({"split": split} if self.is_split else {})}
        return {key: new[key.lower()] for key, old in record.items() if new.get(key.lower(), old) != old}

    def new_fetcher(self, make: Callable[[], Fetcher]) -> Fetcher:
        fetcher = make()
        if self.classes or self.has_split:
            fetcher.restate, fetcher.rewrites = self._restated, True
        return fetcher

    def _restated(self, row: ExportRow, sidecar: Companion, data: bytes) -> bytes:
        if sidecar.ending == "cls" and (name := self.classes.get(row["path"])):
            if not name.isdecimal():
                raise InputError(
                    f"{sidecar.name} holds the number of a class, so {row['path']} cannot be given {name!r}"
                )
            return Rewritten(name.encode())
        try:
            old = json.loads(data) if sidecar.ending == "json" else None
        except (ValueError, RecursionError):
            return data
        changes = self.changes(old, row["path"], row[SPLIT]) if isinstance(old, dict) else {}
        return Rewritten(json.dumps(old | changes, ensure_ascii=False).encode()) if old and changes else data
