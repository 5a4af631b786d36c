"""Cut text into SQL statements, run each over the view `scores`, and print its result."""

import csv
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from itertools import takewhile
from threading import Event
from typing import Any

from pyspark.errors import ParseException
from pyspark.sql import DataFrame, Row
from pyspark.sql import functions as F

from qa_udfs.console import say, show_table
from qa_udfs.errors import InputError
from qa_udfs.scoring.small import SMALL
from qa_udfs.spark.compat import only_reads
from qa_udfs.spark.small import small_column
from qa_udfs.tables.scores import Scores, internal_columns, readable_columns
from qa_udfs.tables.sql_mistakes import plain_mistakes
from qa_udfs.text.cells import with_guard

TABLE_ROWS = 1000
_COMMENT = r"--[^\n]*|/\*.*?(?:\*/|\Z)"
# A semicolon, or something in which a semicolon ends nothing. An open quote runs to the end of the text.
_TOKEN = re.compile(
    rf""";|{_COMMENT}|\b[rR]'[^']*'?|\b[rR]"[^"]*"?|'(?:\\.|[^'\\])*'?|"(?:\\.|[^"\\])*"?|`[^`]*`?""", re.DOTALL
)


class QueryRunner:
    def __init__(self, scores: Scores, format: str) -> None:
        self.spark = scores.rows.sparkSession
        self.stop = Event()  # set from another thread to end the printing
        self._rows = scores.rows
        self._print = {"table": self._print_table, "csv": self._print_csv}.get(format, self._print_json)

    def run(self, query: str) -> None:
        query = query.strip().rstrip(";")
        with plain_mistakes(query, readable_columns(self._rows)):
            # The view leads straight to the table's files, so a statement that writes could destroy them.
            if not only_reads(self.spark, query):
                raise InputError("`sql` only reads: give a SELECT, DESCRIBE or EXPLAIN")
            words = set(re.findall(r"\w+", query.lower()))
            unasked = [name for name in internal_columns(self._rows.schema) if name not in words]  # not in SELECT *
            small = small_column(self._rows) if SMALL in words else {}
            rows = self._rows.withColumns(small) if small else self._rows
            rows.drop(*unasked).createOrReplaceTempView("scores")
            result = self.spark.sql(query)
        self._print(result)
        sys.stdout.flush()

    def is_sql(self, text: str) -> bool:
        try:
            only_reads(self.spark, text)
        except ParseException:
            return False
        return True

    def _print_table(self, result: DataFrame) -> None:
        rows = result.take(TABLE_ROWS + 1)
        if not self.stop.is_set():
            show_table(result.columns, ([_plain(value) for value in row] for row in rows[:TABLE_ROWS]), number=".10g")
            if len(rows) > TABLE_ROWS:
                say(f"Only the first {TABLE_ROWS:,} rows are shown; --format csv or json gives them all.")

    def _print_csv(self, result: DataFrame) -> None:
        csv.writer(sys.stdout, lineterminator="\n").writerow(map(with_guard, result.columns))
        writer = csv.writer(sys.stdout, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
        for row in self._stream(result):
            writer.writerow(with_guard(value) if isinstance(value, str) else _plain(value) for value in row)

    def _print_json(self, result: DataFrame) -> None:
        for (line,) in self._stream(result.select(F.to_json(F.struct("*"), {"ignoreNullFields": "false"}))):
            print(line)

    def _stream(self, result: DataFrame) -> Iterator[Row]:
        return takewhile(lambda _: not self.stop.is_set(), result.toLocalIterator(prefetchPartitions=True))


def _plain(value: Any) -> Any:
    return f"<{len(value):,} bytes>" if isinstance(value, bytes | bytearray) else value


def statements(lines: Iterable[str], is_sql: Callable[[str], bool]) -> Iterator[str]:
    """Each statement as soon as its semicolon is read. Text without any is one statement, or else one a line."""
    pending, has_semicolons = "", False
    for line in lines:
        pending += line
        while ";" in line and (end := _first_end(pending)):
            statement, pending, has_semicolons = pending[: end - 1], pending[end:], True
            if not _is_blank(statement):
                yield statement.strip()
    if not _is_blank(pending):
        pieces = [pending] if has_semicolons or is_sql(pending) else pending.splitlines()
        yield from (piece.strip() for piece in pieces if not _is_blank(piece))


def _first_end(text: str) -> int | None:
    return next((token.end() for token in _TOKEN.finditer(text) if token[0] == ";"), None)


def _is_blank(text: str) -> bool:
    return not re.sub(_COMMENT, "", text, flags=re.DOTALL).strip()
