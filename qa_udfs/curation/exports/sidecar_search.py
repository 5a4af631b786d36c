"""Find the sidecars of an export's images before its tasks start, so that each folder and zip is listed only once."""

from collections.abc import Iterator
from functools import partial

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from qa_udfs.curation.exports.base import ExportRequest
from qa_udfs.curation.exports.fetching import ADDRESS_JSON, SAMPLE, SAMPLE_ERROR, task_count
from qa_udfs.imaging.status import Limits, PhotoError
from qa_udfs.inputs.address import Address
from qa_udfs.inputs.attachments.samples import SampleFinder
from qa_udfs.inputs.reader import Reader
from qa_udfs.sources.source import is_whole_file, parse_address
from qa_udfs.storage.access import Access

_SCHEMA = pa.schema(dict.fromkeys((ADDRESS_JSON, SAMPLE, SAMPLE_ERROR), pa.string()))


def with_samples(rows: DataFrame, request: ExportRequest) -> DataFrame:
    """Add SAMPLE and SAMPLE_ERROR to `rows`, which are the request's and have ADDRESS_JSON.

    Both are null for an image that has no other files, and for one in a tar, whose address tells where they are.
    """
    at = parse_address(ADDRESS_JSON)
    images = request.rows.select(request.scores.address.alias(ADDRESS_JSON))
    images = images.filter(at["file"].isNotNull() & (is_whole_file(at) | at["packed"].isNotNull()))
    container = F.when(is_whole_file(at), F.regexp_replace(at["file"], "[^/]*$", "")).otherwise(at["file"])
    images = (
        images.coalesce(1) if request.scores.is_small else images.repartition(max(task_count(request), 1), container)
    )
    found = images.sortWithinPartitions(container, at["file"], ADDRESS_JSON).mapInArrow(
        partial(_search, Access.current()), ", ".join(f"{name} string" for name in _SCHEMA.names)
    )
    return rows.join(found, ADDRESS_JSON, "left")


def _search(access: Access, batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    access.adopt()
    finder, previous = SampleFinder(Reader(Limits())), None
    for batch in batches:
        found = []
        for address in batch[0].to_pylist():
            if address == previous:  # a list may name an image in several rows
                continue
            try:
                sample = finder.find(Address.from_json(previous := address))
            except PhotoError as error:
                found.append({ADDRESS_JSON: address, SAMPLE_ERROR: error.reason})
                continue
            if sample and (sample.companions or sample.views or sample.is_companion):
                found.append({ADDRESS_JSON: address, SAMPLE: sample.to_json()})
        yield pa.RecordBatch.from_pylist(found, _SCHEMA)
