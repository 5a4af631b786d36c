import pytest
from hypothesis import given
from hypothesis import strategies as st

from qa_udfs.curation.exports.formats.folder.names import KeyRange, TreeNamer, disambiguated, sidecar_name
from qa_udfs.inputs.address import Address
from qa_udfs.storage.locations import Location

TREE = TreeNamer("/in/", several_files=True)


def loose(file, path=None):
    return TREE.name(Address(file), path or file, "jpg")


def member(archive, name, tree=TREE):
    return tree.name(Address(archive, offset=512), f"{archive}#{name}", "jpg")


def keyed(key, **more):
    return TREE.name(Address("/in/a.parquet", row=0), key, "png", **more)


@pytest.mark.parametrize(
    ("placed", "name"),
    [
        (loose("/in/cats/a b.JPG"), "cats/a b.JPG"),
        (loose("/in/cats/no-ending"), "cats/no-ending.jpg"),
        (loose("/in/a\\b.jpg"), "a\\b.jpg"),
        (loose("/data/v2/images/0.jpg", "./images/0.jpg"), "images/0.jpg"),
        (loose("file:///in/caf%E9.jpg"), "caf%E9.jpg"),
        (loose("/in/metadata.jsonl/a.jpg"), "metadata.jsonl_/a.jpg"),
        (member("/in/photos.zip", "train/0.jpg", TreeNamer("/in/", several_files=False)), "train/0.jpg"),
        (member("/in/val/shard-0001.tar", "cat/1.jpg"), "val/cat/1.jpg"),
        (member("/in/00012.tar.gz", "1.jpg"), "1.jpg"),
        (member("/in/n01440764.tar", "1.JPEG"), "n01440764/1.JPEG"),
        (member("/in/cats.zip", "cats/1.jpg"), "cats/1.jpg"),
        (member("/in/0.tar", "../../etc/x.jpg"), "etc/x.jpg"),
        (member("/in/0.tar", "/abs\\..\\x.jpg"), "abs/x.jpg"),
        (member("/in/0.tar", "a.jpg/b.jpg"), "a.jpg_/b.jpg"),
        (keyed("0.jpg", split="test", label="a/b"), "test/a_b/0.jpg"),
        (keyed("test/0.jpg", split="test"), "test/0.jpg"),
        (keyed("test/0.jpg", split="test", label="cat"), "test/cat/0.jpg"),
        (keyed("images/0.jpg", label="cat"), "cat/images/0.jpg"),
        (keyed("data/test/cat/0.jpg", split="test", label="cat"), "test/cat/data/0.jpg"),
        (keyed("17"), "17.png"),
        (keyed("/in/data/part-0.parquet#3"), "part-0-3.png"),
        (keyed("/in/cats/a.jpg"), "cats/a.jpg"),
        (keyed(".."), "_.png"),
    ],
)
def test_names(placed, name):
    assert placed.name == name


def test_the_root_is_the_scored_folder_or_else_the_deepest_that_holds_every_photo():
    assert TreeNamer.spanning(Location("/in"), "/in/cats/a.jpg", "/in/cats/b.jpg").root == "/in/"
    assert TreeNamer.spanning(Location("/list.csv"), "/photos/cat/a.jpg", "/photos/cow/b.jpg").root == "/photos/"
    assert TreeNamer.spanning(Location("/in/a.zip"), "/in/a.zip", "/in/a.zip") == TreeNamer("/in/", several_files=False)


@given(st.lists(st.sampled_from(["..", ".", "/", "\\", "\0", "a", ".jpg", "é" * 150, "C:", "#", "\n"])).map("".join))
def test_no_name_leaves_the_tree_or_is_too_long_to_write(text):
    for placed in (member("/in/a.tar", text), keyed(text, split=text, label=text)):
        for name in (placed.name, disambiguated(placed.name, placed.namespace, 1)):
            assert all(part.strip(".") and "\0" not in part and len(part.encode()) < 230 for part in name.split("/"))


def test_names_that_were_changed_have_namespaces_of_their_own():
    assert member("/in/0.tar", "d/a.jpg").namespace == member("/in/0.tar", "d/a.png").namespace
    assert member("/in/0.tar", "d/a.jpg").namespace != member("/in/1.tar", "d/a.png").namespace
    assert member("/in/0.tar", "a\1.jpg").namespace != member("/in/0.tar", "a\2.png").namespace
    assert member("/in/0.tar", "../a.jpg").namespace != member("/in/0.tar", "a.png").namespace


@pytest.mark.parametrize(
    ("photo", "photo_was", "sidecar_was", "name"),
    [
        ("d/a.jpg", "a.jpg", "a.mask.png", "d/a.mask.png"),
        ("d/shot~1f.0.jpg", "shot.0.jpg", "shot.0.txt", "d/shot~1f.0.txt"),
        ("a~1f.jpg", "a.jpg", "a.jpg.json", "a~1f.jpg.json"),
        ("a~1f.left.jpg", "a.left.jpg", "a.txt", "a~1f.txt"),
        ("a.jpg", "a", "a.txt", "a.txt"),
        ("a.bin.jpg", "a.bin", "a.txt", "a.bin.txt"),
        ("metadata.jpg", "metadata.jpg", "metadata.jsonl", None),
    ],
)
def test_a_sidecar_follows_its_photos_name(photo, photo_was, sidecar_was, name):
    assert sidecar_name(photo, photo_was, sidecar_was) == name


@pytest.mark.parametrize(
    ("ranges", "name"),
    [
        ([(0, "train/cat/a.jpg", "train/cat/z.jpg"), (1, "dog/a.jpg", "dog/z.jpg")], "train/cat/a.jpg"),
        ([(0, "cat/a.jpg", "cat/z.jpg"), (1, "cat/b.jpg", "dog/z.jpg")], "train/0/cat/a.jpg"),
        ([(0, "cat/a.jpg", "cat/z.jpg"), (1, "b.jpg", "c.jpg")], "train/0/cat/a.jpg"),
        ([("0", "cat/a.jpg", "cat/z.jpg"), ("1", "dog/a.jpg", "dog/z.jpg")], "train/0/cat/a.jpg"),
    ],
)
def test_keys_stay_as_they_are_only_if_the_labels_number_their_folders(ranges, name):
    namer = TREE.with_classes([KeyRange("train", *each) for each in ranges])
    assert namer.name(Address("/in/a.parquet", row=0), "cat/a.jpg", "jpg", split="train", label="0").name == name
