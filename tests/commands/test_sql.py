import io
import json
import os
import signal
import threading
import time

import pandas as pd
import pytest

from qa_udfs.cli import run
from qa_udfs.sql import prompt


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    path = tmp_path_factory.mktemp("sql") / "scores.parquet"
    pd.DataFrame({"path": list("abc"), "status": ["ok", "ok", "corrupt"], "signature": b"1234"}).to_parquet(path)
    return path


def test_it_prints_tables_and_json_lines_and_only_reads(cli, refused, table):
    query = "SELECT status, count(*) AS n, NULL AS nothing FROM scores GROUP BY status ORDER BY n;"
    assert cli("sql", table, query).out.split() == ["status", "n", "nothing", "corrupt", "1", "ok", "2"]
    second = cli("sql", table, query, "--format", "json").out.splitlines()[1]
    assert json.loads(second) == {"status": "ok", "n": 2, "nothing": None}
    assert "only reads" in refused("sql", table, "INSERT OVERWRITE scores SELECT * FROM scores LIMIT 0")
    assert "qualty" in refused("sql", table, "SELECT qualty FROM scores")
    assert "Syntax error" in refused("sql", table, "SELEC 1")


def test_piped_queries_go_on_after_a_mistake_and_the_signature_shows_only_when_named(spark, table, monkeypatch, capsys):
    queries = "SELECT * FROM scores LIMIT 1;\nSELECT nope\nFROM scores;\nSELECT Signature FROM scores LIMIT 1\n"
    monkeypatch.setattr("sys.stdin", io.StringIO(queries))
    with pytest.raises(SystemExit, match="1"):
        run(["sql", str(table), "--format", "csv"])
    result = capsys.readouterr()
    assert result.out.splitlines() == ["path,status", '"a","ok"', "Signature", '"<4 bytes>"']
    assert [("nope" in line) for line in result.err.splitlines()] == [True]


def test_the_prompt_outlives_mistakes_and_ctrl_c(cli, spark, table, monkeypatch):
    tracker = spark.sparkContext.statusTracker()

    def interrupt():
        for _ in range(600):
            if tracker.getActiveJobsIds():
                break
            time.sleep(0.1)
        os.kill(os.getpid(), signal.SIGINT)

    def entries(columns):
        assert columns == ["path", "status"]
        yield from ("SELEC 1", "SELECT raise_error('on purpose') FROM scores", "")
        threading.Thread(target=interrupt).start()
        yield "SELECT max(hash(id)) FROM range(1000000000000000); SELECT 'skipped'"
        yield from ("SELECT count(*) AS n FROM scores", "exit", "SELECT 'too late'")

    monkeypatch.setattr("sys.stdin.isatty", lambda: True)
    monkeypatch.setattr(prompt, "typed_entries", entries)
    result = cli("sql", table)
    assert result.out.split() == ["n", "3"]
    first, second, third = result.err.splitlines()
    assert ("Syntax error" in first, "on purpose" in second, third) == (True, True, "Interrupted.")
