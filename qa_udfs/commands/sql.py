"""`sql`: queries over the view `scores`, from the command line, a pipe or a prompt."""

import io
import re
import sys
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, suppress

from qa_udfs.console import say
from qa_udfs.curation.queries.columns import with_queries
from qa_udfs.curation.queries.parsing import Query, given_queries
from qa_udfs.curation.selection.clauses import names_in
from qa_udfs.errors import InputError, QaError
from qa_udfs.spark.failures import root_cause
from qa_udfs.spark.session import cancel_jobs
from qa_udfs.sql.runner import QueryRunner, statements
from qa_udfs.tables.scores import find_scores, open_scores, readable_columns

_LEAVING = ("exit", "quit", "\\q", ".quit", ".exit")


def sql(scores_location: str, statement: str | None, format: str, query: Sequence[str] = ()) -> None:
    if any(re.match(r"(?is)\s*(select|with)\s.*\bfrom\s+scores\b", each) for each in query):
        raise InputError("--query takes words or an image to match; give the SQL after SCORES, without --query")
    queries = given_queries(query)
    _refuse_unused(queries, statement or "")
    if format != "table" and isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # programs read these, so no letter may become an escape
    found = find_scores(scores_location)
    with open_scores(found, strict=False, light=statement is not None) as table, ExitStack() as cleanup:
        scores, warnings = with_queries(table, queries, cleanup)
        for warning in warnings:
            say(f"warning: {warning}")
        runner = QueryRunner(scores, format)
        if statement is not None:
            runner.run(statement)
        elif sys.stdin.isatty():
            from qa_udfs.sql.prompt import typed_entries

            _converse(runner, typed_entries(readable_columns(scores.rows)))
        else:
            _run_piped(runner)


def _refuse_unused(queries: Sequence[Query], statement: str) -> None:
    names = names_in(statement)
    may_use_all = "select" not in names or "*" in re.sub(r"\(\s*\*\s*\)", "", statement)
    if not may_use_all and (idle := [each.name for each in queries if each.name.lower() not in names]):
        raise InputError(f"--query adds the column `{idle[0]}`, which the SQL does not use")


def _run_piped(runner: QueryRunner) -> None:
    if isinstance(sys.stdin, io.TextIOWrapper):
        sys.stdin.reconfigure(encoding="utf-8-sig", errors="replace")
    mistakes = 0
    for query in statements(sys.stdin, runner.is_sql):
        if query.lower() in _LEAVING:
            break
        mistakes += not _attempt(runner, query)
    if mistakes:
        raise SystemExit(1)  # each has had its line


def _converse(runner: QueryRunner, entries: Iterable[str]) -> None:
    # Queries run beside the main thread. Ctrl-C there would cut an exchange with the JVM in half.
    with ThreadPoolExecutor(1) as pool:
        for entry in entries:
            for query in statements([entry], lambda _: True):
                if query.lower() in _LEAVING:
                    return
                runner.stop.clear()
                running = pool.submit(_attempt, runner, query)
                try:
                    wait([running])
                except KeyboardInterrupt:
                    runner.stop.set()
                    while not running.done():  # a query that is still being planned has no job to cancel yet
                        with suppress(KeyboardInterrupt):
                            cancel_jobs(runner.spark)
                            wait([running], timeout=0.2)
                    say("Interrupted.")
                    break
                running.result()


def _attempt(runner: QueryRunner, query: str) -> bool:
    """Run `query`. A mistake costs one line."""
    try:
        runner.run(query)
    except BrokenPipeError:
        raise
    except Exception as error:
        if not runner.stop.is_set():
            say(f"error: {error if isinstance(error, QaError) else root_cause(error)}")
        return False
    return True
