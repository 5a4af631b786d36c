import csv
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qa_udfs.errors import LabelError
from qa_udfs.evaluation.labelled_set import RatedSet
from qa_udfs.labels.matching import PhotoIndex, match
from qa_udfs.labels.reader import Label, LabelOptions, read_labels
from qa_udfs.labels.scale import Scale

EXPECTED = [("café 1.jpg", 61.5), ("b.png", 7.25)]
CLEAN = "file,mos\ncafé 1.jpg,61.5\nb.png,7.25\n"


def saved(write):
    file = io.BytesIO()
    write(pd.DataFrame(EXPECTED, columns=["File Name", "MOS"]), file)
    return file.getvalue()


def second_sheet(frame, file):
    with pd.ExcelWriter(file) as workbook:
        pd.DataFrame({"notes": ["see the next sheet"]}).to_excel(workbook, sheet_name="About")
        frame.to_excel(workbook, sheet_name="Ratings", startrow=3, startcol=1, index=False)


FORMS = {
    **{encoding: CLEAN.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "tsv": CLEAN.replace(",", "\t").encode(),
    "windows": CLEAN.replace("\n", "\r\n").encode(),
    "old mac": CLEAN.replace("\n", "\r").encode(),
    "european": "sep=;\nfile;mos\ncafé 1.jpg;61,5\nb.png;7,25\n".encode(),
    "quoted commas": 'file,mos\n"café 1.jpg","61,5"\nb.png,"7,25"'.encode(),
    "spaces": " Image Name , MOS (0-100) \ncafé 1.jpg , 61.5\n b.png, 7.25 \n".encode(),
    "title": f"Ratings, second round\n\n,\n{CLEAN}\n,\n".encode(),
    "two files joined": "file,mos\ncafé 1.jpg,61.5\n\ufefffile,mos\nb.png,7.25\n".encode(),
    "tid2013": "61.5 café 1.jpg\r\n7.25 b.png\r\n".encode(),
    "headerless": CLEAN.partition("\n")[2].encode(),
    "koniq": "image_name,c1,c_total,MOS,SD,MOS_zscore\ncafé 1.jpg,0,9,61.5,1,3\nb.png,0,9,7.25,1,2\n".encode(),
    "xlsx": saved(lambda frame, file: frame.to_excel(file)),
    "second sheet": saved(second_sheet),
    "parquet": saved(pd.DataFrame.to_parquet),
}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("labels") / "labels"

    def read_bytes(data, **options):
        path.write_bytes(data)
        return read_labels(path, LabelOptions(**options))

    return read_bytes


def pairs(labels):
    return [(label.name, label.rating) for label in labels.rows]


@pytest.mark.parametrize("form", FORMS)
def test_each_form_reads_like_the_clean_one(read, form):
    labels = read(FORMS[form])[0]
    assert pairs(labels) == EXPECTED
    assert labels.higher_is_better


@pytest.mark.parametrize(("name", "encoding"), [("фото.jpg", "cp1251"), ("写真.jpg", "cp932"), ("łąka.jpg", "cp1250")])
def test_other_code_pages_are_among_the_readings(read, name, encoding):
    data = f"file,mos\n{name},5\n".encode(encoding)
    assert [(name, 5)] in map(pairs, read(data))
    assert list(map(pairs, read(data, encoding=encoding))) == [[(name, 5)]]


def test_utf_8_with_a_line_added_on_windows_is_among_the_readings(read):
    data = "file,mos\nłąka.jpg,5\n".encode() + "café.jpg,4\n".encode("cp1252")
    assert [("łąka.jpg", 5), ("café.jpg", 4)] in map(pairs, read(data))


def test_spellings_of_one_scene_or_distortion_count_as_one():
    rows = [Label("a", 1, "Lake.bmp", "JPEG"), Label("b", 2, "lake", "jpeg"), Label("c", 3, "hill", "Original")]
    labelled = RatedSet({}, rows, [None] * 3, 512, len(rows), Scale(0, 5))
    assert (list(labelled.groups), list(labelled.distortions)) == (["lake", "lake", "hill"], ["JPEG", "JPEG", "none"])


def test_direction_comes_from_the_header_unless_a_flag_says_otherwise(read):
    assert not read(b"file, DMOS\na.jpg,1")[0].higher_is_better
    assert read(b"file,dmos\na.jpg,1", higher_is_better=True)[0].higher_is_better
    assert "assumed" in read(b"file,score\na.jpg,1")[0].direction_from


def test_columns_can_be_named_and_unrated_rows_are_listed(read):
    labels = read(b"shot,stars,ref\na.jpg,4,x\nb.jpg,,x\nc.jpg,N/A,y", name_col="Shot", score_col="stars")[0]
    assert labels.rows == [Label("a.jpg", 4, "x", None, 2)]
    assert labels.unrated == ["line 3 (b.jpg)", "line 4 (c.jpg)"]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "empty"),
        (b"file,mos\n", "no rated rows"),
        (b"shot,stars\na.jpg,4\n", "--score-col"),
        (b"file,mos,dmos\na.jpg,1,2\n", "several rating columns"),
        (b"file,mos\na.jpg,good\n", "line 2: the rating 'good'"),
        (b"file,mos\na.jpg,inf\n", "not a number"),
        (b"file,mos\na.jpg,3,5\n", "line 2 has more cells"),
        (b"\xd0\xcf\x11\xe0", "save it as .xlsx"),
        (FORMS["xlsx"][:500], "not a whole"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_mistakes_are_named(read, data, cause):
    with pytest.raises(LabelError, match=cause):
        read(data)


@given(
    rows=st.lists(st.tuples(st.text("aZ9 é写,;'\"#", max_size=8), st.integers(-999, 9999)), min_size=1, max_size=6),
    delimiter=st.sampled_from(",;\t"),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    newline=st.sampled_from(["\n", "\r\n"]),
)
def test_whatever_a_spreadsheet_writes_is_read_back(read, rows, delimiter, decimal, encoding, newline):
    expected, text = [(f"x{name}.jpg", hundredths / 100) for name, hundredths in rows], io.StringIO()
    cells = [("file", "mos"), *((name, str(rating).replace(".", decimal)) for name, rating in expected)]
    csv.writer(text, delimiter=delimiter, lineterminator=newline).writerows(cells)
    assert pairs(read(text.getvalue().encode(encoding))[0]) == expected


@given(st.binary(max_size=60))
def test_any_bytes_give_labels_or_a_label_error(read, tail):
    try:
        readings = read(b"file,mos\na.jpg,1\n" + tail)
    except LabelError:
        return
    assert pairs(readings[0])[0] == ("a.jpg", 1)


PATHS = ["/p/cats/1.jpg", "/p/dogs/1.jpg", "/p/dogs/2.jpg", "/p/I01.BMP", "/p/cafe\u0301.png", "/p/s.tar#007.jpg"]
PATHS += ["/p/a b.jpg", "/p/s.ZIP#008.jpg"]


@pytest.mark.parametrize(
    ("name", "position"),
    [
        ("cats/1.jpg", 0),
        ("008.jpg", 7),
        (r"C:\Users\me\dogs\1.jpg", 1),
        (r".\elsewhere\2.jpg", 2),
        ("i01.bmp", 3),
        ("I01", 3),
        ("caf\u00e9.png", 4),
        ("007", 5),
        ("a\u00a0b.jpg", 6),
        ("cats/2.jpg", None),
        ("2.png", None),
    ],
)
def test_names_find_their_photos(name, position):
    found = match([Label(name, 1)], PhotoIndex(PATHS))
    assert (list(found.labels), found.missing) == (([], [name]) if position is None else ([position], []))


def test_ambiguous_names_and_conflicts_are_errors_with_examples():
    with pytest.raises(LabelError, match=r"1.jpg \(/p/cats/1.jpg, /p/dogs/1.jpg\)"):
        match([Label("1.jpg", 1)], PhotoIndex(PATHS))
    with pytest.raises(LabelError, match="1 on line 2, 4 on line 9"):
        match([Label("2.jpg", 1, line=2), Label("dogs/2.jpg", 4, line=9)], PhotoIndex(PATHS))
    assert match([Label("2.jpg", 1, line=2), Label("2.jpg", 1, line=3)], PhotoIndex(PATHS)).repeats == 1


def test_scales():
    assert Scale.of(np.array([1.5, 4.0]), True) == Scale(1, 5)
    assert Scale.of(np.array([-2.0, 110.0]), False).to_scores(np.array([110, -2])) == pytest.approx([0, 100])
    assert Scale.of(np.array([70.0]), True, Scale(0, 100)) == Scale(0, 100)
    assert Scale.of(np.array([1.5, 4.0]), True, Scale(0, 100)) == Scale(1, 5)
