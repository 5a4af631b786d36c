import fnmatch
import os
from itertools import product

os.environ.update(HF_HUB_OFFLINE="1", HF_DATASETS_OFFLINE="1", HF_HUB_DISABLE_TELEMETRY="1")

import pytest
from datasets.data_files import DEFAULT_PATTERNS_SPLIT_IN_DIR_NAME, SPLIT_KEYWORDS

from qa_udfs.curation.exports.formats.folder.loaders import LoaderCheck, hub_split_folder
from qa_udfs.storage.manifest import IMAGE, METADATA, SIDECAR, ListedFile


def warnings(*images, sidecars=(), metadata=(), splits=()):
    check = LoaderCheck(splits)
    for role, names in ((IMAGE, images), (SIDECAR, sidecars), (METADATA, metadata)):
        for name in names:
            check.add(ListedFile(name, 1, "", role))
    return check.warnings()


def test_a_folder_is_a_split_exactly_when_hugging_faces_patterns_say_so():
    patterns = [each[3:-3] for some in DEFAULT_PATTERNS_SPLIT_IN_DIR_NAME.values() for each in some]
    words = [*(word for some in SPLIT_KEYWORDS.values() for word in some), "Train", "tests", "cat"]
    for name in map("".join, product(["", "seg_", "a.", "2", "re", "a "], words, ["", "_images", "2017", "er", "-1"])):
        is_split = any(fnmatch.fnmatchcase(name, pattern) for pattern in patterns)
        assert hub_split_folder(f"data/{name}/cat/train.jpg") == (f"data/{name}/" if is_split else ""), name
    assert hub_split_folder("seg_train/seg_train/a.jpg") == "seg_train/"


@pytest.mark.parametrize(
    "images",
    [
        ["a.jpg", "b.gif"],
        ["cat/a.jpg", "dog/b.png"],
        ["seg_train/cat/a.jpg", "seg_test/cat/test_1.jpg", "test_unlabelled/b.jpg"],
        ["train_1.jpg", "test_1.jpg"],
    ],
)
def test_a_tree_that_loads_as_it_should_gets_no_warning(images):
    assert warnings(*images, sidecars=["cat/a.txt"]) == []


@pytest.mark.parametrize(
    ("images", "more", "expected"),
    [
        (["Train/cat/a.jpg", "Train/dog/b.jpg", "Test/dog/c.jpg"], {}, "Test/ lacks the class folder 'cat', which"),
        (["a/0/a.jpg", "b/1/b.jpg"], {"splits": ["a", "b"]}, "a/ lacks the class folder '1', which"),
        (["cat/a.jpg"], {"sidecars": ["cat/a.depth.png"]}, "would load the sidecar cat/a.depth.png with the samples"),
        (["cat/a.gif", "cat/b.avif"], {}, "would skip 2 images (such as cat/a.gif)"),
        (["test_tube/a.jpg", "cat/b.jpg"], {}, "take test_tube/ for a split, and leave out the image cat/b.jpg"),
        (["train/train/a.jpg", "test/train/b.jpg"], {}, "put the image test/train/b.jpg in more than one split"),
        (["cat/a.jpg", "cat/blood_test.jpg"], {}, "names such as cat/blood_test.jpg for the splits"),
        (["train_1.jpg"], {"metadata": ["metadata.jsonl"]}, "every other file, even metadata.jsonl"),
    ],
)
def test_each_way_to_misread_a_tree_is_named(images, more, expected):
    (warning,) = warnings(*images, **more)
    assert expected in warning
