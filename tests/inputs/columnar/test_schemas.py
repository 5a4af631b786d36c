import datetime as dt
import uuid
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest

from qa_udfs.inputs.columnar.schemas import concat_batches, unique_names

NOON = dt.datetime(2024, 1, 1, 12)
MAP = pa.map_(pa.string(), pa.uint8())


@pytest.mark.parametrize(
    ("files", "kind", "values"),
    [
        ([pa.array([dt.time(1, 2)], pa.time64("ns"))], "string", ["01:02:00"]),
        ([pa.array([5], pa.duration("s"))], "int64", [5]),
        ([pa.array(np.float16([1.5]))], "float", [1.5]),
        ([pa.array([uuid.UUID(int=1).bytes], pa.uuid())], "string", [str(uuid.UUID(int=1))]),
        ([pa.array([Decimal(7)], pa.decimal256(50))], "string", ["7"]),
        ([pa.array(["a"]).dictionary_encode(), pa.array(["b"], pa.large_string()), [None]], "string", ["a", "b", None]),
        ([pa.array([2**64 - 1], pa.uint64()), [-1]], "decimal128(20, 0)", [2**64 - 1, -1]),
        ([pa.array([1], pa.int8()), [2**40], [0.5]], "double", [1, 2**40, 0.5]),
        ([[1], ["a"], [[2]], [True]], "string", ["1", "a", "[2]", "true"]),
        ([[NOON.date()], pa.array([NOON], pa.timestamp("ns"))], "timestamp[us]", [NOON.replace(hour=0), NOON]),
        (
            [pa.array([1999], pa.timestamp("ns", "Asia/Tokyo"))],
            "timestamp[us, tz=UTC]",
            [dt.datetime.fromtimestamp(1e-6, dt.UTC)],
        ),
        ([[[]], pa.array([[9], None, [1]], pa.list_(pa.uint8(), 1))[1:]], "list<item: int16>", [[], None, [1]]),
        (
            [[{"a": 1}, None], [{"b": None}]],
            "struct<a: int64, b: string>",
            [{"a": 1, "b": None}, None, {"a": None, "b": None}],
        ),
        ([pa.array([[("x", 9)], None, [("k", 1)]], MAP)[1:]], "map<string, int16>", [None, [("k", 1)]]),
    ],
)
def test_columns_come_to_one_type_with_their_values(files, kind, values):
    column = concat_batches([pa.record_batch({"x": each}) for each in files])["x"]
    column.validate(full=True)
    assert (str(column.type), column.to_pylist()) == (kind, values)


def test_names_that_spark_would_confuse_are_numbered():
    assert unique_names(["a", "A", "a_2", "", "a"]) == ["a", "A_3", "a_2", "column_4", "a_4"]
