"""Keep an output from replacing the images that it is made from, by whatever path the input reaches them."""

from collections.abc import Iterator

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from qa_udfs.errors import OutputError
from qa_udfs.inputs.address import Address
from qa_udfs.inputs.lists.resolving import PathResolver
from qa_udfs.storage.access import Access
from qa_udfs.storage.locations import containment_test


def refuse_replacing_images(output: str, rows: DataFrame, address: Column) -> None:
    """Raise if any row's image lies in `output`. Only the file system can resolve links, so the executors ask it."""
    access = Access.current()

    def find(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        access.adopt()
        is_inside = containment_test(output)
        found = next(filter(is_inside, _locations(batches)), None)
        yield pa.record_batch({"location": pa.array([found] if found else [], pa.string())})

    # A table's value that has a field for a path may name a file in place of holding its bytes.
    named = F.when(F.size(address["column"]) == 3, F.col("path").cast("string"))
    places = rows.select(address["file"], address["row"].isNotNull(), named).toDF("file", "in_table", "named")
    if found := places.filter("file IS NOT NULL").mapInArrow(find, "location string").collect():
        raise OutputError(f"{output} holds images of the input, such as {min(found)[0]}; choose another place")


def _locations(batches: Iterator[pa.RecordBatch]) -> Iterator[str]:
    resolver, previous = PathResolver(), None
    for batch in batches:
        for file, in_table, named in zip(*(column.to_pylist() for column in batch.columns), strict=True):
            location = Address(file, row=0 if in_table else None).location
            if location != previous:
                yield (previous := location)
            if named:
                yield resolver.resolve(named, location)
