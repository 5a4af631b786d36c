"""`show`: any rows as a grid of captioned thumbnails, for a notebook."""

import base64
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from importlib.resources import files
from numbers import Integral
from typing import Any, NamedTuple

from jinja2 import Environment, StrictUndefined
from pyspark.sql import DataFrame
from pyspark.sql import types as T

from qa_udfs.console import printable
from qa_udfs.errors import InputError
from qa_udfs.imaging.status import Status
from qa_udfs.inputs.columnar.schemas import unique_names
from qa_udfs.inputs.dataset import InputOptions
from qa_udfs.inputs.detect import detect_input
from qa_udfs.report.gallery import LONGEST_TEXT
from qa_udfs.report.row_images import Record, RowImages
from qa_udfs.scoring.registry import METHODS
from qa_udfs.scoring.workload import THUMBNAIL
from qa_udfs.sources.steps.staging import spark_schema
from qa_udfs.spark.fields import col, made_by
from qa_udfs.spark.frames import Frame, as_spark, is_pandas, pandas_to_arrow
from qa_udfs.spark.image_choice import named_field
from qa_udfs.storage.locations import Location
from qa_udfs.tables.scores import LABEL_NAMES, internal_columns, open_scores

MOST_TILES = 1000  # the thumbnails share one budget of bytes, and more would each be too coarse to judge
# Rows with at most this many other columns came from a query that chose them, so all are captions.
_FEW_COLUMNS = 6
_USUAL_CAPTIONS = (*METHODS, *LABEL_NAMES, *"fault qa_fault small classes split reason failed group keep".split())
_LONGEST_VALUE = 80


class Tile(NamedTuple):
    path: str
    thumbnail: bytes | None  # WebP
    problem: str | None  # why there is no thumbnail
    captions: dict[str, str]

    @property
    def name(self) -> str:
        """The file's name and its folder, which is often its class."""
        return "/".join(self.path.split("/")[-2:])


@dataclass(frozen=True, repr=False)
class Grid:
    tiles: list[Tile]
    has_more: bool  # whether the limit left rows out

    def __repr__(self) -> str:
        return f"<a grid of {len(self.tiles):,} images; a notebook shows it, and `.html` is its HTML>"

    @property
    def html(self) -> str:
        """HTML that has no script and loads nothing."""
        environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
        environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
        html = environment.from_string((files(__package__) / "grid.html").read_text("utf-8")).render(grid=self)
        return html.encode("ascii", "xmlcharrefreplace").decode()  # so that it needs no declared encoding

    def _repr_html_(self) -> str:
        return self.html


def show(
    rows: "Frame | str | os.PathLike[str]",
    columns: str | Iterable[str] | None = None,
    *,
    limit: int = 48,
    image_col: str | None = None,
) -> Grid:
    """Return the images of the first `limit` rows, in their order, as a captioned grid that a notebook displays.

    `rows` is a Spark or pandas DataFrame, or the location of a table or a list. It needs only `path`, or a column of
    images as `score` takes them, which `image_col` may name. A pandas frame starts no Spark.
    `columns` names the captions, in a list or separated by commas. They default to the scores, `fault`, the label, the
    split and what `select` and `duplicates` say of a row, or to all columns if there are only a few.
    An image that cannot be read, or has changed since it was scored, gets a tile that says so.
    The result's `html` is self-contained, so it can be saved as a file.
    """
    if not isinstance(limit, Integral) or not 1 <= limit <= MOST_TILES:
        raise InputError(f"limit must be a whole number from 1 to {MOST_TILES:,}, not {limit!r}")
    limit = int(limit)
    if isinstance(rows, str | os.PathLike):
        dataset = detect_input(Location.parse(rows), InputOptions())
        if dataset.format == "folder":
            raise InputError(f"{dataset.location} is a folder of images, not a table; score it, and show the scores")
        with open_scores(dataset, strict=False, light=True) as scores:
            return _of_frame(scores.rows, columns, limit, image_col, dataset.location)
    if not is_pandas(rows):
        return _of_frame(as_spark(rows, "rows"), columns, limit, image_col)
    table = pandas_to_arrow(rows.head(limit + 1), "rows")
    images = RowImages(schema := spark_schema(table.schema), image_col)
    return _grid(table.to_pylist(), images, _caption_columns(schema, columns, images), limit)


def _of_frame(
    rows: DataFrame, columns: str | Iterable[str] | None, limit: int, image_col: str | None, table: str | None = None
) -> Grid:
    if rows.isStreaming:
        raise InputError("rows is a stream, which has no first rows; show the table that it writes")
    rows = rows.toDF(*names) if (names := unique_names(rows.columns)) != rows.columns else rows  # as after a join
    images = RowImages(rows.schema, image_col, rows, table)
    captions = _caption_columns(rows.schema, columns, images)
    first = rows.select(*map(col, dict.fromkeys([*images.columns, *captions]))).take(limit + 1)
    return _grid([row.asDict(recursive=True) for row in first], images, captions, limit)


def _grid(records: list[Record], images: RowImages, captions: list[str], limit: int) -> Grid:
    shown = records[:limit]
    tiles = [
        Tile(
            _text(images.name_of(record), LONGEST_TEXT, keep_end=True),
            made.get(THUMBNAIL) and bytes(made[THUMBNAIL]),
            None if made.get("status") == Status.OK else _text(f"{made['status']}: {made['error']}", LONGEST_TEXT),
            {printable(name): _text(record[name]) for name in captions if record[name] is not None},
        )
        for record, made in zip(shown, images.thumbnails(shown), strict=True)
    ]
    return Grid(tiles, len(records) > limit)


def _caption_columns(schema: T.StructType, columns: str | Iterable[str] | None, images: RowImages) -> list[str]:
    if columns is not None:
        if isinstance(columns, str):
            columns = [columns] if columns in schema.names else filter(None, map(str.strip, columns.split(",")))
        return [named_field(schema, name, "columns").name for name in columns]
    hidden = {*internal_columns(schema), *images.columns}
    others = [f for f in schema if f.name not in hidden and not re.search("binary|array<(float|double)", _type(f))]
    if len(others) <= _FEW_COLUMNS:
        return [each.name for each in others]
    return [f.name for f in others if f.name.lower() in _USUAL_CAPTIONS or "fingerprint" in (made_by(f) or {})]


def _type(field: T.StructField) -> str:
    return field.dataType.simpleString()


def _text(value: Any, longest: int = _LONGEST_VALUE, *, keep_end: bool = False) -> str:
    if isinstance(value, float):
        text = f"{value:,.1f}" if abs(value) >= 10 else f"{value:.3g}"
    elif isinstance(value, bytes | bytearray):
        text = f"{len(value):,} bytes"
    else:
        text = ", ".join(map(_text, value[:longest])) if isinstance(value, list) else str(value)
    if len(text) > longest:
        text = f"…{text[-longest:]}" if keep_end else f"{text[:longest]}…"
    return printable(text)
