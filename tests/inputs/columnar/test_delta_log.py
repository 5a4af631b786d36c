import json

import pyarrow as pa
from deltalake import DeltaTable, write_deltalake

from qa_udfs.inputs.columnar.delta_log import compacted_files, log_metadata
from qa_udfs.storage.locations import Location


def test_a_file_counts_as_compacted_until_a_row_that_may_be_its_own_changes(tmp_path):
    def append(part, number):
        before = set(DeltaTable(tmp_path).file_uris()) if number else set()
        write_deltalake(tmp_path, pa.table({"part": [part], "n": [number]}), mode="append", partition_by="part")
        return set(DeltaTable(tmp_path).file_uris()) - before

    a, b = append("a", 0) | append("a", 1), append("b", 2) | append("b", 3)
    assert compacted_files(Location.parse(tmp_path)) == set()
    DeltaTable(tmp_path).optimize.compact([("part", "=", "a")])
    DeltaTable(tmp_path).optimize.compact([("part", "=", "b")])
    assert compacted_files(Location.parse(tmp_path)) == a | b
    a |= append("a", 4)
    DeltaTable(tmp_path).optimize.compact([("part", "=", "a")])
    DeltaTable(tmp_path).update({"n": "30"}, predicate="n = 3")
    assert compacted_files(Location.parse(tmp_path)) >= a
    assert not compacted_files(Location.parse(tmp_path)) & b


def test_a_file_with_deleted_rows_does_not_count(tmp_path):
    removed = [{"path": "a%20b"}, {"path": "c", "deletionVector": {"cardinality": 1}}]
    actions = [
        *({"remove": each | {"dataChange": False}} for each in removed),
        {"add": {"path": "d", "dataChange": False}},
    ]
    (tmp_path / "_delta_log").mkdir()
    (tmp_path / f"_delta_log/{7:020}.json").write_text("\n".join(map(json.dumps, actions)))
    assert compacted_files(Location.parse(tmp_path)) == {f"{tmp_path}/a b"}


def test_the_schema_is_found_in_a_checkpoint_once_the_commits_have_expired(tmp_path):
    write_deltalake(tmp_path, pa.table({"a": [1]}))
    write_deltalake(tmp_path, pa.table({"a": [1], "b": [2]}), mode="append", schema_mode="merge")
    write_deltalake(tmp_path, pa.table({"a": [1], "b": [2]}), mode="append")
    schema = log_metadata(Location.parse(tmp_path))["schemaString"]
    assert [each["name"] for each in json.loads(schema)["fields"]] == ["a", "b"]
    DeltaTable(tmp_path).create_checkpoint()
    for version in range(2):
        (tmp_path / f"_delta_log/{version:020}.json").unlink()
    assert log_metadata(Location.parse(tmp_path))["schemaString"] == schema
