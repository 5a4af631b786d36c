import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import WriterProperties, write_deltalake

from qa_udfs.inputs.columnar.parquet_cursor import parquet_values
from tests.counted import Counted

ROWS = 400
IMAGES = [None if row % 7 == 3 else np.random.default_rng(row % 300).bytes(20_000) for row in range(ROWS)]
COLUMNS = {
    "plain": IMAGES,
    "struct": [None if row % 11 == 5 else {"bytes": IMAGES[row], "path": f"{row}.jpg"} for row in range(ROWS)],
    "list": [[each] * (row % 3) for row, each in enumerate(IMAGES)],
}


@pytest.fixture(autouse=True)
def _near(monkeypatch):
    monkeypatch.setattr("qa_udfs.inputs.columnar.parquet_cursor.FAR_BYTES", 100_000)
    monkeypatch.setattr("qa_udfs.inputs.columnar.parquet_cursor._IMAGE_BATCH", (100_000, 64))


def written(**options):
    pages = {"write_batch_size": 9, "data_page_size": 50_000, "dictionary_pagesize_limit": 300_000}
    pq.write_table(pa.table(COLUMNS), file := Counted(), **pages | options)
    return file


def assert_any_order_gives_the_values(file):
    for name, expected in COLUMNS.items():
        value = parquet_values(file, name)
        rows = [
            *range(ROWS - 30, ROWS),
            *np.random.default_rng(0).integers(ROWS, size=40).tolist(),
            *range(0, ROWS, 13),
        ]
        assert [value(row) for row in rows] == [expected[row] for row in rows]
        with pytest.raises(ValueError, match="ends too soon"):
            value(ROWS)
    assert parquet_values(file, "missing")(3) is None


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"data_page_version": "2.0", "compression": "zstd", "write_page_checksum": True},
        {"use_dictionary": False, "compression": "none", "write_page_index": True},
        {"dictionary_pagesize_limit": 2**30},
        {"row_group_size": 150},
    ],
    ids=str,
)
def test_rows_in_any_order_are_those_that_were_written(options):
    assert_any_order_gives_the_values(written(**options))


def test_so_are_those_of_other_writers(spark, tmp_path):
    pages = WriterProperties(write_batch_size=9, data_page_size_limit=50_000)
    write_deltalake(tmp_path / "rust", pa.table(COLUMNS), writer_properties=pages)
    spark.read.parquet(str(tmp_path / "rust")).coalesce(1).write.parquet(str(tmp_path / "java"))
    for name in ("rust", "java"):
        (file,) = (tmp_path / name).glob("*.parquet")
        assert_any_order_gives_the_values(Counted(file.read_bytes()))


@pytest.mark.parametrize("name", ["plain", "struct"])
def test_a_late_row_is_reached_without_reading_the_row_group(name):
    file = written()
    assert parquet_values(file, name)(ROWS - 2) == COLUMNS[name][-2]
    assert file.bytes_read < 0.25 * 20_000 * ROWS


def test_a_damaged_page_header_fails_the_rows_from_there_to_the_end_of_its_group():
    file = written(row_group_size=200, use_dictionary=False)
    start = pq.read_metadata(file).row_group(0).column(0).data_page_offset
    file.getbuffer()[start : start + 8] = b"\xff" * 8
    value = parquet_values(file, "plain")
    with pytest.raises(ValueError, match="damaged"):
        value(190)
    assert value(390) == IMAGES[390]
