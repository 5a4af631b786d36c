import pytest

from qa_udfs.inputs.attachments.sidecars import SampleFiles, group_samples, may_be_companion, name_prefix
from tests.photos import crop, encode, grey, jpeg

GREY_PNG, COLOUR_PNG = encode(grey(crop())), encode(crop())


def samples(names, heads=None, *, shard=False):
    return group_samples(names.split(), lambda name: (heads or {}).get(name, b"text"), shard=shard)


def test_the_prefix_ends_at_the_first_dot_but_for_a_leading_one():
    assert list(map(name_prefix, ["a.b.jpg", ".a.jpg", "a"])) == ["a", ".a", "a"]


def test_only_a_mask_word_or_an_unknown_extension_raises_doubt():
    names = ["0.jpg", "0.mask.png", "0.bbox", "0.label.png", "wine.label.jpg", "shot.1.jpg", "mask.png", "bare"]
    assert [name for name in names if may_be_companion(name)] == ["0.mask.png", "0.bbox", "0.label.png"]


def test_an_image_gets_its_caption_its_labels_and_its_masks():
    companions = {"txt": "0.txt", "jpg.json": "0.jpg.json", "bbox": "0.bbox", "sky_mask.1.png": "0.sky_mask.1.png"}
    assert samples(" ".join(["0.jpg", *companions.values(), "0.jpg:Zone.Identifier"])) == {
        "0.jpg": SampleFiles("0", companions)
    }


def test_a_file_goes_to_the_image_that_shares_most_of_its_name_and_never_to_another_number():
    assert samples("shot.jpg shot.txt shot.1.jpg shot.1.txt shot.10.jpg") == {
        "shot.jpg": SampleFiles("shot", {"txt": "shot.txt"}),
        "shot.1.jpg": SampleFiles("shot.1", {"txt": "shot.1.txt"}),
        "shot.10.jpg": SampleFiles("shot.10"),
    }
    assert samples("shot.1.jpg shot.2.txt", shard=True) == {"shot.1.jpg": SampleFiles("shot.1")}


def test_a_mask_without_its_image_is_an_image():
    assert list(samples("face.mask.jpg face.txt")) == ["face.mask.jpg"]


def test_an_unknown_extension_is_an_image_only_if_its_bytes_say_so():
    assert list(samples("0.jpg 0.jpg.1 0.bbox", {"0.jpg.1": jpeg()})) == ["0.jpg", "0.jpg.1"]


def test_views_share_a_sample_and_each_keeps_its_row():
    assert samples("b.left.jpg b.right.jpg b.json") == {
        "b.left.jpg": SampleFiles("b", {"json": "b.json"}, {"right.jpg": "b.right.jpg"}),
        "b.right.jpg": SampleFiles("b", {"json": "b.json"}, {"left.jpg": "b.left.jpg"}),
    }


@pytest.mark.parametrize(
    ("head", "shard", "images"),
    [(GREY_PNG, True, 1), (COLOUR_PNG, True, 2), (GREY_PNG, False, 2)],
    ids=["grey", "colour", "folder"],
)
def test_a_png_of_the_same_name_is_a_mask_only_if_it_has_one_band_and_lies_in_a_shard(head, shard, images):
    assert list(samples("0.jpg 0.png", {"0.png": head}, shard=shard)) == ["0.jpg", "0.png"][:images]


def test_in_a_shard_the_keys_file_describes_each_numbered_image():
    found = samples("7.0.jpg 7.1.jpg 7.1.json 7.json", shard=True)
    assert found["7.0.jpg"].companions == {"json": "7.json"}
    assert found["7.1.jpg"].companions == {"json": "7.1.json", "sample.json": "7.json"}
