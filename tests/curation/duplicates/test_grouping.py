import numpy as np

from qa_udfs.curation.duplicates.grouping import Links, group
from tests.curation.duplicates.specimens import clouds, records


def dropped(scenes, links, **fields):
    """What is kept in the place of each dropped signature. The ids are the indices of `scenes`, times ten."""
    signatures = records(*map(clouds, scenes)).copy()
    for name, values in fields.items():
        signatures[name] = values
    first, second = np.array(links).T * 10
    found = group(np.arange(len(scenes)) * 10, signatures, Links(first, second, np.full(len(links), 0.95)), 0.85)
    return dict(zip((found.id // 10).tolist(), (found.other // 10).tolist(), strict=True))


def test_the_image_with_the_most_detail_is_kept_and_one_without_links_is_left_alone():
    assert dropped([0, 0, 0, 0], [(0, 1), (1, 2)], detail=[50, 60, 90, 99]) == {0: 2, 1: 2}


def test_a_tie_goes_to_the_lowest_id():
    assert dropped([0, 0], [(0, 1)], detail=[50, 50]) == {1: 0}


def test_a_chain_of_links_ends_where_the_images_are_no_longer_like_the_kept_one():
    assert dropped([0, 0, 1, 1], [(0, 1), (1, 2), (2, 3)], detail=[90, 50, 60, 70]) == {1: 0, 2: 3}


def test_a_jpeg_that_was_saved_again_loses_although_its_noise_passes_for_detail():
    assert dropped([0, 0], [(0, 1)], detail=[51, 50], fidelity=[40, 75]) == {0: 1}
