"""What release c4990d2 wrote still opens, and a program written against it still runs."""

import json

import pandas as pd
import pytest

from qa_udfs import score_image
from qa_udfs.runs import chunks
from tests.photos import by_name, read_table
from tests.releases.kept_files import close_to, drawing, relocated
from tests.releases.make_c4990d2 import KEPT, PHOTOS
from tests.releases.program_c4990d2 import outcome

SCORED = [f"{number}.jpg" for number in range(PHOTOS)]


@pytest.fixture
def root(tmp_path):
    return relocated(KEPT, tmp_path / "release")


def test_a_program_written_against_the_release_gives_the_same_results(spark, cli, root, tmp_path):
    found = outcome(spark, lambda *arguments: cli(*arguments).out, root, tmp_path)
    assert found == close_to(json.loads((KEPT / "outcome.json").read_text()))


@pytest.mark.parametrize("format", ["parquet"])  # tests/platforms has Delta
@pytest.mark.slow
@pytest.mark.essential
def test_a_rerun_goes_on_with_its_model_and_an_upgrade_never_mixes_two(cli, root, monkeypatch, format):
    photos, out = root / "photos", root / f"scores_{format}"
    before = by_name(out)
    assert list(before.status[["cut.jpg", "no_end_marker.jpg"]]) == ["corrupt", "corrupt"]
    (photos / "new.jpg").write_bytes(drawing(20))
    assert "Going on with quality@1" in cli("score", photos, out).err
    rerun = by_name(out)
    pd.testing.assert_frame_equal(rerun.loc[SCORED, before.columns], before.loc[SCORED], check_dtype=False)
    assert set(rerun) - set(before) == {"signature"}
    assert list(rerun.index[rerun.signature.isna()]) == list(rerun.index[rerun.status != "ok"]) == ["cut.jpg"]
    assert rerun.quality["new.jpg"] == score_image(drawing(20), "quality@1")["quality"]

    def die(_message):
        raise KeyboardInterrupt

    newest = {name: score_image(photos / name) for name in rerun.index.drop("cut.jpg")}
    (photos / "3.jpg").unlink()
    with monkeypatch.context() as patch:
        patch.setattr(chunks.Chunks, "_size", lambda *_: 4)
        patch.setattr(chunks, "say", die)
        with pytest.raises(AssertionError, match="Interrupted"):
            cli("score", photos, out, "--upgrade")
    killed = by_name(out)
    assert killed.quality.count() == 4
    assert dict(killed.quality.dropna()) == {name: newest[name]["quality"] for name in killed.quality.dropna().index}
    assert killed.quality_v1.equals(rerun.quality)

    summary = cli("score", photos, out, "--upgrade").out
    assert "Read 9 photos" in summary  # nor is the corrupt one tried a third time
    assert "1 rows could not be brought up to date" in summary
    assert by_name(out).quality_v1["3.jpg"] == before.quality["3.jpg"]
    assert list(by_name(out).quality.isna().loc[lambda missing: missing].index) == ["3.jpg", "cut.jpg"]

    (photos / "3.jpg").write_bytes(drawing(3))
    assert "--upgrade" not in cli("score", photos, out).err
    upgraded, added = by_name(out), {"signature", "kind", "fault", "border", "jpeg_quality"}
    assert set(upgraded) == set(before) | added
    for name, expected in newest.items():
        assert {column: upgraded[column][name] for column in list(expected)[1:]} == dict(list(expected.items())[1:])
    assert format == "delta" or upgraded.mine.equals(rerun.mine)


def test_an_input_with_columns_of_our_new_names_keeps_them_through_an_upgrade(cli, root):
    out, own = (
        root / "scores_labelled",
        ["kind", "fault", "border", "jpeg_quality", "signature", "split", "input_status"],
    )
    before = read_table(out)
    cli("score", root / "labelled.parquet", out, "--upgrade")
    after, expected = read_table(out), [score_image(drawing(number)) for number in range(3)]
    assert after[["path", *own]].equals(before[["path", *own]])
    assert (list(after.quality), list(after.qa_kind)) == tuple(
        [row[n] for row in expected] for n in ("quality", "kind")
    )
    assert after.qa_signature.notna().all()


def test_rows_gain_their_split_without_being_read_and_keep_their_keys_when_one_leaves(cli, root):
    out = root / "scores_hub"
    before = read_table(out)
    (root / "hub/data/test-00000-of-00001.parquet").unlink()
    assert "Read 0 photos" in cli("score", root / "hub", out, "--models", "nrsl", "--no-signature").out
    after = read_table(out)
    assert after[before.columns].equals(before)
    assert list(after.split) == [None, "train", None, "train"]


def test_a_features_table_is_added_to(cli, root):
    before = by_name(root / "features")
    assert "Read 2 photos" in cli("features", root / "photos", root / "features", "--features", "nrsl").out
    after = by_name(root / "features")
    assert [list(after.quality_features[name]) for name in SCORED] == [list(before.quality_features[n]) for n in SCORED]
    assert list(after.nrsl_features["no_end_marker.jpg"]) == list(before.nrsl_features["0.jpg"])
