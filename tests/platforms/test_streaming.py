import re
from pathlib import Path

import pyarrow as pa
from deltalake import write_deltalake

from qa_udfs import score_image
from tests.photos import count_lines, jpeg, read_table


def test_the_documented_stream_scores_each_photo_once_as_the_table_grows(spark, tmp_path):
    page = (Path(__file__).parents[2] / "docs/cluster.md").read_text()
    (example,) = [block for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL) if "readStream" in block]
    log = tmp_path / "decodes"
    photos = [jpeg(number, f"count {log}") for number in range(4)]
    for start, end in ((0, 3), (3, 4)):
        rows = {"path": list("abcd")[start:end], "content": photos[start:end]}
        write_deltalake(tmp_path / "photos", pa.table(rows), mode="append")
        exec(example.replace('"/data/', f'"{tmp_path}/'), {"spark": spark})
        assert count_lines(log) == end
    rows = read_table(tmp_path / "scores")
    assert (list(rows.path), list(rows.quality)) == (list("abcd"), [score_image(each)["quality"] for each in photos])
