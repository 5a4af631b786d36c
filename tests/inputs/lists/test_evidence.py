"""A line far down a list counts as much as one at its top."""

import pytest

from qa_udfs.inputs.lists.reading import open_list
from qa_udfs.inputs.lists.sampling import telling_records
from qa_udfs.storage.locations import Location
from tests.photos import write_files


@pytest.mark.parametrize("count", [3, 61, 1000])
@pytest.mark.parametrize(
    ("name", "usual", "late", "expected"),
    [
        ("a.csv", "{}.jpg", "b,c.jpg", ["b,c.jpg"]),
        ("a.txt", "{}.jpg", "my cat.jpg", ["my cat.jpg"]),
        ("a.txt", "{}.jpg 1", "my cat.jpg 2", ["my cat.jpg", "2"]),
        ("a.txt", "{}.jpg", "x.jpg 2", ["x.jpg", "2"]),
        ("a.txt", "{}.jpg", "x.jpg\tdog", ["x.jpg", "dog"]),
        ("a.csv", "{}.jpg,1", "x.jpg,2,more", ["x.jpg", "2", "more"]),
        ("a.csv", "{}.jpg,a", r'x.jpg,"b, \"c\""', ["x.jpg", 'b, "c"']),
        ("a.txt", "7 {}.jpg", "7 x.jpg", ["7", "x.jpg"]),
        ("a.txt", "dog,{}.jpg", "dog,x.jpg", ["dog", "x.jpg"]),
        ("a.csv", "id{}", "id_x1", ["id_x1"]),
        ("a.csv", "id{};dog", "id_x1;cat", ["id_x1", "cat"]),
    ],
)
def test_the_deciding_line_may_come_last(tmp_path, count, name, usual, late, expected):
    text = "\n".join([*map(usual.format, range(count)), late])
    write_files(tmp_path, dict.fromkeys(["b,c.jpg", "my cat.jpg", "x.jpg", "id_x1"], b"x") | {name: text.encode()})
    records = list(open_list(Location.parse(tmp_path / name)).records())
    assert (len(records), list(records[-1].values())) == (count + 1, expected)


def test_the_records_that_choose_the_image_column_include_the_first_that_name_images():
    records = [{"id": f"gone{n}", "file": None} for n in range(200)] + [{"id": "a0f", "file": None}]
    assert records[-1] in telling_records(lambda: iter(records), 8, "a0f".__eq__)
    records.append({"id": "x", "file": "a.jpg"})
    assert records[-1] in telling_records(lambda: iter(records), 8, None)
