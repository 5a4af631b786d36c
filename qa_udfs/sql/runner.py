"""Run a query over the view `scores`, and print its result."""

import csv
import re
import sys
from collections.abc import Iterator
from itertools import takewhile
from threading import Event
from typing import Any

from pyspark.errors import ParseException
from pyspark.sql import DataFrame, Row
from pyspark.sql import functions as F

from qa_udfs.console import say, show_table
from qa_udfs.errors import InputError
from qa_udfs.spark.compat import only_reads
from qa_udfs.spreadsheet import as_text
from qa_udfs.tables.scores import Scores, internal_columns, readable_columns
from qa_udfs.tables.sql_mistakes import plain_mistakes

TABLE_ROWS = 1000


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
            self._rows.drop(*unasked).createOrReplaceTempView("scores")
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
        csv.writer(sys.stdout, lineterminator="\n").writerow(map(as_text, result.columns))
        writer = csv.writer(sys.stdout, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
        for row in self._stream(result):
            writer.writerow(as_text(value) if isinstance(value, str) else _plain(value) for value in row)

    def _print_json(self, result: DataFrame) -> None:
        for (line,) in self._stream(result.select(F.to_json(F.struct("*"), {"ignoreNullFields": "false"}))):
            print(line)

    def _stream(self, result: DataFrame) -> Iterator[Row]:
        return takewhile(lambda _: not self.stop.is_set(), result.toLocalIterator(prefetchPartitions=True))


def _plain(value: Any) -> Any:
    return f"<{len(value):,} bytes>" if isinstance(value, bytes | bytearray) else value
