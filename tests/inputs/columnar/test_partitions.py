from qa_udfs.inputs.columnar.partitions import path_columns


def test_partition_folders_become_columns_in_the_order_that_they_appear():
    paths = ["n=03/a.b%20c=x%2Fy/0", "n=__HIVE_DEFAULT_PARTITION__/a.b%20c=/0", "plain/k=1.parquet", "off=50%ff/0"]
    columns = path_columns(paths, [], splits=False)
    assert [(name, values.to_pylist()) for name, values in columns.items()] == [
        ("n", [3, None, None, None]),
        ("a.b c", ["x/y", None, None, None]),
        ("off", [None, None, None, "50%ff"]),
    ]
