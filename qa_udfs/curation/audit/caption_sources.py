"""Find the captions of each row: in a column, or in the text file beside its image. Where that is unclear, ask."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from qa_udfs.console import counted
from qa_udfs.curation.exports.fetching import ADDRESS_JSON, IF_GONE
from qa_udfs.curation.exports.samples import in_listing_order
from qa_udfs.curation.selection.reasons import cached
from qa_udfs.errors import InputError
from qa_udfs.imaging.status import Limits, PhotoError, Status
from qa_udfs.inputs.address import SOURCE, Address
from qa_udfs.inputs.attachments.samples import SampleFinder
from qa_udfs.inputs.reader import Reader
from qa_udfs.sources.steps.staging import spark_schema
from qa_udfs.spark.fields import col
from qa_udfs.storage.access import Access
from qa_udfs.tables.scores import Scores
from qa_udfs.text.decoding import decode_text, ranked_encodings

TEXTS = "_qa_udfs_captions"  # an array, since an image may have several
SIDECARS = ".txt"  # as the value of --caption-col
_NAMES = ("caption", "captions", "text", "txt", "prompt", "alt", "alt_text", "description", "sentence", "sentences")
_ENDINGS = ("txt", "caption", "caption.txt")
_TYPES = ("string", "array<string>")
_FAILURE = "_qa_udfs_failure"
_SCHEMA = pa.schema(dict.fromkeys((ADDRESS_JSON, TEXTS, _FAILURE), pa.string()))
_TRIED = 500  # the rows that show whether a table has caption files
_ROWS_A_TASK, _LONGEST = 5000, 2**16


@dataclass(frozen=True)
class Captions:
    summary: str  # a sentence on what is used
    rows: DataFrame | None = None  # the table's, with TEXTS
    column: str | None = None  # the table's, unless the captions are files
    warnings: tuple[str, ...] = ()


def find_captions(scores: Scores, named: str | None, count: int, cleanup: ExitStack) -> Captions:
    """`named` is the value of --caption-col, and `count` the number of rows."""
    if scores.has_rows_per_object:
        if named:
            raise InputError(f"--caption-col: the rows of {scores.location} are objects, and not whole images")
        return Captions("Captions: not judged, since the rows are objects.")
    if named and named.lower() == SIDECARS:
        return _of_files(scores, count, cleanup, is_asked=True)
    kinds = {each.name: each.dataType.simpleString() for each in scores.user_fields}
    found = [name for name, kind in kinds.items() if name.lower() in _NAMES and kind in _TYPES]
    if named and kinds.get((found := [scores.column(named, "--caption-col")])[0]) not in _TYPES:
        raise InputError(f"--caption-col: `{found[0]}` does not hold your text, or lists of it")
    if len(found) > 1:
        names = " and ".join(f"`{name}`" for name in found)
        raise InputError(
            f"the captions could be in {names}; choose with --caption-col, or skip them with --checks labels,topics"
        )
    if found:
        rows = scores.rows.withColumn(TEXTS, caption_texts(scores.rows, found[0]))
        return Captions(f"Captions: the column `{found[0]}`.", rows, found[0])
    if scores.classes or SOURCE not in scores.rows.columns:  # the text files of a detection set hold its boxes
        return Captions("Captions: none. The table has no caption column.")
    return _of_files(scores, count, cleanup, is_asked=False)


def caption_texts(rows: DataFrame, name: str) -> Column:
    return col(name) if rows.schema[name].dataType.simpleString() == _TYPES[1] else F.array(col(name).cast("string"))


def as_one_text(texts: Column) -> Column:
    return F.nullif(F.array_join(texts, "\n"), F.lit(""))


def _of_files(scores: Scores, count: int, cleanup: ExitStack, *, is_asked: bool) -> Captions:
    def read(share: float) -> tuple[DataFrame, int, tuple[str, ...]]:
        is_drawn = F.pmod(F.xxhash64(scores.address), F.lit(2**40)) < share * 2**40
        images = scores.rows.filter(scores.is_ok & is_drawn).select(scores.address.alias(ADDRESS_JSON))
        images = in_listing_order(images, 1 + int(share * count) // _ROWS_A_TASK)
        files = cached(images.mapInArrow(partial(_read, Access.current()), spark_schema(_SCHEMA)), cleanup)
        found, failed, cause = files.agg(F.count(TEXTS), F.count(_FAILURE), F.min(_FAILURE)).collect()[0]
        some = counted(failed, "image") if share >= 1 else "some images"
        return files, found, (f"no caption could be looked for beside {some} ({cause}); {IF_GONE}",) * bool(failed)

    share = 1 if is_asked else _TRIED / max(count, 1)
    files, found, warnings = read(share)
    if not found:
        if is_asked:
            raise InputError("; ".join((f"--caption-col {SIDECARS}: no image has such a file with words", *warnings)))
        return Captions("Captions: none, in a column or in text files beside the images.", warnings=warnings)
    if share < 1:
        files, _, warnings = read(1)
    rows = scores.rows.join(files, scores.address == F.col(ADDRESS_JSON), "left")
    return Captions(
        "Captions: the text file beside each image.", rows.withColumn(TEXTS, F.array(TEXTS)), None, warnings
    )


def _read(access: Access, batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """A row for each image that has a caption file, or beside which none could be looked for."""
    access.adopt()
    reader, previous = Reader(Limits()), None
    finder = SampleFinder(reader)
    for batch in batches:
        found = []
        for address in batch[0].to_pylist():
            if address == previous:  # a list may name an image in several rows
                continue
            try:
                sample = finder.find(Address.from_json(previous := address))
                files = {each.ending.lower(): each.address for each in sample.companions} if sample else {}
                file = next((files[each] for each in _ENDINGS if each in files), None)
                if file and (text := caption_of_file(reader.read_at(file) or b"")):
                    found.append({ADDRESS_JSON: address, TEXTS: text})
            except PhotoError as error:
                found.append({ADDRESS_JSON: address, _FAILURE: error.reason})
        yield pa.RecordBatch.from_pylist(found, _SCHEMA)


def caption_of_file(content: bytes) -> str | None:
    """None if it has no word, as with the number of a class or the coordinates of boxes."""
    encodings = ranked_encodings(content)
    try:
        text = decode_text(content, encodings[0]).strip()[:_LONGEST] if encodings else ""
    except InputError as error:
        raise PhotoError(Status.UNREADABLE, str(error)) from error
    return text if any(each.isalpha() and each != "e" for each in text) else None  # 1e-05 is a number
