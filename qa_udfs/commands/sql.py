"""`sql`: queries over the view `scores`, from the command line, a pipe or a prompt."""

import io
import sys
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress

from qa_udfs.console import say
from qa_udfs.errors import QaError
from qa_udfs.spark.failures import root_cause
from qa_udfs.spark.session import cancel_jobs
from qa_udfs.sql.runner import QueryRunner, statements
from qa_udfs.tables.scores import find_scores, open_scores, readable_columns

_LEAVING = ("exit", "quit", "\\q", ".quit", ".exit")


def sql(scores_location: str, query: str | None, format: str) -> None:
    if format != "table" and isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # programs read these, so no letter may become an escape
    with open_scores(find_scores(scores_location), strict=False, light=query is not None) as scores:
        runner = QueryRunner(scores, format)
        if query is not None:
            runner.run(query)
        elif sys.stdin.isatty():
            from qa_udfs.sql.prompt import typed_entries

            _converse(runner, typed_entries(readable_columns(scores.rows)))
        else:
            _run_piped(runner)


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
