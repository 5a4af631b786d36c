"""A label file that another program saves while `label` runs, or between its runs."""

import threading

import pytest

from qa_udfs.errors import LabelError
from qa_udfs.labelling import shared_file
from qa_udfs.labelling.label_file import Entry, LabelFile
from qa_udfs.labels.matching import PhotoIndex


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(shared_file, "QUIET_SECONDS", 0.001)
    return tmp_path / "labels.csv"


def opened(path):
    file = LabelFile(path, ratings=False)
    file.index = PhotoIndex([f"/in/{n}.jpg" for n in range(20)], [f"h{n}" for n in range(20)])
    return file


def click(file, rows, label="keep"):
    for row in rows:
        file.change({row: Entry(label, "random")})


def labels(file):
    return {row: each.label for row, each in file.entries().items()}


@pytest.mark.parametrize("restarts", [False, True])
def test_an_older_copy_gets_the_later_clicks_and_keeps_its_edits(path, capsys, restarts):
    click(file := opened(path), range(6))
    copy = path.read_text().replace("0.jpg,keep", "0.jpg,drop").replace("1.jpg,keep", "1.jpg,")
    copy = copy.replace("sha256", "sha256,note").replace("/in/2.jpg,keep,random,h2\n", "") + "mine.jpg,drop,,,hello\n"
    click(file, [6, 7])
    click(file, [4], "drop")
    click(file, [5], "")
    for _ in range(2):
        path.write_text(copy.replace(",", ";"))
        file = opened(path) if restarts else file
        assert labels(file) == {0: "drop", 3: "keep", 4: "drop", 6: "keep", 7: "keep"}
        assert "mine.jpg;drop;;;hello" in path.read_text()
        assert "Restored 4 rows" in file.notices[-1]
    assert file.notices[-1] in capsys.readouterr().err


def test_edits_of_the_newest_version_win_without_a_notice(path):
    click(file := opened(path), range(3))
    whole = path.read_text()
    for text, expected in [
        (whole.replace("2.jpg,keep", "2.jpg,drop"), {0: "keep", 1: "keep", 2: "drop"}),
        (whole + "mine.jpg,drop", {0: "keep", 1: "keep", 2: "keep"}),
        (whole.replace("2.jpg,keep", "2.jpg,"), {0: "keep", 1: "keep"}),
        (whole.replace("/in/0.jpg,keep,random,h0\n", ""), {1: "keep", 2: "keep"}),
    ]:
        path.write_text(text)
        assert (labels(file), path.read_text(), file.notices) == (expected, text, [])


@pytest.mark.parametrize("newline", [b"\n", b"\r\n"])
def test_a_file_cut_short_at_any_byte_loses_nothing(path, newline):
    path.write_text('path,label,note\n0.jpg,drop,"a\nb"\nmine.jpg,drop,own\n')
    click(file := opened(path), [1])
    whole = path.read_bytes()
    for length in range(len(whole) - 1):
        path.write_bytes(whole)
        file.labels()
        saved = whole.replace(b"\n", newline)
        path.write_bytes(saved[:length])
        try:
            assert labels(file) == {0: "drop", 1: "keep"}
        except LabelError:
            assert (newline, path.read_bytes()) == (b"\r\n", saved[:length])
        else:
            assert path.read_bytes().replace(b"\r", b"") == whole


def test_a_header_cut_short_in_another_dialect_takes_no_column_with_it(path):
    path.write_text("path,label,note\n0.jpg,drop,mine\n")
    (file := opened(path)).labels()
    path.write_text("path;label;no")
    click(file, [1])
    assert path.read_text().startswith("path,label,note,chosen,sha256\n0.jpg,drop,mine\n")


def test_a_save_that_pauses_over_a_click_is_not_lost(path):
    click(file := opened(path), range(4))
    text = path.read_text().replace("sha256", "sha256,note").replace("h3", "h3,blurred") + "mine.jpg,drop\n"
    with path.open("w") as slow:
        print(text[:70], end="", file=slow, flush=True)
        click(file, [4])
        slow.write(text[70:])
    assert labels(file) == dict.fromkeys(range(5), "keep")
    assert path.read_text().startswith(text)


def test_a_missing_file_comes_back_while_running_and_starts_again_between_runs(path):
    click(file := opened(path), range(3))
    path.unlink()
    assert list(labels(file)) == [0, 1, 2]
    path.unlink()
    click(file := opened(path), [9])
    assert "starts again" in file.notices[0]
    path.write_bytes(b"")
    assert list(labels(opened(path))) == [9]


def test_two_servers_lose_no_click(path):
    runs = [threading.Thread(target=click, args=(opened(path), range(start, 20, 2))) for start in (0, 1)]
    for action in (threading.Thread.start, threading.Thread.join):
        list(map(action, runs))
    assert len(labels(opened(path))) == 20
    assert (path.parent / ".labels.csv.qa-udfs-clicks").read_text().count("\n") == 20


def test_a_read_only_file_stays_as_it_is(path):
    click(file := opened(path), [0])
    older = path.read_bytes()
    click(file, [1])
    path.write_bytes(older)
    path.chmod(0o444)
    with pytest.raises(LabelError, match="read-only"):
        click(file, [2])
    assert (path.read_bytes(), list(labels(file))) == (older, [0])
    path.chmod(0o644)
    assert list(labels(file)) == [0, 1]
