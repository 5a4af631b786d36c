import pytest

from tests.annotated import NUMBERS, classes_of, split_of, voc, voc_xml
from tests.photos import jpeg


def test_xml_masks_and_lists_go_with_their_images(find):
    found = find(voc())
    assert found.rows == [f"JPEGImages/p{n}.jpg" for n in NUMBERS]
    assert [found.objects[name] for name in found.rows] == [(n % 3, classes_of(n)) for n in NUMBERS]
    assert [found.splits[name] for name in found.rows] == list(map(split_of, NUMBERS))
    expected = ["Annotations/p4.xml", "SegmentationClass/p4.png", "SegmentationObject/p4.png"]
    assert found.attached["JPEGImages/p4.jpg"] == expected
    assert found.cut() == {
        "ImageSets/Main/cup_train.txt": "p0 -1\np3 -1\np4  1\n",
        "ImageSets/Main/train.txt": "p0\np3\np4\n",
        "ImageSets/Main/trainval.txt": "p0\np2\np3\np4\np5\n",
        "ImageSets/Main/val.txt": "p2\np5\n",
    }


def test_two_years_with_the_same_ids_stay_apart(find):
    files = {f"VOC{year}/{name}": data for year in (2007, 2012) for name, data in voc().items()}
    found = find(files | {"VOC2012/ImageSets/Main/train.txt": b"p2\r\n"})
    assert all(name[:7] == image[:7] for image, some in found.attached.items() for name in some)
    assert [found.splits[f"VOC{year}/JPEGImages/p2.jpg"] for year in (2007, 2012)] == ["val", "train"]


def test_xml_beside_its_image_or_under_another_name_is_found(find):
    found = find({"p1.jpg": jpeg(1), "p1.xml": voc_xml(1).encode(), "p2.jpg": jpeg(2), "x.xml": voc_xml(2).encode()})
    assert found.attached == {"p1.jpg": ["p1.xml"], "p2.jpg": ["x.xml"]}


@pytest.mark.parametrize(
    ("name", "encoding", "declared"),
    [("猫", "gbk", "GB2312"), ("猫", "utf-16", "UTF-16"), ("猫", "utf-8-sig", "GBK"), ("café", "cp1252", "utf-8")],
)
def test_xml_in_any_encoding(find, name, encoding, declared):
    text = f'\r\n<?xml version="1.0" encoding="{declared}"?>\r\n{voc_xml(0, [name])}'
    assert find(voc() | {"Annotations/p0.xml": text.encode(encoding)}).objects["JPEGImages/p0.jpg"] == (1, [name])


def test_a_list_in_a_code_page_finds_its_images(find):
    found = find(voc() | {"JPEGImages/кот.jpg": jpeg(), "ImageSets/Main/test.txt": "кот\r\n".encode("cp1251")})
    assert found.splits["JPEGImages/кот.jpg"] == "test"
    assert found.cut()["ImageSets/Main/test.txt"] == "кот\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_xml_can_read_no_other_file(find, tmp_path, encoding):
    (tmp_path / "secret").write_text("secret")
    (tmp_path / "dtd").write_text('<!ENTITY x "secret">')
    inside, outside = f'[<!ENTITY x SYSTEM "file://{tmp_path}/secret">]', f'SYSTEM "file://{tmp_path}/dtd"'
    texts = [f"<!DOCTYPE annotation {each}>{voc_xml(0, ['&x;'])}" for each in (inside, outside)]
    found = find(voc() | {f"Annotations/p{n}.xml": text.encode(encoding) for n, text in enumerate(texts)})
    assert not {"JPEGImages/p0.jpg", "JPEGImages/p1.jpg"} & set(found.objects)
    assert "cannot be parsed: 2 (Annotations/p0.xml: it declares an XML entity" in found.notes
    assert "Annotations/p0.xml" in found.attached["JPEGImages/p0.jpg"]
