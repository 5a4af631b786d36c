"""Lists and label files in each writer's dialect, and with stray quotation marks."""

import csv

import pandas as pd
import pytest

from qa_udfs.errors import QaError
from qa_udfs.inputs.lists.reading import encoding_notes, open_list
from qa_udfs.labelling.label_file import LabelFile
from qa_udfs.labels.reader import LabelOptions, read_labels
from qa_udfs.storage.locations import Location

# Each text, as Spark 4's CSV writer spells it.
SPARK = {
    'a "b"': r'"a \"b\""',
    '"b", c': r'"\"b\", c"',
    '"': r'"\""',
    "back\\slash": r"back\slash",
    "a, back\\slash": r'"a, back\\slash"',
    "end\\": "end\\",
    "a, end\\": r'"a, end\\"',
    'q\\"x': r'"q\\\"x"',
    "\\\\srv\\a": r"\\srv\a",
    'two\nlines "q"': '"two\nlines \\"q\\""',
    'a "b",c': r'"a \"b\",c"',
}


def listed(path):
    return [tuple(record.values()) for record in open_list(Location.parse(path)).records()]


def labelled(path):
    return [(each.name, each.category) for each in read_labels(path, LabelOptions(classes=True))[0].rows]


def resumed(path):
    return [(each.name, each.category) for each in LabelFile(path, ratings=False).labels()]


READERS = [listed, labelled, resumed]


@pytest.mark.parametrize("read", READERS)
@pytest.mark.parametrize("header", ["path,label\n", ""])
def test_each_text_comes_back_from_sparks_writer(tmp_path, read, header):
    for number, texts in enumerate([list(SPARK), *([each] for each in SPARK)]):
        rows = "".join(f"{n}.jpg,{SPARK[text]}\n" for n, text in enumerate(texts))
        (path := tmp_path / f"part-{number:05}-c000.csv").write_text(header + rows)
        assert read(path) == [(f"{n}.jpg", text) for n, text in enumerate(texts)]


@pytest.mark.parametrize("read", READERS)
@pytest.mark.parametrize("sep", ",;\t|")
@pytest.mark.parametrize(
    "options",
    [{}, {"quoting": csv.QUOTE_ALL}, {"escapechar": "\\", "doublequote": False}, {"index": True}],
    ids=str,
)
def test_each_text_comes_back_from_pandas(tmp_path, read, sep, options):
    rows = [(f"{n}.jpg", text) for n, text in enumerate(["plain"] * 70 + list(SPARK))]
    pd.DataFrame(rows, columns=["path", "label"]).to_csv(tmp_path / "a.csv", sep=sep, **{"index": False} | options)
    assert [row[-2:] for row in read(tmp_path / "a.csv")] == rows


@pytest.mark.parametrize("read", READERS)
@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ('path,label\na.jpg,"D:\\"\nb.jpg,"E:\\x, y\\"\n', [("a.jpg", "D:\\"), ("b.jpg", "E:\\x, y\\")]),
        ("path,label\na.jpg,x\\, y\nb.jpg,z\n", [("a.jpg", "x, y"), ("b.jpg", "z")]),
        ('path\tlabel\na.jpg\t"Stop" sign\nb.jpg\t5" disk\n', [("a.jpg", '"Stop" sign'), ("b.jpg", '5" disk')]),
        ("sep=;\na,1.jpg;x\nb,2.jpg;y\n", [("a,1.jpg", "x"), ("b,2.jpg", "y")]),
    ],
)
def test_backslashes_and_quotation_marks_that_are_text_stay(tmp_path, read, text, rows):
    (tmp_path / "a.csv").write_text(text)
    assert read(tmp_path / "a.csv") == rows


def test_backslashes_that_may_be_escapes_are_kept_with_a_note(tmp_path):
    (path := tmp_path / "a.csv").write_text("path,label\na.jpg,x\\\\y\n")
    assert listed(path) == [("a.jpg", "x\\\\y")]
    assert "were kept" in encoding_notes([open_list(Location.parse(path))])[0]


def table(path, name, sep, order, notes):
    rows = [{"path": name.format(n), "label": ["keep", "drop"][n % 2], "note": notes.get(n, "")} for n in range(8)]
    path.write_text("".join(sep.join(row) + "\n" for row in [order, *([row[c] for c in order] for row in rows)]))
    return path


ORDERS = [("path", "label", "note"), ("path", "note", "label"), ("note", "label", "path")]
NAMES = ["p {}.jpg", "{}", "img_{}", "my cat{}"]


@pytest.mark.parametrize("read", READERS)
@pytest.mark.parametrize(
    "notes",
    [{2: '"5 inch'}, {2: '"5 inch', 3: '7 inch"'}, {2: '"a', 6: 'b"'}, {2: '"a', 5: '"b'}, {2: '"a, b', 4: '"c, d"'}],
    ids=str,
)
def test_a_stray_quotation_mark_is_an_error_that_names_its_line(tmp_path, read, notes):
    for name in NAMES:
        for sep in ",;\t|":
            for order in ORDERS:
                with pytest.raises(QaError, match="line 4: a quotation mark is never closed"):
                    read(table(tmp_path / "a.csv", name, sep, order, notes))


@pytest.mark.parametrize("read", READERS)
@pytest.mark.parametrize("note", ["two\nlines", "soft, dark\nsmall, old, torn\n\nok", "see\np 3.jpg", "a\nb.jpg, too"])
def test_a_cell_of_several_lines_is_one_cell(tmp_path, read, note):
    for name in NAMES:
        for sep in ",;\t|":
            for number, order in enumerate(ORDERS):
                path = table(tmp_path / f"{name}{ord(sep)}{number}.csv", name, sep, order, {2: f'"{note}"'})
                assert [name.format(n) in row for n, row in enumerate(read(path))] == [True] * 8
