import numpy as np
import pytest
from PIL import ImageFilter

from benchmarks.duplicates_edits import saved
from benchmarks.duplicates_plain import group_rows
from qa_udfs.curation.duplicates.comparison import Likeness
from qa_udfs.curation.duplicates.grouping import Links, Nodes, group
from qa_udfs.curation.duplicates.threshold import Threshold
from qa_udfs.features.pictures import as_records
from tests.curation.duplicates.specimens import clouds, records, table


def dropped(scenes, links, likeness=Likeness.IN_PLACE, *, join_scenes=False, caption=0, crop=0, **fields):
    """What is kept in the place of each dropped signature. The ids are the indices of `scenes`, times ten."""
    signatures = records(*map(clouds, scenes)).copy()
    columns = {"rank": 0, "annotation": 0, "pixels": np.nan, "quality": np.nan}
    columns = {name: np.resize(fields.pop(name, default), len(scenes)) for name, default in columns.items()}
    for name, values in fields.items():
        signatures[name] = values
    nodes = Nodes(np.arange(len(scenes)) * 10, signatures, **columns)
    first, second = np.array(links).T * 10
    linked = Links(first, second, *(np.resize(each, len(links)) for each in (0.95, likeness, caption, crop)))
    found = group(nodes, linked, Threshold(scenes=join_scenes))
    return dict(zip((found.id // 10).tolist(), (found.other // 10).tolist(), strict=True))


def test_the_image_with_the_most_detail_is_kept_and_one_without_links_is_left_alone():
    assert dropped([0, 0, 0, 0], [(0, 1), (1, 2)], detail=[50, 60, 90, 99]) == {0: 2, 1: 2}


def test_a_tie_goes_to_the_lowest_id():
    assert dropped([0, 0], [(0, 1)], detail=[50, 50]) == {1: 0}


def test_a_chain_of_links_ends_where_the_images_are_no_longer_like_the_kept_one():
    assert dropped([0, 0, 1, 1], [(0, 1), (1, 2), (2, 3)], detail=[90, 50, 60, 70]) == {1: 0, 2: 3}


def test_a_jpeg_that_was_saved_again_loses_although_its_noise_passes_for_detail():
    assert dropped([0, 0], [(0, 1)], detail=[51, 50], fidelity=[40, 75]) == {0: 1}


SMALL, LARGE = 100 * 100, 147 * 343


@pytest.mark.parametrize(
    ("facts", "kept"),
    [
        ({}, 1),
        ({"crop": 1}, 0),
        ({"crop": 1, "detail": [50, 5000], "pixels": [LARGE, SMALL]}, 0),
        ({"crop": 1, "pixels": [SMALL, LARGE]}, 1),
        ({"crop": 1, "fidelity": [75, 101]}, 0),
        ({"crop": 1, "rank": [0, 1]}, 1),
        ({"detail": [50, 5000], "pixels": [LARGE, SMALL], "quality": [54, 23]}, 0),
        ({"pixels": [4 * SMALL, SMALL], "quality": [46, 31]}, 1),
        ({"detail": [90, 50], "pixels": [4 * LARGE, LARGE], "quality": [40, 70]}, 0),
        ({"detail": [90, 50], "caption": -1, "pixels": [LARGE, SMALL]}, 0),
        ({"detail": [90, 50], "caption": -1, "pixels": [4 * LARGE, LARGE]}, 1),
    ],
    ids=[
        "the most detail",
        "an original over its crop",
        "an original over its far busier small crop",
        "a large crop over a thumbnail of the whole",
        "an original over its crop that was saved without loss",
        "a labelled crop",
        "an original over a thumbnail of far lower quality",
        "a tiny original over its enlargement, which scores a little higher",
        "an original over its halved copy, which scores higher",
        "an original over a thumbnail that lost its fine lines",
        "a halved copy over one with a caption",
    ],
)
def test_which_of_two_copies_is_kept(facts, kept):
    assert dropped([0, 0], [(0, 1)], **{"detail": [50, 90]} | facts) == {1 - kept: kept}


def test_an_original_is_kept_over_a_crop_that_seems_to_have_more_detail():
    scene = clouds(0, 300, 240)
    crop = scene.crop((16, 16, 288, 232)).filter(ImageFilter.UnsharpMask(1, 40, 0))
    rows = table({"original": saved(scene, 90), "crop": saved(crop, 90)})
    detail = as_records(rows.signature)["detail"]
    assert detail[1] > detail[0]
    found = group_rows(rows)
    assert dict(zip(found.path, found.keep, strict=True)) == {"original": True, "crop": False}


def test_a_higher_rank_outweighs_detail():
    assert dropped([0, 0], [(0, 1)], detail=[90, 50], rank=[0, 4]) == {0: 1}


@pytest.mark.parametrize(
    ("likeness", "join_scenes", "annotation", "joined"),
    [
        (Likeness.DIFFERENT, False, [0, 0], False),
        (Likeness.DIFFERENT, False, [7, 7], False),
        (Likeness.DIFFERENT, True, [0, 0], True),
        (Likeness.DIFFERENT, True, [7, 7], True),
        (Likeness.DIFFERENT, True, [7, 8], False),
        (Likeness.CAPTIONED, False, [7, 7], True),
        (Likeness.CAPTIONED, True, [7, 8], False),
        (Likeness.EDITED, False, [7, 8], True),
    ],
)
def test_what_joins_depends_on_scenes_and_annotations(likeness, join_scenes, annotation, joined):
    assert bool(dropped([0, 0], [(0, 1)], likeness, join_scenes=join_scenes, annotation=annotation)) == joined
