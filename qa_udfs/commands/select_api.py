"""`qa_udfs.select`: the command `select` for a notebook."""

import os
from typing import Any

from qa_udfs.commands.notebook import given_scores
from qa_udfs.commands.select import apply_selection
from qa_udfs.commands.select_summary import Selected
from qa_udfs.curation.queries.parsing import IN_MEMORY
from qa_udfs.curation.selection.options import Selection
from qa_udfs.errors import InputError
from qa_udfs.spark.frames import Frame, as_spark
from qa_udfs.tables.scores import FRAME, Scores

_OF_AN_OUTPUT = ("format", "resize", "with_bytes", "link", "shard_size")


def select(
    scores: "str | os.PathLike[str] | Frame", output: str | os.PathLike[str] | None = None, **options: Any
) -> Selected:
    """Choose rows of `scores` as the command `select` does, and export them to `output` if it is given.

    `scores` is the location of a score table, or a Spark or pandas DataFrame with `path` and `status`. The work is done
    at once, in your active Spark session. The `options` are the command's, with underscores, such as
    `where="quality >= 45"`, `near_distinct=True`, `split=(80, 10, 10)`, `per=["label"]` or `recipe="clean.toml"`.
    `query` is anything that `match` takes, and `audit` may be the frame that `qa_udfs.audit` gives.

    The result prints as the command's summary. It has the DataFrames `kept` and `dropped`, the second with `reason`;
    `counts`, the number of rows that were `"kept"` and of those dropped for each reason; `clauses`, with the rows that
    `fail` and that `fail_alone` for each clause of `where`; `warnings`; and `recipe`, the options that were in effect.
    """
    audit = None
    if not isinstance(options.get("audit"), str | os.PathLike | None):
        audit = Scores(as_spark(options["audit"], "audit"), FRAME)
    selection = Selection.of(options | {"audit": IN_MEMORY} if audit else options)
    idle = [name for name in _OF_AN_OUTPUT if options.get(name)]
    if idle and output is None and not selection.save_recipe:
        raise InputError(f"{idle[0]} is for an export; give an output")
    with given_scores(scores) as source:
        target = None if output is None else os.fspath(output)
        return apply_selection(source, target, selection, lasts=True, audit=audit)
