"""The step `--leave`: keep the rows of some splits as they are."""

from collections.abc import Sequence

from pyspark.sql import Column

from qa_udfs.errors import InputError
from qa_udfs.inputs.splits import split_kind, split_of_folder
from qa_udfs.labels.reader import examples
from qa_udfs.spark.fields import col
from qa_udfs.tables.scores import Scores

HELD_OUT = ("val", "test")
_MOST_SPLITS = 10_000


def kind_of_split(name: str) -> str:
    """`train`, `val` or `test` for any spelling of those, such as `Validation` or `val2017`, and else the name."""
    return split_kind(split_of_folder(name) or name.lower())


def is_left(scores: Scores, wanted: Sequence[str]) -> Column:
    """Whether a row is in one of the `wanted` splits. `val,test` also suits a table that has only one of the two."""
    if not (name := scores.find("split")):
        raise InputError(f"--leave: {scores.location} has no splits")
    split = col(name).cast("string")
    present = sorted(each for (each,) in scores.rows.select(split).distinct().head(_MOST_SPLITS) if each)
    found = {word: [each for each in present if _means(word, each)] for word in wanted}
    for word, splits in found.items():
        if not splits and not (kind_of_split(word) in HELD_OUT and any(found.values())):
            raise InputError(f"--leave: there is no split {word!r}; there are {examples(present, 8) or 'none'}")
    return split.isin([each for splits in found.values() for each in splits])


def _means(word: str, split: str) -> bool:
    """`val` means `valid` and `val2017`, while `val2017` does not mean `val2014`."""
    return word.lower() == split.lower() or split_kind(word.lower()) == kind_of_split(split)
