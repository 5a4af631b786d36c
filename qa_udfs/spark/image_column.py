"""Find the column of a DataFrame that holds its images."""

from pyspark.sql import types as T

from qa_udfs.errors import InputError
from qa_udfs.inputs.lists.resolving import PATH_NAMES
from qa_udfs.scoring.workload import SIGNATURE
from qa_udfs.spark.fields import made_by


def find_image_column(schema: T.StructType, name: str | None, *, option: str = "--image-col") -> T.StructField:
    """The column `name`, or the only one that holds images: bytes if any does, or else paths."""
    with_bytes = [each for each in schema if _holds_bytes(each.dataType) and not is_signature(each)]
    texts = [each for each in schema if isinstance(each.dataType, T.StringType)]
    if name:
        found = named_field(schema, name, option)
        if found not in with_bytes + texts:
            raise InputError(f"the column {name!r} is {found.dataType.simpleString()}, not image bytes or paths")
        return found
    candidates = with_bytes or [each for each in texts if each.name.lower() in PATH_NAMES] or texts
    if len(candidates) == 1:
        return candidates[0]
    if not candidates:
        raise InputError(f"no column holds image bytes or paths for {option}; there are {', '.join(schema.names)}")
    names = ", ".join(each.name for each in candidates)
    raise InputError(f"several columns could hold the images ({names}); choose one with {option}")


def is_signature(field: T.StructField) -> bool:
    """Ours is binary, and never the image."""
    return (made_by(field) or {}).get("role") == SIGNATURE


def _holds_bytes(kind: T.DataType) -> bool:
    if isinstance(kind, T.StructType) and "bytes" in kind.names:
        kind = kind["bytes"].dataType
    return isinstance(kind, T.BinaryType)


def named_field(schema: T.StructType, name: str, option: str) -> T.StructField:
    for each in sorted(schema, key=lambda each: each.name != name):
        if each.name.lower() == name.lower():
            return each
    raise InputError(f"{option}: there is no column {name!r}; there are {', '.join(schema.names)}")
