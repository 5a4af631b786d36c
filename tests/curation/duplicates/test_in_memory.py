import io

import numpy as np
import pandas as pd
from PIL import Image

from benchmarks.duplicates_edits import saved
from benchmarks.duplicates_plain import group_rows
from tests.curation.duplicates.specimens import clouds, families, groups, pan, table
from tests.lookalikes import bottle, page
from tests.photos import scenes


def test_every_kind_of_copy_joins_its_original_and_names_the_kept_one():
    found = group_rows(families())
    assert groups(found) == {frozenset(paths) for _, paths in families().path.groupby(families().path.str[0])}
    for _, members in found.groupby("group"):
        [kept] = members.path[members.keep]
        assert set(members.copy_of[~members.keep]) == {kept}
        assert members[members.keep][["copy_of", "similarity"]].isna().all(axis=None)


def test_the_original_is_kept_among_its_halved_enlarged_and_recompressed_copies():
    found = group_rows(families()[families().path.str.contains("original|halved|enlarged|JPEG")])
    assert sorted(found.path[found.keep]) == ["0/original", "1/original", "2/original"]


def test_a_jpeg_outranks_itself_saved_again_at_lower_qualities():
    original = saved(Image.fromarray(scenes()[1]), 75)
    files = {f"{quality}": saved(Image.open(io.BytesIO(original)), quality) for quality in (40, 50, 60, 70)}
    found = group_rows(table(files | {"original": original}))
    assert found.path[found.keep].tolist() == ["original"]


def test_different_scenes_pages_and_bottles_are_not_copies():
    images = [
        *map(clouds, range(30)),
        *map(bottle, range(6)),
        *(page(n, lines) for n in range(4) for lines in (10, 30)),
    ]
    assert group_rows(table({str(number): saved(each, 90) for number, each in enumerate(images)})).empty


def test_featureless_frames_are_copies_only_if_their_bytes_are_equal():
    ramp = Image.fromarray(np.tile(np.arange(100, 164, dtype=np.uint8), (64, 1)))
    images = [ramp, *(Image.new("L", (64, 64), level) for level in (0, 128, 255))]
    files = {f"{n}/{quality}": saved(each, quality) for n, each in enumerate(images) for quality in (None, 95)}
    assert groups(group_rows(table(files | {"again": files["2/95"]}))) == {frozenset({"2/95", "again"})}


def test_a_chain_of_look_alikes_falls_into_small_groups():
    found = group_rows(pan())
    dropped = found[~found.keep]
    apart = (dropped.path.str[4:].astype(int) - dropped.copy_of.str[4:].astype(int)).abs()
    assert len(found) >= 50
    assert 6 * apart.max() <= 0.25 * 192  # every dropped frame shares three quarters of its width with the kept one


def test_a_logo_in_hundreds_of_versions_is_one_group():
    logo = clouds(5)
    files = {
        f"{width}/{q}": saved(logo.resize((width, 3 * width // 4)), q)
        for width in range(100, 160)
        for q in (60, 80, 90)
    }
    assert groups(group_rows(table(files))) == {frozenset(files)}


def test_a_higher_similarity_is_stricter():
    strict = group_rows(families(), similarity=0.99)
    assert 0 < len(strict) < len(families())
    assert strict.similarity.min() >= 0.985


def test_the_order_of_the_rows_does_not_matter():
    shuffled = group_rows(pan().sample(frac=1, random_state=1))
    pd.testing.assert_frame_equal(shuffled.sort_index(), group_rows(pan()).sort_index())


def test_no_rows_and_one_row_have_no_groups():
    assert group_rows(families()[:0]).empty
    assert group_rows(families()[:1]).empty
