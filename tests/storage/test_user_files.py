"""Which text files --overwrite replaces."""

import shutil
from pathlib import Path

import pytest

from qa_udfs.errors import OutputError
from qa_udfs.storage.file_outputs import FileOutput
from qa_udfs.storage.locations import Location
from qa_udfs.storage.user_files import Origin, refuse_user_file
from tests.photos import jpeg, write_files

THEIRS = [
    "path,label\n/in/a.jpg,keep\n",
    "path,label,chosen,sha256\n",
    '"path","status","label"\n"/in/a.jpg","ok","keep"\n',
    "path,status,label\n/in/a.jpg,ok,keep\n",
    'path,status,label\n"/in/a.jpg","ok","keep"\n"/in/b.jpg","ok",drop\n',
    'file;mos;note\na.jpg;3,5;"5 inch\nb.jpg;2;\n',
    "/in/a.jpg\tdrop\n",
    "/in/a.jpg,drop\n/in/b.jpg,keep\n",
    "/in/a.jpg 4.5\n",
    "/in/a.jpg keep\n",
    "5.1 my cat.bmp\r\n",
    "Round 1\nBild|Urteil\n17|schön\n",
    "shot stars\na17 4\n",
    "shot verdict\na17 good\na18 bad\n",
    "0 0.5 0.5 0.1 0.1\n",
    '{"info": {}, "images": [], "annotations": []}',
]
OURS = [
    'path,status,label\n"/in/a.jpg","ok","two\n""lines"""\n',
    "path,status,label\n",
    'group,path,keep,label\n"0","/in/a.jpg","true","cat"\n',
    "/my photos/a, b.jpg\n/my photos/1 2.png\n/in/s.tar#0.jpg\ns3://b/9f2c\n",
    '{\n "photos": 12,\n "methods": {}\n}\n',
    '\n<!doctype html>\n<html lang="en">\n<title>Photo quality: scores</title>\na,b\nc,d\n',
    "",
]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_a_label_file_of_any_form_stays(tmp_path, encoding):
    for text in THEIRS:
        (tmp_path / "a.txt").write_bytes(text.encode(encoding))
        with pytest.raises(OutputError, match="stays"):
            FileOutput(tmp_path / "a.txt", True).write(lambda draft: draft.write_text("new"))
        assert (tmp_path / "a.txt").read_bytes() == text.encode(encoding)


@pytest.mark.parametrize("text", OURS)
def test_our_own_outputs_may_go_even_inside_the_input(tmp_path, text):
    FileOutput(write_files(tmp_path, {"a.txt": text.encode()}) / "a.txt", True).check(tmp_path)


def test_so_may_those_of_an_earlier_release(tmp_path):
    for file in Path(__file__).parents[1].glob("releases/e32fc5f/exports/kept.*"):
        shutil.copy(file, tmp_path)
    for name in ("kept.csv", "kept.txt"):
        FileOutput(tmp_path / name, True).check(tmp_path)


@pytest.mark.parametrize(
    ("name", "data", "how"),
    [
        ("0.txt", b"a cat", None),
        ("0.txt", b"", None),
        ("metadata.jsonl", b'{"file_name": "0.jpg"}', None),
        ("classes.txt", b"cat\n", {}),
        ("train.txt", b"/in/0.jpg\n", {"is_annotated": True}),
        ("held.txt", b"/in/0.jpg\n", {"shared_files": ["held.txt"]}),
        ("first.txt", b"/in/0.jpg\n", {"lists_read_at": 2**63}),
    ],
)
def test_a_file_of_the_input_stays(tmp_path, name, data, how):
    folder = Location.parse(write_files(tmp_path, {"0.jpg": jpeg(0), name: data}))
    with pytest.raises(OutputError, match="stays"):
        refuse_user_file(folder / name, [] if how is None else [Origin(folder, **how)])
