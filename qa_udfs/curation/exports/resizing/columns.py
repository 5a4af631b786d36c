"""The columns of a table's rows in a resized export."""

import json
import re
from contextlib import closing

from pyspark.sql import DataFrame
from pyspark.sql import types as T

from qa_udfs.curation.exports.base import ExportRequest
from qa_udfs.curation.exports.records import as_json, photo_column
from qa_udfs.curation.exports.resizing.fetcher import FOR_COLUMNS, Resizing, following
from qa_udfs.curation.exports.resizing.geometry import Geometry
from qa_udfs.errors import InputError
from qa_udfs.scoring.parent import Child
from qa_udfs.sources.source import DERIVED_FROM
from qa_udfs.spark.fields import made_by

_SIDES = ("width", "height")
_NOT_IN_JSON = re.compile(r"map<(?!string)|interval|variant|void")
_SAMPLED_ROWS, _FEWEST_ROWS = 500, 20
# Tools give coordinates in percent or in thousandths of the sides too. Those come close to this, and never pass it.
_GRIDS = (100, 1000)


def plan_for(request: ExportRequest) -> Resizing:
    """Raises InputError if the columns show at once that they cannot follow."""
    assert request.resize
    scores = request.scores
    plan = Resizing(request.resize, frozenset(request.rows.columns) - {*_SIDES, *_user_columns(request.rows)})
    numbers = [each.name for each in scores.user_fields if isinstance(each.dataType, T.NumericType)]
    if len(numbers) >= 4 and scores.object_rows is not False:
        doubtful = [name for name in scores.found_object_rows.doubtful if name in numbers]
        if len(doubtful) >= 4:
            raise InputError(
                f"the columns {', '.join(doubtful[:6])} cannot follow --resize if they are coordinates; give them names"
                " such as xmin, ymin, xmax and ymax, or add --no-object-rows if they are not"
            )
    _check_units(request.rows, plan)
    return plan


def followed_columns(rows: DataFrame) -> list[str]:
    """Those that may have to change: the image's sides, and the user's own."""
    names = [*(each for each in _SIDES if each in rows.columns), *_user_columns(rows)]
    return [name for name in dict.fromkeys(names) if not _NOT_IN_JSON.search(rows.schema[name].dataType.simpleString())]


def _user_columns(rows: DataFrame) -> list[str]:
    own = (
        each for each in rows.schema if made_by(each) is None and each.metadata.get(DERIVED_FROM) in (None, "record")
    )
    names = [each.name for each in own if each.name not in ("path", "status")]
    has_bytes = any("binary" in rows.schema[name].dataType.simpleString() for name in names)
    photo = photo_column(rows) if has_bytes else None
    return [name for name in names if name != photo]


def _check_units(rows: DataFrame, plan: Resizing) -> None:
    """Try some of the rows. One alone cannot show that its coordinates are in percent."""
    names = [name for name in followed_columns(rows) if "binary" not in rows.schema[name].dataType.simpleString()]
    if not set(_SIDES) < set(names) or not set(names) - {*_SIDES, "split", "key", "label"}:
        return
    sample = rows.select("path", *_SIDES, as_json(rows, {name: name for name in names})).head(_SAMPLED_ROWS)
    found, changed = list[Geometry](), set[str]()
    with closing(Child()) as child:
        for path, width, height, text in (each for each in sample if each[1] and each[2]):
            values, image = json.loads(text), Geometry((width, height), plan.short_side)
            with following(f"a column of {path}", FOR_COLUMNS):
                changed.update(plan.record(values, image, child))
            found += [image] * bool(image.largest)
    for grid in _GRIDS:
        large = [each for each in found if min(each.size) > 1.5 * grid]
        if len(large) >= _FEWEST_ROWS and 0.8 * grid < max(each.largest for each in found) <= grid:
            raise InputError(
                f"the units of {', '.join(sorted(changed - {*_SIDES}))} are unclear: no coordinate is over {grid}, in"
                " much larger images; give them in pixels or from 0 to 1, or export without --resize"
            )
