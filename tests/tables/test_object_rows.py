import pytest

from qa_udfs.tables.object_rows import find_object_rows


@pytest.mark.parametrize(
    ("columns", "places", "doubtful"),
    [
        ("id AS XMin, 5 AS YMin, id AS score", "XMin", ""),
        ("id AS x, id AS y, 9 AS w, 9 AS h", "x y", ""),
        ("id AS column_2, id AS column_3, 9 AS column_4, 9 AS column_5", "column_2 column_3", ""),
        (
            "array(id, 2, 3, 4) AS a, concat(id, ' 3 10 5 20 5') AS EncodedPixels, to_json(struct(id AS x)) AS region",
            "a EncodedPixels region",
            "",
        ),
        ("concat('us-east-', id) AS region, id AS box_office, id AS x, concat(id, ' 2 3 4 go') AS caption", "", ""),
        ("5 AS xmin, 5 AS ymin, id AS rater, array_repeat(id, 64) AS embedding", "", ""),
        ("id AS a, id AS b, id AS c, id AS d", "", "a b c d"),
    ],
)
def test_rows_are_objects_if_they_differ_in_coordinates(spark, columns, places, doubtful):
    rows = spark.sql(f"SELECT 'image' AS _source, {columns} FROM range(0, 2, 1, 1)")
    assert find_object_rows(rows, rows.schema.fields[1:]) == (places.split(), doubtful.split())
