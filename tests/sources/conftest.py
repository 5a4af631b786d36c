from typing import NamedTuple

import pytest
from pyspark.sql import functions as F

from qa_udfs.imaging.status import Limits, PhotoError
from qa_udfs.inputs.dataset import InputOptions
from qa_udfs.inputs.detect import detect_input
from qa_udfs.inputs.reader import Reader
from qa_udfs.sources.source import ADDRESS, USER_COLUMNS, Source, open_source
from qa_udfs.spark import compat
from qa_udfs.storage.locations import Location
from tests.photos import jpeg

NUMBER_OF = {jpeg(number): number for number in range(10)}


class Opened(NamedTuple):
    source: Source
    rows: list[dict]

    def columns(self, *names):
        return sorted((tuple(row[name] for name in names) for row in self.rows), key=repr)


@pytest.fixture
def opened(spark, tmp_path):
    """Rows with `name`, their path below tmp_path, and `photo`, which says which jpeg() they hold, or their status."""

    def photo(reader, address, numbers):
        try:
            data = reader.read(address)
        except PhotoError as error:
            return error.status.value
        return numbers[data] if data else None

    def open_input(name, work=None, numbers=NUMBER_OF, **options):
        source = open_source(spark, detect_input(Location.parse(tmp_path / name), InputOptions(**options)), work=work)
        scope = source.key_scope(F.col(ADDRESS)["file"]) if source.key_scope else F.lit("")
        frame = source.frame.withColumns({"scope": scope, ADDRESS: F.to_json(ADDRESS)})
        reader = Reader(Limits())
        rows = [
            {
                **(row.get(USER_COLUMNS) or dict.fromkeys(source.user_schema.names)),
                "name": row["path"].removeprefix(f"{tmp_path}/"),
                "photo": photo(reader, row[ADDRESS], numbers),
                "scope": row["scope"],
                "address": row[ADDRESS],
            }
            for row in compat.to_arrow(frame).to_pylist()
        ]
        assert source.row_count in (None, len(rows))
        return Opened(source, rows)

    return open_input
