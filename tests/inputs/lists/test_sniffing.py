import pytest

from qa_udfs.inputs.lists.sniffing import SPACES, WHOLE_LINE, existence_test, infer_structure, split_lines
from qa_udfs.storage.locations import Location
from tests.photos import write_files


def structure(text, delimiter=",", *, real=(), image_col=None, plain=False):
    lines = list(split_lines(text.splitlines(keepends=True), delimiter))
    return infer_structure(lines, real.__contains__, image_col, plain=plain)


@pytest.mark.parametrize(
    ("line", "delimiter", "cells"),
    [
        ("my cat.jpg 3 x", SPACES, [["my cat.jpg", "3", "x"]]),
        ("3 my cat.jpg", SPACES, [["3", "my cat.jpg"]]),
        ("a.jpg b.png", SPACES, [["a.jpg", "b.png"]]),
        ('"C:\\my cat.jpg"', WHOLE_LINE, [["C:\\my cat.jpg"]]),
        ("#1.jpg", WHOLE_LINE, [["#1.jpg"]]),
        ("# see 1.jpg", WHOLE_LINE, []),
        ('"a,b.jpg",3', ",", [["a,b.jpg", "3"]]),
    ],
)
def test_a_line_splits_into_its_cells(line, delimiter, cells):
    assert [each.cells for each in split_lines([line], delimiter)] == cells


@pytest.mark.parametrize(
    ("text", "names", "first_line", "has_header"),
    [
        ("path,n\na.jpg,1\n", ["path", "n"], 2, True),
        ("Bild,Note\na.jpg,1\n", ["Bild", "Note"], 2, True),
        ("My photos,,\nFile Name,n,\na.jpg,1,\n", ["File Name", "n"], 3, True),
        ("3,a.jpg\n4,b.jpg\n", ["", "path"], 1, False),
        ("Bild\na.jpg\n", ["Bild"], 2, True),
    ],
)
def test_the_header_and_the_first_row_of_a_csv(text, names, first_line, has_header):
    found = structure(text)
    assert (found.names, found.first_line, found.header is not None) == (names, first_line, has_header)


def test_in_a_text_file_a_line_above_the_first_image_is_a_title_unless_it_is_a_path():
    def first_line(top, **options):
        return structure(f"{top}\na.jpg\n", WHOLE_LINE, plain=True, **options).first_line

    assert [first_line("Holiday"), first_line("raw/9f2c"), first_line("9f2c", real=["9f2c"])] == [2, 1, 1]


def test_a_list_without_a_header_takes_the_name_that_the_user_gave():
    assert structure("a.jpg,1\n", image_col="Bild").names == ["Bild", ""]


def test_the_delimiter_that_leads_to_real_files_fits_best():
    def best(real):
        return max((WHOLE_LINE, ","), key=lambda each: structure("a,b.jpg\n", each, real=real, plain=True).fit)

    assert (best(["a,b.jpg"]), best(["b.jpg"])) == (WHOLE_LINE, ",")


def test_a_cell_exists_if_it_is_a_local_file_beside_the_list_or_an_image_itself(tmp_path):
    exists = existence_test(Location.parse(write_files(tmp_path, {"d/a.jpg": b"x"}) / "list.csv"))
    cells = ["d/a.jpg", "data:image/png;base64,AA", "d", "d/b.jpg", "", "a\0", "s3://b/a.jpg"]
    assert list(filter(exists, cells)) == cells[:2]
