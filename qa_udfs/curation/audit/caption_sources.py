"""Find the captions of each row: in a column, or in the text file beside its image. Where that is unclear, ask."""

from contextlib import ExitStack
from dataclasses import dataclass

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from qa_udfs.console import counted
from qa_udfs.curation.exports.fetching import ADDRESS_JSON, IF_GONE, SAMPLE, SAMPLE_ERROR
from qa_udfs.curation.exports.samples import search_samples
from qa_udfs.curation.selection.reasons import cached
from qa_udfs.errors import InputError
from qa_udfs.imaging.status import PhotoError, Status
from qa_udfs.inputs.address import SOURCE
from qa_udfs.inputs.attachments.samples import ImageSample
from qa_udfs.inputs.reader import Reader
from qa_udfs.spark.fields import col
from qa_udfs.tables.scores import Scores
from qa_udfs.text.decoding import decode_text, ranked_encodings

TEXTS = "_qa_udfs_captions"  # an array, since an image may have several
SIDECARS = ".txt"  # as the value of --caption-col
_NAMES = ("caption", "captions", "text", "txt", "prompt", "alt", "alt_text", "description", "sentence", "sentences")
_ENDINGS = ("txt", "caption", "caption.txt")
_TYPES = ("string", "array<string>")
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
    found = caption_columns(scores)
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


def caption_columns(scores: Scores) -> list[str]:
    """Those whose names and types are a caption's."""
    return [f.name for f in scores.user_fields if f.name.lower() in _NAMES and f.dataType.simpleString() in _TYPES]


def caption_texts(rows: DataFrame, name: str) -> Column:
    return col(name) if rows.schema[name].dataType.simpleString() == _TYPES[1] else F.array(col(name).cast("string"))


def as_one_text(texts: Column) -> Column:
    return F.nullif(F.array_join(texts, "\n"), F.lit(""))


def _of_files(scores: Scores, count: int, cleanup: ExitStack, *, is_asked: bool) -> Captions:
    def read(share: float) -> tuple[DataFrame, int, tuple[str, ...]]:
        is_drawn = F.pmod(F.xxhash64(scores.address), F.lit(2**40)) < share * 2**40
        images = scores.rows.filter(scores.is_ok & is_drawn).select(scores.address.alias(ADDRESS_JSON))
        files = cached(search_samples(images, 1 + int(share * count) // _ROWS_A_TASK, _read_caption), cleanup)
        found, failed, cause = files.agg(F.count(SAMPLE), F.count(SAMPLE_ERROR), F.min(SAMPLE_ERROR)).collect()[0]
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
        "Captions: the text file beside each image.", rows.withColumn(TEXTS, F.array(SAMPLE)), None, warnings
    )


def _read_caption(sample: ImageSample, reader: Reader) -> str | None:
    files = {each.ending.lower(): each.address for each in sample.companions}
    file = next((files[each] for each in _ENDINGS if each in files), None)
    return caption_of_file(reader.read_at(file) or b"") if file else None


def caption_of_file(content: bytes) -> str | None:
    """None if it has no word, as with the number of a class or the coordinates of boxes."""
    encodings = ranked_encodings(content)
    try:
        text = decode_text(content, encodings[0]).strip()[:_LONGEST] if encodings else ""
    except InputError as error:
        raise PhotoError(Status.UNREADABLE, str(error)) from error
    return text if any(each.isalpha() and each != "e" for each in text) else None  # 1e-05 is a number
