import base64
import gzip
import io
import json
import unicodedata

import openpyxl
import pytest

from qa_udfs.errors import InputError
from qa_udfs.inputs.image_values import image_bytes, is_encoded
from qa_udfs.inputs.lists.reading import as_table, open_list
from qa_udfs.inputs.lists.resolving import PathResolver
from qa_udfs.storage.locations import Location
from tests.photos import jpeg, write_files

NAMES = ["img/кот 1.jpg", "img/b,c.jpg"]
ROWS = [{"path": NAMES[0], "n": 1, "mos": 2.5}, {"path": NAMES[1], "n": 20, "mos": None}]
CSV = 'path,n,mos\nimg/кот 1.jpg,1,2.5\n"img/b,c.jpg",20,\n'
EUROPEAN = "sep=;\nMy photos;;\n\npath;n;mos;\n img/кот 1.jpg ;1;2,5;\n;;;\npath;n;mos;\nimg/b,c.jpg;20;NA;\n"


def workbook():
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Notes"])
    sheet = book.create_sheet()
    for row in (list(ROWS[0]), *(list(each.values()) for each in ROWS)):
        sheet.append(row)
    book.save(file)
    return file.getvalue()


@pytest.fixture
def read(tmp_path):
    def rows(name, content):
        write_files(
            tmp_path, dict.fromkeys(NAMES, b"x") | {name: content.encode() if isinstance(content, str) else content}
        )
        file = open_list(Location.parse(tmp_path / name))
        return as_table(file.records(), typed=file.typed).to_pylist()

    return rows


SAVED = {
    "plain.csv": CSV,
    "marked.csv": CSV.encode("utf-8-sig"),
    "unicode.txt": CSV.replace(",", "\t").replace('"img/b\tc.jpg"', NAMES[1]).replace("\n", "\r\n").encode("utf-16"),
    "russian.csv": EUROPEAN.encode("cp1251"),
    "mac.csv": CSV.replace("\n", "\r"),
    "doubled.csv": CSV.replace("\n", "\r\r\n") + "\x1a",
    "packed.csv.gz": gzip.compress(CSV.encode(), mtime=0),
    "book.xlsx": workbook(),
    "lines.jsonl": "\ufeff" + "\r\n\r\n".join(map(json.dumps, ROWS)),
    "array.json": json.dumps(ROWS, indent=2),
    "coco.json": json.dumps({"info": {}, "images": ROWS}),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_list_reads_the_same_however_it_was_saved(read, name):
    assert read(name, SAVED[name]) == ROWS


@pytest.mark.parametrize(
    ("name", "text", "others"),
    [
        ("a.txt", "# kept\n{}\n\n{}", []),
        ("a.txt", 'path\n"{}"\n"{}"\n', []),
        ("a.txt", "{} 3\n{} 4\n", [3, 4]),
        ("a.txt", "3 {}\n4 {}\n", [3, 4]),
        ("a.csv", '3,{}\n4,"{}"\n', [3, 4]),
        ("a.csv", "{}\n{}\n", []),
    ],
)
def test_lists_without_a_header(read, name, text, others):
    rows = read(name, text.format(*NAMES))
    assert [row.pop("path") for row in rows] == NAMES
    assert [value for row in rows for value in row.values()] == others


@pytest.mark.parametrize(
    "names",
    [
        ["bare", "a\u200b.jpg", "b.jpg ", "#1.jpg"],
        ["s3://b/my photos/9f2c", "s3://b/my photos/a,b.jpg"],
        ["/gone/a b", "/gone/c d"],
    ],
)
def test_a_text_list_keeps_every_odd_name(read, tmp_path, names):
    write_files(tmp_path, {name: b"x" for name in names if "/" not in name})
    assert read("a.txt", "\n".join(names)) == [{"path": name} for name in names]


def test_cells_keep_their_meaning(read):
    text = ',Bild,id,count,Id,ok,note\n0,\'-a.jpg,007,"1,234",1,TRUE,\'tis\n1,b.jpg,8,5,2,false,"two\nlines"\n'
    first, second = read("a.csv", text)
    assert first == {
        "column_1": 0,
        "Bild": "-a.jpg",
        "id": "007",
        "count": "1,234",
        "Id_2": 1,
        "ok": True,
        "note": "'tis",
    }
    assert second["note"] == "two\nlines"
    assert read("a.csv", 'path,status,error\n"\'= a\u200b.jpg ","ok",""\n')[0]["path"] == "= a\u200b.jpg "
    mixed = read("a.jsonl", '{"image": "a.jpg", "x": 1, "y": [1]}\n{"image": ["b.jpg"], "x": "one", "z": "\\ud83d"}')
    assert mixed == [
        {"image": ["a.jpg"], "x": "1", "y": [1], "z": None},
        {"image": ["b.jpg"], "x": "one", "y": None, "z": "?"},
    ]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.csv", "path,text\na.jpg,x\nb.jpg,a cat, asleep\n", "line 3 has more cells"),
        ("a.csv", 'path,text\na.jpg,"5 inch\nb.jpg,x\nc.jpg,y\n', "quotation mark is never closed"),
        ("a.jsonl", '{"path": "a.jpg"}\n{"path": "b.j', "line 2 is not JSON"),
        ("a.csv.gz", gzip.compress(CSV.encode(), mtime=0)[:-12], "cannot read"),
    ],
)
def test_a_list_that_would_lose_rows_is_refused_by_line(read, name, text, message):
    with pytest.raises(InputError, match=message) as raised:
        read(name, text)
    assert name in str(raised.value)


def test_a_relative_path_resolves_against_its_list_and_never_to_a_namesake(tmp_path):
    accented = unicodedata.normalize("NFD", "v2/images/é.jpg")
    files = ["v2/images/0.jpg", "images/0.jpg", "images/1.jpg", "raw/2.jpg", "v2/train/3.jpg", "4.jpg", accented]
    write_files(tmp_path, dict.fromkeys(files, b"x"))
    meant = {
        "images\\0.jpg": "v2/images/0.jpg",
        "images/1.jpg": "v2/images/1.jpg",
        "images/é.jpg": accented,
        "raw/2.jpg": "raw/2.jpg",
        "3.jpg": "v2/train/3.jpg",
        "4.jpg": "v2/train/4.jpg",
    }
    resolved = {path: PathResolver().resolve(path, f"{tmp_path}/v2/train.csv") for path in meant}
    assert resolved == {path: f"{tmp_path}/{file}" for path, file in meant.items()}


def test_every_spelling_of_base64():
    plain = base64.b64encode(jpeg())
    spellings = [
        plain.decode(),
        str(plain),
        base64.encodebytes(jpeg()).decode(),
        f"data:image/jpeg;base64,{plain.decode()}",
    ]
    for text in [*spellings, base64.urlsafe_b64encode(jpeg()).decode().rstrip("=")]:
        assert (is_encoded(text), image_bytes(text)) == (True, jpeg())
    assert image_bytes(plain) == image_bytes(jpeg()) == jpeg()
    assert not any(map(is_encoded, ["/work/" + "photos/" * 20, "/9j/a.jpg", "a caption " * 20, "data/1.jpg"]))
