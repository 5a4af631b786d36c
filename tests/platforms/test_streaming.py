import shutil

from qa_udfs import score_image
from tests.docs.pages import run_python, sections, working_in
from tests.photos import count_lines, jpeg, read_table, write_files


def test_the_documented_stream_scores_each_photo_once_as_the_table_grows(spark, tmp_path):
    (example,) = [each.code for section in sections("docs/sql.md") for each in section if "readStream" in each.code]
    log = tmp_path / "decodes"
    photos = [jpeg(number, f"count {log}") for number in range(4)]
    for start, end in ((0, 3), (3, 4)):
        shutil.rmtree(tmp_path / "photos", ignore_errors=True)
        write_files(tmp_path / "photos/desert", {f"{number}.jpg": photos[number] for number in range(start, end)})
        with working_in(tmp_path, spark):
            run_python(example, {"spark": spark})
        assert count_lines(log) == end
    rows = read_table(tmp_path / "streamed")
    assert list(rows.path) == [f"file:{tmp_path}/photos/desert/{number}.jpg" for number in range(4)]
    assert list(rows.quality) == [score_image(each)["quality"] for each in photos]
