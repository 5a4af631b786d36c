import pytest

from qa_udfs.curation.exports.arranging.class_folders import ClassFolders


def arranged(folders, name, split=None, new_class=None, **options):
    options = {"has_labels": False} | options
    classes = ClassFolders(folders.split(","), {"row": new_class} if new_class else {}, is_split=bool(split), **options)
    return classes.place(name, split, "row")


@pytest.mark.parametrize(
    ("folders", "name", "expected"),
    [
        ("cat,dog", "cat/1.jpg", "val/cat/1.jpg"),
        ("", "1.jpg", "val/1.jpg"),
        ("cat", "cat/1.jpg", "val/cat/1.jpg"),
        ("Pets/cat,Pets/dog", "Pets/cat/1.jpg", "val/cat/1.jpg"),
        ("cat/old,dog", "cat/old/1.jpg", "val/cat/old/1.jpg"),
        ("data/train/cat,data/train/dog,data/test", "data/train/cat/1.jpg", "val/cat/1.jpg"),
        ("cat/train,cat/test,dog/train", "cat/train/1.jpg", "val/cat/1.jpg"),
        ("seg_train/seg_train/sea,seg_test/seg_test/sky", "seg_train/seg_train/sea/1.jpg", "val/sea/1.jpg"),
        ("train,bus,car", "train/1.jpg", "val/train/1.jpg"),
        ("bullet_train,bus", "bullet_train/1.jpg", "val/bullet_train/1.jpg"),
        ("train/train,train/bus,train/car", "train/train/1.jpg", "val/train/1.jpg"),
        ("train/test_tube,train/cup", "train/test_tube/1.jpg", "val/test_tube/1.jpg"),
    ],
)
def test_class_folders_come_out_below_their_split(folders, name, expected):
    assert arranged(folders, name, "val") == expected


@pytest.mark.parametrize(
    ("folders", "name", "expected"),
    [
        ("cat,dog", "cat/1.jpg", "dog/1.jpg"),
        ("cat,cow", "cat/1.jpg", "dog/1.jpg"),
        ("cat/old,dog/old", "cat/old/1.jpg", "dog/1.jpg"),
        ("data/train/cat,data/val/dog", "data/train/cat/1.jpg", "data/train/dog/1.jpg"),
        ("cat/train,cat/val,dog/train", "cat/val/1.jpg", "dog/val/1.jpg"),
        ("wild/fox,tame/dog", "wild/fox/1.jpg", "tame/dog/1.jpg"),
    ],
)
def test_a_new_class_moves_the_image_within_its_split(folders, name, expected):
    assert arranged(folders, name, new_class="dog") == expected


def test_a_label_column_makes_no_new_folder():
    assert arranged("images", "images/1.jpg", new_class="dog", has_labels=True) == "images/1.jpg"
    assert arranged("cat,dog", "cat/1.jpg", new_class="dog", has_labels=True) == "dog/1.jpg"


def test_a_split_or_a_class_names_one_folder_inside_the_export():
    assert arranged("cat,dog", "cat/1.jpg", "..", "../../x") == "_/.._.._x/1.jpg"
