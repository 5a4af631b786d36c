"""Write a row's new class and split into the sidecars that state the old ones."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from qa_udfs.curation.exports.base import ExportRequest
from qa_udfs.curation.exports.fetching import SPLIT, ExportRow, Fetcher, Rewritten
from qa_udfs.errors import InputError
from qa_udfs.inputs.attachments.samples import Companion
from qa_udfs.sources.source import DERIVED_FROM
from qa_udfs.tables.scores import LABEL_NAMES


@dataclass(frozen=True)
class NewValues:
    classes: Mapping[str, str]  # by `path`
    has_split: bool  # whether JSON sidecars state the split, and it was assigned anew

    @classmethod
    def of(cls, request: ExportRequest) -> "NewValues | None":
        """None if no sidecar can be out of date."""
        fields = request.scores.rows.schema
        is_stated = any(each.name.lower() == "split" and DERIVED_FROM in each.metadata for each in fields)
        values = cls(dict(request.new_classes), request.is_split and is_stated)
        return values if values.classes or values.has_split else None

    def new_fetcher(self, make: Callable[[], Fetcher]) -> Fetcher:
        fetcher = make()
        fetcher.restate, fetcher.rewrites = self.restated, True
        return fetcher

    def restated(self, row: ExportRow, sidecar: Companion, data: bytes) -> bytes:
        name = self.classes.get(row["path"])
        if sidecar.ending == "cls" and name is not None:
            return Rewritten(str(_like(0, name, sidecar, row)).encode())
        if sidecar.ending != "json" or (name is None and not self.has_split):
            return data
        try:
            old = json.loads(data)
        except (ValueError, RecursionError):
            return data
        keys = {key.lower(): key for key in old} if isinstance(old, dict) else {}
        new: dict[str, object] = {keys["split"]: row[SPLIT]} if self.has_split and "split" in keys else {}
        if name is not None and (key := next(filter(None, map(keys.get, LABEL_NAMES)), None)):
            new[key] = _like(old[key], name, sidecar, row)
        is_changed = any(old[key] != value for key, value in new.items())
        return Rewritten(json.dumps(old | new, ensure_ascii=False).encode()) if is_changed else data


def _like(old: object, name: str, sidecar: Companion, row: ExportRow) -> str | int:
    """The class as a number, if the `old` one is."""
    if isinstance(old, int) and not name.isdecimal():
        raise InputError(
            f"{sidecar.name} numbers the class of {row['path']}, so its decision must too; {name!r} is no number"
        )
    return int(name) if isinstance(old, int) else name
