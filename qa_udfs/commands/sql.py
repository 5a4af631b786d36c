"""`sql`: a query over the view `scores`."""

import csv
import io
import sys
from typing import Any

from pyspark.errors import ParseException
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from qa_udfs.console import say, show_table
from qa_udfs.errors import InputError
from qa_udfs.sources.source import REPEAT
from qa_udfs.spreadsheet import as_text
from qa_udfs.tables.columns import SOURCE
from qa_udfs.tables.scores import find_scores, open_scores

TABLE_ROWS = 1000


def sql(scores_location: str, query: str, format: str) -> None:
    if format != "table" and isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # programs read these, so no letter may become an escape
    with open_scores(find_scores(scores_location), strict=False) as scores:
        spark, query = scores.rows.sparkSession, query.strip().rstrip(";")
        bookkeeping = [name for name in (SOURCE, REPEAT) if name not in query]  # kept out of SELECT *
        scores.rows.drop(*bookkeeping).createOrReplaceTempView("scores")
        parser: Any = spark._jsparkSession.sessionState().sqlParser()
        try:
            plan = parser.parsePlan(query).toString()
        except ParseException as error:
            raise InputError(str(error).strip().split("\n")[0]) from error
        # The view leads straight to the table's files, so a statement that writes could destroy them.
        if not plan.lstrip("'").startswith(("Describe", "Explain", "Show")):
            try:
                parser.parseQuery(query)
            except ParseException as error:
                raise InputError("`sql` only reads: give a SELECT, DESCRIBE or EXPLAIN") from error
        {"table": _print_table, "csv": _print_csv, "json": _print_json, "jsonl": _print_json}[format](spark.sql(query))


def _print_table(result: DataFrame) -> None:
    rows = result.take(TABLE_ROWS + 1)
    show_table(result.columns, ([_plain(value) for value in row] for row in rows[:TABLE_ROWS]), number=".10g")
    if len(rows) > TABLE_ROWS:
        say(f"Only the first {TABLE_ROWS:,} rows are shown; --format csv or json gives them all.")


def _print_csv(result: DataFrame) -> None:
    csv.writer(sys.stdout, lineterminator="\n").writerow(map(as_text, result.columns))
    writer = csv.writer(sys.stdout, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    for row in result.toLocalIterator(prefetchPartitions=True):
        writer.writerow(as_text(value) if isinstance(value, str) else _plain(value) for value in row)


def _print_json(result: DataFrame) -> None:
    lines = result.select(F.to_json(F.struct("*"), {"ignoreNullFields": "false"}))
    for (line,) in lines.toLocalIterator(prefetchPartitions=True):
        print(line)


def _plain(value: Any) -> Any:
    return f"<{len(value):,} bytes>" if isinstance(value, bytes | bytearray) else value
