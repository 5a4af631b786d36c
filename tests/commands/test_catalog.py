import base64

import pytest

from qa_udfs import score_image
from qa_udfs.runs import catalog_copies
from qa_udfs.sources.catalog import name_parts, read_catalog_table, with_catalog_bytes
from qa_udfs.storage.locations import Location
from qa_udfs.tables.columns import images_in_catalog, table_record
from qa_udfs.tables.formats.catalog import write_rows
from tests.photos import count_lines, jpeg, read_table


@pytest.fixture
def database(spark, tmp_path):
    spark.sql(f"CREATE DATABASE album LOCATION '{tmp_path}/album'")
    yield "album"
    spark.sql("DROP DATABASE album CASCADE")


def nrsl(*numbers):
    return [score_image(jpeg(number), "nrsl")["nrsl"] for number in numbers]


@pytest.mark.slow
def test_a_view_is_scored_into_the_catalog_and_rerun(spark, cli, refused, tmp_path, database, monkeypatch):
    log = tmp_path / "decodes"
    photo = {number: jpeg(number, f"count {log}") for number in range(6)}

    def fill(rows):
        frame = spark.createDataFrame(rows, "id string, content binary, label int").coalesce(1)
        frame.write.mode("overwrite").saveAsTable("album.raw")

    def scores():
        return read_catalog_table(spark, Location.parse("table:album.scores"))

    fill(
        [
            ("a", photo[0], 0),
            ("a", photo[1], 1),
            ("b", photo[2], 2),
            (None, photo[3], 3),
            ("c", None, 4),
            ("d", b"", -1),
        ]
    )
    spark.sql("CREATE VIEW album.chosen AS SELECT * FROM album.raw WHERE label >= 0")
    arguments = ("score", "table:album.chosen", "table:album.scores", "--models", "nrsl", "--work-dir", tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(catalog_copies, "ROUND_PHOTOS_A_CORE", 4)
        patch.setattr(catalog_copies, "cores", lambda _: 1)
        assert "Read 5 photos" in cli(*arguments).out
    fill([("a", photo[1], 1), ("b", photo[4], 2), (None, photo[3], 30), ("c", None, 4), ("e", photo[5], 5)])
    assert "1 rows are for photos that have left" in cli(*arguments).out
    assert count_lines(log) == 6

    assert images_in_catalog(scores().schema)
    rows = with_catalog_bytes(scores(), "photo").toPandas().sort_values("label")
    assert list(rows.label) == [0, 1, 2, 4, 5, 30]
    assert list(rows.status) == ["ok", "ok", "ok", "empty", "ok", "ok"]
    assert list(rows.nrsl.dropna()) == nrsl(0, 1, 4, 5, 3)
    assert list(rows.photo) == [None, photo[1], photo[4], None, photo[5], photo[3]]

    write_rows(scores().filter("label < 2"), few := Location.parse("table:album.few"))
    assert table_record(read_catalog_table(spark, few).schema)["input"] == "table:album.chosen"
    work = ("--work-dir", tmp_path, "--overwrite")
    spark.sql("CREATE VIEW album.again AS SELECT path FROM album.scores")
    assert "is or holds the input" in refused("score", "table:album.again", "table:spark_catalog.ALBUM.scores", *work)
    assert "is or holds the input" in refused("score", "table:album.chosen", tmp_path / "album/raw", "--overwrite")
    assert "must be Delta or Iceberg" in refused("score", "table:album.again", "table:album.raw", *work)
    assert "does not exist" in refused("score", "table:album.nothing", tmp_path / "out")


def test_lists_of_data_uris_come_through_spark(spark, cli, tmp_path):
    texts = [f"data:image/jpeg;base64,{base64.b64encode(jpeg(number)).decode()}" for number in range(3)]
    spark.createDataFrame([(1, texts[:2]), (2, texts[2:])], "id int, images array<string>").createTempView("encoded")
    try:
        cli("score", "table:encoded", tmp_path / "out", "--models", "nrsl")
    finally:
        spark.catalog.dropTempView("encoded")
    rows = read_table(tmp_path / "out")
    assert sorted(zip(rows.id, rows.nrsl, strict=True)) == sorted(zip((1, 1, 2), nrsl(0, 1, 2), strict=True))


def test_a_name_is_never_taken_as_sql():
    assert name_parts(Location.parse("table:main.`a.b``c`.x; DROP TABLE y")) == ["main", "a.b`c", "x; DROP TABLE y"]
