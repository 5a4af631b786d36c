"""The frames that the public functions take: Spark's, and pandas' in their place."""

import os
from typing import TYPE_CHECKING, TypeAlias

import pyarrow as pa
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession

from qa_udfs.errors import InputError
from qa_udfs.inputs.columnar.schemas import concat_batches, unique_names
from qa_udfs.spark.compat import from_arrow

if TYPE_CHECKING:
    import pandas as pd

Frame: TypeAlias = "DataFrame | pd.DataFrame"


def as_spark(frame: Frame, argument: str = "df") -> DataFrame:
    """`frame` as a Spark DataFrame. A pandas frame is sent to the active session. Errors call it `argument`."""
    if _is_frame_of(frame, "pyspark.sql"):  # on Spark 3.5, Connect's class is no subclass of DataFrame
        return frame
    if _is_frame_of(frame, "pyspark.pandas"):
        return frame.to_spark()  # type: ignore[operator]
    if not is_pandas(frame):
        kind = type(frame)
        name = f"{kind.__module__.partition('.')[0]}.{kind.__name__}".removeprefix("builtins.")
        hint = "; read a table with spark.read.parquet" if isinstance(frame, str | os.PathLike) else ""
        raise InputError(f"{argument} must be a Spark or pandas DataFrame, not {name}{hint}")
    try:
        spark = SparkSession.active()
    except PySparkException:
        raise InputError(
            f"{argument} is a pandas frame, and no Spark session is running to take it;"
            " start one with SparkSession.builder.getOrCreate()"
        ) from None
    return from_arrow(spark, pandas_to_arrow(frame, argument))


def is_pandas(value: object) -> bool:
    return _is_frame_of(value, "pandas")


def pandas_to_arrow(frame: "pd.DataFrame", argument: str) -> pa.Table:
    """`frame` in types that Spark has. A named index becomes a column, and a `Path` becomes text."""
    if named := [name for name in frame.index.names if name is not None and name not in frame.columns]:
        frame = frame.reset_index(named)
    if frame.columns.empty:
        raise InputError(f"{argument} has no columns")
    names, arrays = unique_names(map(str, frame.columns)), []
    for name, (_, values) in zip(names, frame.items(), strict=True):
        if values.dtype == object:
            values = [os.fspath(each) if isinstance(each, os.PathLike) else each for each in values]
        try:
            array = pa.array(values, from_pandas=True)
        except (pa.ArrowException, OverflowError) as error:
            kinds = " and ".join(sorted({type(each).__name__ for each in values} - {"NoneType"}))
            raise InputError(
                f"the column {name!r} of {argument} holds {kinds} values, which Spark cannot store in one column;"
                " convert it or drop it. An image must be a path or encoded bytes"
            ) from error
        arrays.append(array)
    table = pa.table(arrays, names)
    return concat_batches(table.to_batches() or [pa.RecordBatch.from_pylist([], table.schema)])


def _is_frame_of(value: object, package: str) -> bool:
    """This imports nothing, since pandas is slow to load."""
    return any(each.__name__ == "DataFrame" and each.__module__.startswith(package) for each in type(value).__mro__)
