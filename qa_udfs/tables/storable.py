"""The type under which a table can keep an input's column."""

from pyspark.sql import types as T

from qa_udfs.spark.fields import storable_name

_WHOLE_NUMBERS = ("tinyint", "smallint", "int", "bigint")
_NOT_IN_DELTA = ("DayTimeIntervalType", "YearMonthIntervalType", "TimeType")


def storable_type(kind: T.DataType, *, delta: bool) -> T.DataType:
    """`kind` with nulls allowed at every depth, and with text for what the format lacks. Spark can cast to it."""
    if isinstance(kind, T.ArrayType):
        return T.ArrayType(storable_type(kind.elementType, delta=delta))
    if isinstance(kind, T.MapType):
        return T.MapType(storable_type(kind.keyType, delta=delta), storable_type(kind.valueType, delta=delta))
    if isinstance(kind, T.StructType):
        stored = T.StructType()
        for each in kind:
            name = storable_name(each.name, delta=delta)
            while name.lower() in map(str.lower, stored.names):
                name += "_"
            stored.add(name, storable_type(each.dataType, delta=delta))
        return stored
    lacking = isinstance(kind, T.NullType) or (delta and type(kind).__name__ in _NOT_IN_DELTA)
    return T.StringType() if lacking else kind


def widens(narrow: T.DataType, wide: T.DataType) -> bool:
    """Whether a cast from `narrow` to `wide` keeps every value."""
    a, b = narrow.simpleString(), wide.simpleString()
    if a in _WHOLE_NUMBERS and b in _WHOLE_NUMBERS:
        return _WHOLE_NUMBERS.index(a) <= _WHOLE_NUMBERS.index(b)
    if b == "double" and a in ("float", *_WHOLE_NUMBERS[:-1]):
        return True
    return a == b or (b == "string" and isinstance(narrow, T.NumericType | T.BooleanType | T.DateType))
