"""Iceberg as INPUT, OUTPUT and SCORES."""

import json

from qa_udfs import score_image
from qa_udfs.sources.catalog import read_catalog_table
from qa_udfs.storage.locations import Location
from qa_udfs.tables.columns import table_record
from tests.photos import jpeg


def test_an_iceberg_table_is_scored_into_another_rerun_and_upgraded(spark, cli, iceberg, tmp_path):
    def write(rows):
        frame = spark.createDataFrame(rows, "id int, content binary, kind string").coalesce(1)
        frame.writeTo(f"{iceberg}.raw").using("iceberg").createOrReplace()

    def scores():
        rows = read_catalog_table(spark, Location(output))
        assert table_record(rows.schema)["input"] == f"table:{iceberg}.raw"
        return rows.toPandas().sort_values("id")

    output = f"table:{iceberg}.scores"
    arguments = ("score", f"table:{iceberg}.raw", output, "--work-dir", tmp_path)
    write([(number, jpeg(number), "mine") for number in range(3)])
    cli(*arguments, "--models", "quality@1")
    assert spark.sql(f"SELECT * FROM {iceberg}.scores.snapshots").count() == 1

    write([(0, jpeg(0), "relabelled"), (1, jpeg(10), "mine"), (3, jpeg(3), "mine")])
    assert "Read 2 photos" in cli(*arguments, "--prune").out
    assert list(scores().quality) == [score_image(jpeg(number), "quality@1")["quality"] for number in (0, 10, 3)]

    cli(*arguments, "--upgrade")
    rows, expected = scores(), [score_image(jpeg(number)) for number in (0, 10, 3)]
    assert list(rows.quality) == [row["quality"] for row in expected]
    assert (list(rows.kind), list(rows.qa_kind)) == (["relabelled", "mine", "mine"], [row["kind"] for row in expected])
    assert "quality_v1" not in rows

    cli("select", output, f"table:{iceberg}.best", "--top", "1")
    printed = cli("sql", f"table:{iceberg}.best", "SELECT quality FROM scores", "--format", "json").out
    assert json.loads(printed) == {"quality": rows.quality.max()}
