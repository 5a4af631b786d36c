import json

import pytest
from pyspark.sql import functions as F

from qa_udfs.inputs.address import Address, table_file_uri
from qa_udfs.sources.source import parse_address
from qa_udfs.storage.locations import Location

FULL = Address("f", 1, 2, 3, 4, [5, 6], 7, ["image", "bytes"], 8, [0, 9, 10], "corrupt", "why", "ab")


def test_the_stored_json_has_the_released_fields_in_the_released_order(spark):
    stored = spark.range(1).select(F.to_json(parse_address(F.lit(FULL.to_json())))).first()[0]
    assert stored == (
        '{"file":"f","size":1,"modified":2,"offset":3,"length":4,"sample":[5,6],"row":7,"column":["image","bytes"],'
        '"item":8,"packed":[0,9,10],"status":"corrupt","error":"why","sha256":"ab"}'
    )
    assert Address.from_json(stored) == FULL


def test_unset_fields_are_not_stored_and_unknown_ones_are_ignored():
    assert json.loads(Address("a.tar", offset=0).to_json()) == {"file": "a.tar", "offset": 0}
    assert Address.from_json('{"file":"a.jpg","decoder":2}') == Address("a.jpg")
    with pytest.raises(ValueError, match="not an address"):
        Address.from_json('"web"')


def test_each_form_is_told_from_the_others():
    forms = Address("a.jpg"), Address("a.zip", offset=0), Address("a.parquet", row=0), Address(sha256="ab")
    assert [(each.is_whole_file, each.is_in_archive, each.is_in_table) for each in forms] == [
        (True, False, False),
        (False, True, False),
        (False, False, True),
        (False, False, False),
    ]


def test_only_a_tables_file_is_percent_encoded():
    assert Address(table_file_uri(Location("/é 1%20/a.parquet")), row=0).location == "/é 1%20/a.parquet"
    assert Address("/é 1%20/a.jpg").location == "/é 1%20/a.jpg"
