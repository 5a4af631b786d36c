import numpy as np

from benchmarks.duplicates_edits import saved, with_object
from qa_udfs.curation.duplicates import bands, candidates, hashing, neighbours
from qa_udfs.curation.duplicates.candidates import CLOSEST, Candidates, shortlist
from qa_udfs.curation.duplicates.entries import ENTRY, IS_CROP
from tests.curation.duplicates.specimens import clouds, records


def rows(found):
    return sorted(zip(*(column.tolist() for column in found), strict=True))


def test_a_full_bucket_gives_a_few_candidates_a_row_that_still_connect_it():
    from scipy.sparse import coo_array, csgraph

    one = bands.hash_entries(np.zeros(1, np.int64), records(clouds(0)))
    one = one[one["key"] & IS_CROP == 0][:3]
    count = 20_000
    entries = np.tile(one, count)
    entries["id"] = np.arange(count).repeat(len(one))
    found = candidates.within(entries)
    assert np.bincount(found.id).max() <= CLOSEST + 1
    graph = coo_array((np.ones(len(found.id)), (found.id, found.other)), shape=(count, count))
    assert csgraph.connected_components(graph, directed=False)[0] == 1


def test_a_shortlist_holds_the_closest_and_can_be_made_in_parts():
    random = np.random.default_rng(0)
    found = Candidates(random.integers(-20, 20, 2000), random.integers(-30, 30, 2000), random.integers(33, size=2000))
    parts = [shortlist(Candidates(*(column[start::3] for column in found))) for start in range(3)]
    whole = rows(shortlist(found))

    for id in range(-20, 20):
        least = {other: distance for own, other, distance in sorted(rows(found), reverse=True) if own == id}
        closest = sorted(least, key=lambda other: (least[other], other))[:CLOSEST]
        assert {(id, other, least[other]) for other in closest} <= set(whole)
    again = shortlist(Candidates(*map(np.concatenate, zip(*parts, strict=True))))
    assert [row[:2] for row in rows(again)] == [row[:2] for row in whole]


def test_entries_do_not_depend_on_the_batch():
    some, ids = records(*map(clouds, range(5))), np.arange(5)
    singly = bands.concat_entries([bands.hash_entries(ids[n : n + 1], some[n : n + 1]) for n in range(5)])
    assert sorted(each.tobytes() for each in singly) == sorted(each.tobytes() for each in bands.hash_entries(ids, some))


def test_a_copy_is_a_candidate_among_many_frames_of_its_scene():
    scene = clouds(0, 128, 96)
    frames = [with_object(scene, number, 0.08) for number in range(1000)]
    some = records(*frames, *(saved(each, 90) for each in frames[:20]))
    found = candidates.within(bands.hash_entries(np.arange(len(some)), some))
    assert len({(own, other) for own, other, _ in rows(found) if own - other == 1000}) >= 18


def test_the_transform_gives_the_products_with_a_hadamard_matrix():
    from scipy.linalg import hadamard

    values = np.random.default_rng(0).integers(-22, 23, (128, hashing._BATCH), dtype=np.int16)
    columns, signs = shuffle = hashing._shuffled("any", 128)
    for count in (16, 128):
        assert np.array_equal(hashing._project(values, shuffle, count), hadamard(128)[:count, columns] * signs @ values)


def test_entries_are_put_in_one_order_however_they_arrive():
    random, entries = np.random.default_rng(0), np.zeros(5000, ENTRY)
    for name, kinds in (("id", 40), ("key", 12), ("sketch", 3)):
        entries[name] = random.integers(kinds, size=entries[name].shape)
    entries["fine"] = random.integers(4, size=len(entries)) << 13
    ordered = neighbours.in_order(entries)
    assert sorted(each.tobytes() for each in ordered) == sorted(each.tobytes() for each in entries)
    assert (np.diff(neighbours._sort_keys(ordered).astype(object)) >= 0).all()
    found = candidates.within(entries)
    assert len(found.id)
    assert rows(candidates.within(random.permutation(entries))) == rows(found)
