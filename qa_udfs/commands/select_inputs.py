"""Find and open the tables that a cut reads: its own, those of --not-like, and that of --audit."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace

from qa_udfs.curation.duplicates.in_memory import load_kernels
from qa_udfs.curation.selection.cut import Cut
from qa_udfs.curation.small_tables import in_one_task
from qa_udfs.inputs.dataset import Dataset
from qa_udfs.spark.session import spark_session
from qa_udfs.spark.workers import starting_worker
from qa_udfs.tables.scores import Scores, find_scores, open_scores


class CutInputs:
    """They are checked before Spark starts. `tables` are those that have a location, and `files` are a DataFrame's."""

    def __init__(self, source: str | Scores, cut: Cut, audit: Scores | None = None) -> None:
        """`audit` stands in for the table that the cut names."""
        self._source, self._cut = find_scores(source) if isinstance(source, str) else source, cut
        self._others = [*map(find_scores, cut.not_like)]
        self._audit = find_scores(cut.audit) if cut.audit and not audit else audit
        self.tables = [each for each in (self._source, *self._others, self._audit) if isinstance(each, Dataset)]
        self.files = self._source.rows.inputFiles() if isinstance(self._source, Scores) else []

    @contextmanager
    def opened(self, written: Iterable[str] = ()) -> Iterator[tuple[Scores, list[Scores], Scores | None]]:
        """The table to cut, the others and the audit, in a session that can also write the formats `written`."""
        source, cut, formats = self._source, self._cut, {*written, *(each.format for each in self.tables)}
        with ExitStack() as stack:
            if isinstance(source, Scores):
                stack.enter_context(spark_session())
            else:
                needs = {"delta": "delta" in formats, "catalog": "catalog" in formats}
                source = stack.enter_context(open_scores(source, **needs, light=not cut.not_like))
            is_small = source.is_small and not cut.not_like  # the other table may be large
            with in_one_task(replace(source, is_small=is_small, object_rows=cut.object_rows)) as scores:
                if is_small and (cut.near_distinct or cut.split):
                    stack.enter_context(starting_worker(scores.rows.sparkSession, load_kernels))
                others, audit = [*map(scores.open_other, self._others)], self._audit
                yield scores, others, scores.open_other(audit, strict=False) if isinstance(audit, Dataset) else audit
