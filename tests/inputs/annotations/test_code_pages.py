import json

import pytest

from tests.annotated import coco, coco_document, yolo

NAMES = {
    "cp1252": ["café", "Straße"],
    "cp1250": ["żółw", "łódź"],
    "cp1251": ["кошка", "Собака"],
    "cp936": ["安全帽", "人"],
    "cp932": ["ねこ", "表示"],
    "cp949": ["고양이", "강아지"],
}


@pytest.mark.parametrize(("encoding", "names"), NAMES.items())
def test_class_names_alone_tell_the_code_page(find, encoding, names):
    found = find(yolo(config="") | {"classes.txt": "\r\n".join(names).encode(encoding)})
    assert found.objects["images/val/p2.jpg"] == (2, sorted(names))
    assert f"classes.txt as {encoding}" in found.notes

    text = json.dumps(coco_document()).replace("cup", names[0]).replace("hat", names[1])
    assert find(coco(file="a.json") | {"a.json": text.encode(encoding)}).cut(lambda _: True) == {"a.json": f"{text}\n"}


def test_a_stray_byte_does_not_garble_unicode(find):
    found = find(yolo(config="") | {"classes.txt": "café\n".encode() + "crème".encode("cp1252")})
    assert found.objects["images/val/p2.jpg"] == (2, ["café", "crème"])
