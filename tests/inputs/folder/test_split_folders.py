import pytest

from qa_udfs.inputs.folder.split_folders import SplitFolders


def splits(folders, by_name=None):
    judged = SplitFolders(folders.split(), (), by_name)
    return " ".join(judged.split_of(each) or "-" for each in folders.split())


@pytest.mark.parametrize(
    ("folders", "expected"),
    [
        ("bullet_train pregnancy_test", "- -"),
        ("bullet_train freight_train", "- -"),
        ("bus car train", "- - -"),
        ("val/bus val/car val/train", "val val val"),
        ("blood_test/train blood_test/val cup/train cup/val", "train val train val"),
        ("seg_train/sea seg_test/sea seg_pred", "train test -"),
        ("train public_test", "train test"),
        ("train extra", "train -"),
        ("train train_masks masks", "train - -"),
        ("train/cat extra unlabelled", "train - -"),
        ("cat dog test", "- - test"),
        ("coco_train", "train"),
    ],
)
def test_a_folder_is_a_split_if_those_beside_it_agree(folders, expected):
    assert splits(folders) == expected


def test_the_user_overrules_the_names():
    assert (splits("a_train cup", True), splits("train val", False)) == ("train -", "- -")


@pytest.mark.parametrize(
    ("archives", "refused"),
    [
        ("bullet_train.zip cup.zip", {"bullet_train.zip"}),
        ("cc3m-train-0000.tar cc3m-train-0001.tar", set()),
        ("set-train-0.tar set-validation-0.tar extra.tar", set()),
        ("train2017.zip unlabeled2017.zip image_info.zip", set()),
    ],
)
def test_so_is_an_archive(archives, refused):
    assert SplitFolders((), archives.split(), None).refused == refused
