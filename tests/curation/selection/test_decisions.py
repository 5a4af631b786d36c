import pytest

from qa_udfs.curation.selection.decisions import decide, read_decisions
from qa_udfs.errors import LabelError
from qa_udfs.labelling.label_file import Entry, LabelFile
from qa_udfs.labels.matching import PhotoIndex

ROWS = [
    ("/in/cats/1.jpg", "aa", True),
    ("/in/cats/2.jpg", "bb", True),
    ("/in/cats/bad.jpg", None, False),
    ("/in/dogs/1.jpg", "cc", True),
    ("/in/dogs/twin.jpg", "bb", True),
]


@pytest.fixture
def decided(tmp_path):
    def read(text=None):
        if text is not None:
            (tmp_path / "mine.csv").write_text(text)
        return decide(ROWS, read_decisions(str(tmp_path / "mine.csv")))

    return read


def labels(decisions):
    return {each.path.removeprefix("/in/"): each.label for each in decisions.images}


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("cats/1.jpg,KEEP,\ndogs/1, Drop. ,\ncats/2.jpg,,", {"cats/1.jpg": "keep", "dogs/1.jpg": "drop"}),
        ("/old/renamed.jpg,drop,CC", {"dogs/1.jpg": "drop"}),
        ("cats/1.jpg,drop,cc", {"dogs/1.jpg": "drop"}),  # the hash comes first
        ("cats/1.jpg,drop,ff", {"cats/1.jpg": "drop"}),  # it has been saved again
        ("dogs/1.jpg,drop,cc\ncats/1.jpg,drop,cc", {"cats/1.jpg": "drop", "dogs/1.jpg": "drop"}),  # a copied line
        ("cats/2.jpg,drop,", {"cats/2.jpg": "drop"}),
        ("cats/2.jpg,drop,bb", {"cats/2.jpg": "drop", "dogs/twin.jpg": "drop"}),
        ("cats/2.jpg,drop,bb\ndogs/twin.jpg,keep,bb", {"cats/2.jpg": "drop", "dogs/twin.jpg": "keep"}),
        ("cats/1.jpg,dogs,\n/in/cats/1.jpg,Dogs,\ncats/1.jpg,dogs,", {"cats/1.jpg": "dogs"}),
        ("dogs/2.jpg,drop,", {}),
    ],
)
def test_lines_are_matched_by_hash_or_else_by_name(decided, lines, expected):
    assert labels(decided(f"path,label,sha256\n{lines}")) == expected


def test_what_cannot_be_done_is_counted_with_an_example(decided):
    found = decided("path,label\ngone.jpg,drop\nbad.jpg,keep\ncats/1.jpg,\ndogs/1.jpg,cats")
    assert found.summary == "Decisions: 1 to keep, 0 to drop, 1 with a class, 1 matching nothing, 1 line left blank."
    assert [(each.split()[:3], each.split()[-1]) for each in found.warnings] == [
        (["1", "decision", "matched"], "gone.jpg"),
        (["1", "image", "cannot"], "/in/cats/bad.jpg"),
    ]


def test_a_column_of_decisions_wins_over_the_tables_own_labels(decided):
    assert labels(decided("path,label,decision\ncats/1.jpg,cats,drop\ndogs/1.jpg,dogs,")) == {"cats/1.jpg": "drop"}


def test_the_file_that_label_writes_is_read(decided, tmp_path):
    file = LabelFile(tmp_path / "mine.csv", ratings=False)
    file.index = PhotoIndex(["/elsewhere/x.jpg", "/elsewhere/y.jpg"], ["aa", "cc"])
    file.change({0: Entry("drop", "random"), 1: Entry("keep", "random")})
    assert labels(decided()) == {"cats/1.jpg": "drop", "dogs/1.jpg": "keep"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("path,label\n1.jpg,drop", "fits several images.*line 2"),
        ("path,label\ncats/1.jpg,drop\n/in/cats/1.jpg,keep", "drop on line 2, keep on line 3"),
        ("path,rating\ncats/1.jpg,4", "needs the columns `path` and `label`$"),
    ],
)
def test_a_file_that_is_unclear_is_refused(decided, text, message):
    with pytest.raises(LabelError, match=message):
        decided(text)
