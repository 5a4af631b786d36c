import io

import numpy as np
import pandas as pd
import pytest
from PIL import Image, ImageEnhance

from benchmarks.duplicates_edits import saved, with_object
from benchmarks.duplicates_plain import group_rows
from qa_udfs.curation.duplicates.threshold import Threshold
from tests.curation.duplicates.specimens import captioned, clouds, drawn_on, families, groups, pan, table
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


@pytest.mark.parametrize("join_scenes", [False, True])
def test_a_chain_of_look_alikes_falls_into_small_groups(join_scenes):
    found = group_rows(pan(), Threshold(scenes=join_scenes))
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
    strict = group_rows(families(), Threshold(0.99))
    assert 0 < len(strict) < len(families())
    assert strict.similarity.min() >= 0.985


def test_the_order_of_the_rows_does_not_matter():
    shuffled = group_rows(pan().sample(frac=1, random_state=1))
    pd.testing.assert_frame_equal(shuffled.sort_index(), group_rows(pan()).sort_index())


def test_no_rows_and_one_row_have_no_groups():
    assert group_rows(families()[:0]).empty
    assert group_rows(families()[:1]).empty


def test_frames_of_a_fixed_camera_all_stay_and_their_copies_go_unless_scenes_are_joined():
    frames = {f"{number}": with_object(clouds(7, 320, 240), number, 0.1) for number in range(40)}
    copies = {"3 small": frames["3"].reduce(2), "5 turned": frames["5"].rotate(90, expand=True)}
    rows = table({name: saved(each, 90) for name, each in (frames | copies).items()})
    assert groups(group_rows(rows)) == {frozenset({"3", "3 small"}), frozenset({"5", "5 turned"})}
    assert groups(group_rows(rows, Threshold(scenes=True))) == {frozenset(rows.path)}


@pytest.mark.parametrize("faultless", [1, 40])
def test_scratches_on_an_inspection_line_do_not_pass_for_captions(faultless):
    part = clouds(8, 320, 240)
    files = {f"good {number}": saved(part, 50 + number) for number in range(faultless)}
    for number in range(6):
        top = 0.1 + 0.14 * number
        files[f"scratched {number}"] = saved(drawn_on(part, (0.3, top, 0.7, top + 0.02), "white"), 90)
    assert not group_rows(table(files)).path.str.startswith("scratched").any()


def test_a_brightened_frame_does_not_gather_the_frames_that_differ_faintly():
    scene = ImageEnhance.Contrast(clouds(9, 320, 240)).enhance(0.5)
    frames = [drawn_on(scene, (0.1 * n, 0.4, 0.1 * n + 0.05, 0.47), (150, 150, 150)) for n in range(1, 9)]
    files = {f"{number}": saved(each, 90) for number, each in enumerate(frames)}
    files["bright"] = saved(ImageEnhance.Brightness(frames[0]).enhance(1.35), None)
    assert set(group_rows(table(files)).path) <= {"0", "bright"}


def test_the_copy_without_a_caption_is_kept_although_it_is_smaller():
    for photo in map(Image.fromarray, scenes()[:3]):
        found = group_rows(table({"marked": saved(captioned(photo), None), "plain": saved(photo.reduce(2), 85)}))
        assert found.path[found.keep].tolist() == ["plain"]
