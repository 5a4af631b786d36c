import numpy as np
import pytest

from qa_udfs.curation.duplicates.comparison import Likeness
from qa_udfs.curation.duplicates.grouping import Links, Nodes, group
from qa_udfs.curation.duplicates.threshold import Threshold
from tests.curation.duplicates.specimens import clouds, records


def dropped(scenes, links, likeness=Likeness.IN_PLACE, *, join_scenes=False, rank=0, annotation=0, **fields):
    """What is kept in the place of each dropped signature. The ids are the indices of `scenes`, times ten."""
    signatures = records(*map(clouds, scenes)).copy()
    for name, values in fields.items():
        signatures[name] = values
    nodes = Nodes(
        np.arange(len(scenes)) * 10, signatures, *(np.resize(each, len(scenes)) for each in (rank, annotation))
    )
    first, second = np.array(links).T * 10
    linked = Links(first, second, *(np.resize(each, len(links)) for each in (0.95, likeness, 0)))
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
