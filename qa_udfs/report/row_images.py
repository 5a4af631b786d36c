"""The thumbnails of a few rows of any frame: from the bytes that they hold, their addresses, or only their paths."""

from collections import defaultdict
from contextlib import ExitStack, closing, suppress
from typing import Any

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from qa_udfs.errors import InputError
from qa_udfs.imaging.status import Status
from qa_udfs.inputs.address import SOURCE, Address
from qa_udfs.inputs.dataset import InputOptions
from qa_udfs.inputs.detect import detect_input
from qa_udfs.inputs.lists.locating import PathLocator
from qa_udfs.report.gallery import thumbnail_workload, thumbnails
from qa_udfs.scoring.computed import Row
from qa_udfs.scoring.parent import Analyser, Item
from qa_udfs.scoring.workload import CONTENT, Workload
from qa_udfs.sources.source import ADDRESS, open_source
from qa_udfs.spark.compat import is_connect
from qa_udfs.spark.image_choice import ImageColumn, frame_image_column
from qa_udfs.spark.udfs import image_items
from qa_udfs.storage.locations import Location
from qa_udfs.tables.columns import table_record
from qa_udfs.tables.scores import Scores, internal_columns

Record = dict[str, Any]
_KEEP_SOURCE = f"keep the column {SOURCE}, which says where each image lies"


class RowImages:
    """Bytes are decoded here, and addresses on the executors if there is a Spark `frame`. Both in a child process."""

    def __init__(
        self, schema: T.StructType, image_col: str | None, frame: DataFrame | None = None, table: str | None = None
    ) -> None:
        """`table` is the location of the rows, from which their relative paths start."""
        self._frame, self._table, self._image = frame, table, _image_column(schema, image_col)
        self._record = table_record(schema) if self._image.name == "path" else {}
        # The address and the hash are of the image that was scored, and `image_col` may name another.
        is_scored = not image_col or self._image.name == "path"
        described = ("path", *((SOURCE, "sha256") if is_scored else ()))
        self._described = [name for name in described if name in schema.names]
        self.columns = [self._image.name, *self._described]

    def name_of(self, record: Record) -> str:
        value = record[self._image.name]
        own = value.get(self._image.path_field) if isinstance(value, dict) else value
        return own if isinstance(own, str) else str(record.get("path") or "")

    def thumbnails(self, records: list[Record]) -> list[Row]:
        """For each record its THUMBNAIL, or else the `status` and `error` that say why it has none."""
        if not records:
            return []
        workload = thumbnail_workload(len(records))
        with ExitStack() as cleanup:
            items, frame = self._items(records, cleanup)
            addresses = sorted({item.address for item in items if item.address})
            made: dict[Item, Row] = {}
            if frame is not None and addresses:
                found = thumbnails(Scores(frame, "rows"), workload, addresses)
                made = {Item(address=address): row for address, row in found.items()}
        made |= _decode_here([item for item in dict.fromkeys(items) if item not in made], workload)
        return [self._checked(made[item], record) for item, record in zip(items, records, strict=True)]

    def _items(self, records: list[Record], cleanup: ExitStack) -> tuple[list[Item], DataFrame | None]:
        """What to decode for each record, and a frame whose rows have those addresses."""
        values, frame = [record[self._image.name] for record in records], self._frame
        if self._image.holds != "paths":
            fields = [*self._image.fields]
            images = pd.DataFrame([each or {} for each in values], None, fields, object) if fields else None
            return image_items(pd.Series(values, dtype=object) if images is None else images), frame
        if SOURCE in self._described:
            return [Item(address=record[SOURCE]) for record in records], frame
        if "image_col" in self._record and frame is not None:
            return self._look_up(values, frame, cleanup)
        locator = PathLocator(self._table)
        return [Item(address=locator.locate(path, self._table).to_json()) for path in values], frame

    def _look_up(self, keys: list[str], frame: DataFrame, cleanup: ExitStack) -> tuple[list[Item], DataFrame]:
        """The paths of a list or a table are its keys, and only the input that was scored knows their images."""
        if is_connect(frame.sparkSession):
            raise InputError(f"these rows were scored from {self._record['input']}; {_KEEP_SOURCE}")
        dataset = detect_input(Location(self._record["input"]), InputOptions())
        source = open_source(frame.sparkSession, dataset, stored=frame.schema, cleanup=cleanup)
        path = F.col("path").alias("path", metadata=frame.schema["path"].metadata)
        located = source.frame.filter(F.col("path").isin(keys)).select(path, F.to_json(ADDRESS).alias(SOURCE))
        addresses = defaultdict(set)
        for key, address in located.collect():
            addresses[key].add(address)

        def item(key: str) -> Item:
            if len(found := addresses[key]) == 1:
                return Item(address=min(found))
            reason = f"several images have this path; {_KEEP_SOURCE}" if found else "it has left the input"
            return Item(address=Address().failed((Status.UNREADABLE, reason)).to_json())

        return list(map(item, keys)), located

    def _checked(self, made: Row, record: Record) -> Row:
        scored = record["sha256"] if "sha256" in self._described else None
        if scored and made.get("sha256") not in (None, scored):
            return {"status": "changed", "error": "this is no longer the image that was scored; run `score` again"}
        if scored and SOURCE in self._described and made["status"] == Status.UNREADABLE and not made.get("sha256"):
            return made | {"error": f"{made['error']}; if the images have moved, run `score --moved`"}
        return made


def _image_column(schema: T.StructType, image_col: str | None) -> ImageColumn:
    """The one that the user names, or the bytes that the rows hold, or else their paths."""
    hidden = {*internal_columns(schema), "signature"} - {image_col}
    usable = T.StructType([each for each in schema if each.name not in hidden])
    if image_col or "path" not in schema.names:
        return frame_image_column(usable, image_col)
    if SOURCE not in schema.names or CONTENT in schema.names:
        with suppress(InputError):
            if (image := frame_image_column(usable, None)).holds == "bytes":
                return image
    return frame_image_column(usable, "path")


def _decode_here(items: list[Item], workload: Workload) -> dict[Item, Row]:
    with closing(Analyser(workload)) as analyser:
        return dict(zip(items, (row for rows in analyser.analyse(items) for row in rows), strict=True))
