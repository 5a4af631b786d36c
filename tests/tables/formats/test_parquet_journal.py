import itertools

import pytest

from qa_udfs.storage.locations import LocalPath, Location
from qa_udfs.tables.formats import parquet_journal
from qa_udfs.tables.formats.detect import table_format
from tests.photos import write_files


class Killed(BaseException):
    pass


def contents(table):
    return {path.name: path.read_bytes() for path in table.glob("*.parquet")}


@pytest.mark.parametrize("local", [True, False])
def test_a_commit_killed_at_any_step_doubles_nothing_and_is_finished_by_the_next_run(tmp_path, monkeypatch, local):
    monkeypatch.setattr(LocalPath, "is_local", local)

    def copy_then_delete(source, target):
        target.write(source.read())
        source.remove()

    def mortal(operation):
        def step(*arguments):
            if next(steps) == last:
                raise Killed
            operation(*arguments)

        return step

    monkeypatch.setattr(Location, "publish", mortal(Location.publish if local else copy_then_delete))
    monkeypatch.setattr(LocalPath, "remove", mortal(LocalPath.remove))
    before = {"a.parquet": b"a old", "b.r0123abcd.parquet": b"b old", "c.parquet": b"c old"}
    for last in itertools.count():
        steps, table = itertools.count(), tmp_path / str(last)
        write_files(table, before | {"home/a": b"a new", "home/b": b"b new"})
        at = Location.parse(table)
        staged = dict(zip((at / name for name in before), (at / "home/a", at / "home/b", None), strict=True))
        try:
            parquet_journal.replace_parts(at, at / "home", staged, lambda: None)
            break
        except Killed:
            begun, seen = (table / "home/journal").exists(), contents(table)
        if local or not any(data.startswith(b"qa-udfs") for data in seen.values()):  # which no reader accepts
            assert sorted(data[:1] for data in seen.values())[:2] == [b"a", b"b"]
        assert all(before[name] == data or data.startswith(b"qa-udfs") for name, data in seen.items() if name in before)
        parquet_journal.finish_commit(at, at / "home", lambda: None)
        assert sorted(contents(table).values()) == ([b"a new", b"b new"] if begun else list(before.values()))
    assert last > 8
    assert {parquet_journal.stable_name(name): data for name, data in contents(table).items()} == {
        "a": b"a new",
        "b": b"b new",
    }
    assert not set(contents(table)) & set(before)


def test_a_file_of_any_name_that_a_killed_commit_was_replacing_is_still_the_tables(tmp_path, monkeypatch):
    write_files(tmp_path, {"compacted.parquet": b"no footer", "_qa_udfs/new": b"new"})
    monkeypatch.setattr(parquet_journal, "finish_commit", lambda *_: None)
    staged = {Location.parse(tmp_path / "compacted.parquet"): Location.parse(tmp_path / "_qa_udfs/new")}
    parquet_journal.replace_parts(
        Location.parse(tmp_path), Location.parse(f"{tmp_path}/_qa_udfs"), staged, lambda: None
    )
    assert table_format(Location.parse(tmp_path)) == "parquet"
