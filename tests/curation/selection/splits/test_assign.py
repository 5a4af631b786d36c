"""Splits of tables with the signatures of real images."""

import io
import json
import tarfile
from contextlib import ExitStack
from functools import cache

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyspark.sql import functions as F

from benchmarks.duplicates_edits import EDITS, clouds, copy, saved, with_object
from qa_udfs.curation.duplicates.distributed import DEFAULT_SIZES, Search, SharedLinks, Sizes
from qa_udfs.curation.duplicates.frames import find_groups
from qa_udfs.curation.duplicates.labels import with_labels
from qa_udfs.curation.duplicates.threshold import DEFAULT_THRESHOLD
from qa_udfs.curation.selection.cut import Cut
from qa_udfs.curation.selection.reasons import REASON
from qa_udfs.curation.selection.splits.assign import assign_splits
from qa_udfs.curation.selection.splits.shares import Shares
from qa_udfs.errors import InputError
from qa_udfs.spark import compat
from qa_udfs.tables.scores import Scores
from tests.curation.duplicates.specimens import pan, table

# So small that every stage runs on several tasks, and the links have to be merged before they are labelled.
TINY = Sizes(whole_search=0, shard=70, grouping=100, labelling=40)
slow = pytest.mark.slow


def picture(number):
    return saved(clouds(number, 96, 72), 90)


@cache
def plain():
    """Two classes of 50 images, with no copies."""
    return table({f"/data/{'ab'[number % 2]}/{number:02}.jpg": picture(number) for number in range(100)})


@cache
def planted():
    """Those, with families of copies across the classes, bursts, and a pan whose ends have nothing in common."""
    files, random = {}, np.random.default_rng(0)
    for number, edit in enumerate(sorted(EDITS.keys() - {"cropped"})):
        image = clouds(200 + number)
        files |= {f"/data/a/{edit}_0.jpg": saved(image, 90), f"/data/b/{edit}_1.jpg": copy(image, edit, random)}
    for number in range(12):
        files[f"/data/a/burst{number // 3}_{number}.jpg"] = saved(
            with_object(clouds(300 + number // 3), number, 0.1), 90
        )
    chain = pan()[:20].assign(path=[f"/data/b/pan_{number}.jpg" for number in range(20)])
    return pd.concat([plain(), table(files), chain], ignore_index=True)


def frame(spark, rows):
    return compat.from_arrow(spark, pa.Table.from_pandas(rows, preserve_index=False))


def assign(
    spark, rows, shares="80,10,10", *, dropped=(), new_classes=None, partitions=1, sizes=DEFAULT_SIZES, **options
):
    """The split of each row, by its path, and all that is said."""
    scores = Scores(frame(spark, rows).repartition(partitions), "the table")
    marked = scores.rows.withColumn(REASON, F.when(F.col("path").isin(*dropped, ""), "where"))
    with ExitStack() as cleanup:
        cut = Cut(split=Shares.parse(shares), **options)
        found = assign_splits(scores, marked, cut, new_classes or {}, cleanup, sizes=sizes)
        (name,) = (each for each in found.rows.columns if each.lower() == "split")
        assert {*found.rows.columns} == {*marked.columns, name}
        splits = found.rows.select("path", name).collect()
    assert len(splits) == len(rows)
    return pd.Series(dict(splits), dtype=object)[rows["path"]], "\n".join([*found.summary, *found.warnings])


def sides(splits):
    """How many splits each family, which is named before an underscore, lies in."""
    return splits.groupby(splits.index.str.extract(r"([^/]+)_\d+\.jpg", expand=False)).nunique()


def by_folder(splits, folder):
    return splits[splits.index.str.contains(f"/{folder}/")].value_counts().to_dict()


def test_no_copy_burst_or_chain_crosses_a_split_even_through_dropped_rows(spark):
    dropped = [f"/data/b/pan_{number}.jpg" for number in range(2, 18)]

    splits, said = assign(spark, planted(), "1,1,1", dropped=dropped)

    assert len(sides(splits)) == 14
    assert sides(splits).max() == 1
    assert splits[dropped].isna().all()
    for counts in (by_folder(splits, "a"), by_folder(splits, "b")):
        assert len(counts) == 3
        assert max(counts.values()) - min(counts.values()) <= 4
    assert "There are 114 groups, of which the largest has 4 images" in said
    assert "Classes in every split: 2 of 2, going by their folders" in said


@slow
def test_the_split_is_the_same_wherever_the_data_lies_and_however_the_work_is_divided(spark):
    rows = planted().assign(path=[path.replace("/a/", f"/a/{n % 30}/") for n, path in enumerate(planted()["path"])])
    moved = rows.assign(path=rows["path"].str.replace("/data/", "s3://bucket/test/new/"))[::-1]

    first, _ = assign(spark, rows, group_by="folder")
    with compat.settings(spark, {"spark.sql.shuffle.partitions": "3"}):
        second, _ = assign(spark, moved, group_by="FOLDER", partitions=3, sizes=TINY)

    assert first.tolist() == second[::-1].tolist()
    assert first.tolist() != assign(spark, rows, group_by="folder", seed=1)[0].tolist()
    assert first.groupby(first.index.str.rpartition("/").get_level_values(0)).nunique().max() == 1


@slow
def test_a_table_that_is_balanced_in_several_tasks_keeps_its_groups_and_shares(spark, monkeypatch):
    monkeypatch.setattr("qa_udfs.curation.selection.splits.groups.COUNTS_A_TASK", 60)
    rows = planted().assign(label=[f"small{n // 5}" if n < 30 else "large" for n in range(len(planted()))])

    splits, _ = assign(spark, rows, "60,20,20")

    assert sides(splits).max() == 1
    assert (splits[:30].groupby(np.arange(30) // 5).nunique() == 3).all()
    assert splits.value_counts(normalize=True)[["val", "test"]].tolist() == pytest.approx([0.2, 0.2], abs=0.05)


@slow
def test_a_fixed_camera_falls_back_to_copies_and_other_scenes_stay_whole(spark):
    frames = [with_object(with_object(clouds(5), 2 * number, 0.06), 2 * number + 1, 0.09) for number in range(200)]
    edits, random = ["halved", "enlarged", "JPEG 20", "greyed", "brightened", "mirrored"], np.random.default_rng(0)
    files = {f"/data/camera/frame{number}_0.jpg": saved(each, 90) for number, each in enumerate(frames)}
    files |= {f"/data/camera/frame{n}_1.jpg": copy(frames[n], edits[n % 6], random) for n in range(120)}
    bursts = planted()[planted()["path"].str.contains("burst")]

    splits, said = assign(spark, pd.concat([table(files), bursts]), "1,1,1")

    assert "the split falls back to copies for 320 images" in said
    assert sides(splits).max() == 1
    assert min(by_folder(splits, "camera").values()) > 100


@slow
def test_a_chain_of_copies_is_never_broken_for_the_shares(spark):
    splits, said = assign(spark, pd.concat([pan(), plain()[:2]]).assign(label="x"))

    assert set(splits[:60]) == {"train"}
    assert "could only reach train 97%, val 2%, test 2%" in said
    assert "the largest group has 60 of 62" in said
    assert "scenes" not in said


@slow
def test_given_splits_stay_keep_their_spelling_and_take_their_groups_along(spark):
    names = ["valid"] * 4 + ["Test"] * 2 + ["unlabeled"] * 4 + ["training"] * 80 + [None] * 10
    rows = plain().assign(Split=names)
    rows["path"] = [
        path.replace("/data/", f"/data/{name}/" if name else "/data/")
        for path, name in zip(rows["path"], names, strict=True)
    ]
    copies = rows.iloc[[0, 4, 6, 1, 5]].assign(Split=["training", None, "training", "Test", "unlabeled"])
    copies["path"] = [f"/data/a/copy{number}.jpg" for number in range(5)]

    splits, said = assign(spark, pd.concat([rows, copies]))

    assert splits[:10].tolist() == names[:10]
    assert splits[100:].tolist() == ["valid", "Test", "training", "Test", "unlabeled"]
    assert set(splits[10:100]) == {"training", "valid", "Test"}
    assert splits.value_counts()[["valid", "Test"]].tolist() == pytest.approx([10, 10], abs=2)
    assert "Classes in every split: 2 of 2" in said
    assert "divide 2 groups of linked images, such as /data/Test/b/05.jpg and /data/a/copy4.jpg" in said
    assert "being linked to one that was there: 2" in said


@slow
def test_a_table_whose_only_split_has_another_name_is_split(spark):
    assert assign(spark, plain().assign(split="all"), "80,20")[0].value_counts().to_dict() == {"train": 80, "val": 20}


@slow
def test_a_missing_value_links_nothing(spark):
    patients = [number // 4 for number in range(40)] + [None] * 30 + [float("nan")] * 30
    rows = plain().assign(patient=pd.Series(patients, dtype=object), nobody=" ")

    splits, said = assign(spark, rows, "1,1", group_by="Patient")

    assert splits[:40].groupby(patients[:40]).nunique().max() == 1
    assert "There are 70 groups" in said
    assert "--group-by nobody links nothing" in assign(spark, rows, group_by="nobody")[1]


@slow
def test_a_folder_for_each_patient_is_no_class(spark):
    rows = plain().assign(path=[f"/data/patient{number // 5}/{number}.jpg" for number in range(100)])

    splits, said = assign(spark, rows, group_by="folder")

    assert splits.groupby(np.arange(100) // 5).nunique().max() == 1
    assert splits.value_counts()[["val", "test"]].tolist() == [10, 10]
    assert "20 of 20 classes have too few groups" in said


@slow
def test_an_image_counts_in_its_new_class_and_a_class_that_a_split_lacks_is_named(spark):
    paths = plain()["path"].tolist()

    splits, said = assign(spark, plain(), new_classes=dict.fromkeys(paths[:3], "c") | {paths[3]: "d"})

    assert sorted(splits[:3]) == ["test", "train", "val"]
    assert splits.iloc[3] == "train"
    assert "1 of 4 classes in every split: 'd' (none in val or test)" in said


@slow
def test_a_cut_that_keeps_nothing_has_nothing_to_say(spark):
    splits, said = assign(spark, plain()[:3], dropped=plain()["path"][:3])

    assert splits.isna().all()
    assert not said


def test_a_table_without_signatures_and_an_unknown_column_are_refused(spark):
    with pytest.raises(InputError, match="has no column `signature`; run `score`"):
        assign(spark, plain().drop(columns="signature"))
    with pytest.raises(InputError, match=r"--group-by: .*patient"):
        assign(spark, plain(), group_by="patient")


@slow
def test_the_search_of_near_distinct_serves_the_split_only_if_it_saw_every_row(spark, monkeypatch):
    scores, sizes = Scores(frame(spark, planted()), "the table"), Sizes(whole_search=0)
    rows, searches, search = with_labels(scores).withColumn(REASON, F.lit(None)), [], Search._linked_in_stages
    monkeypatch.setattr(Search, "_linked_in_stages", lambda *arguments: searches.append(1) or search(*arguments))
    expected = assign(spark, planted())[0].to_dict()

    for searched, count in ((rows, 1), (rows.filter("path NOT LIKE '%pan%'"), 2)):
        searches.clear()
        with ExitStack() as cleanup:
            shared = SharedLinks(cleanup)
            find_groups(searched, DEFAULT_THRESHOLD, sizes=sizes, shared=shared).unpersist()
            found = assign_splits(scores, rows, Cut(split=Shares.parse("80,10,10")), {}, cleanup, shared, sizes=sizes)

            assert dict(found.rows.select("path", "split").collect()) == expected
        assert len(searches) == count


def _shard(root):
    with tarfile.open(root / "000.tar", "w") as shard:
        for number in range(30):
            member = tarfile.TarInfo(f"s{number // 2}.{number % 2}.jpg")
            member.size = len(picture(number))
            shard.addfile(member, io.BytesIO(picture(number)))
    return root


def _views(root):
    for number in range(30):
        (root / f"s{number // 2}.{('left', 'right')[number % 2]}.jpg").write_bytes(picture(number))
    return root


def _pairs(root):
    for number in range(30):
        (root / f"s{number // 2}.{number % 2}.jpg").write_bytes(picture(number))
    lines = (json.dumps({"input_file_name": f"s{n}.0.jpg", "output_file_name": f"s{n}.1.jpg"}) for n in range(15))
    (root / "metadata.jsonl").write_text("\n".join(lines))
    return root


def _lists_of_images(root):
    rows = {"id": [f"s{n}" for n in range(15)], "images": [[picture(2 * n), picture(2 * n + 1)] for n in range(15)]}
    pd.DataFrame(rows).to_parquet(root / "rows.parquet")
    return root / "rows.parquet"


def _boxes(root):
    for number in range(15):
        (root / f"s{number}.jpg").write_bytes(picture(number))
    lines = (f"s{n // 2}.jpg,{('cat', 'dog')[n % 2]},{n},{n},{n + 20},{n + 30}" for n in range(30))
    (root / "boxes.csv").write_text("\n".join(["path,label,xmin,ymin,xmax,ymax", *lines]))
    return root / "boxes.csv"


@slow
@pytest.mark.parametrize("write", [_shard, _views, _pairs, _lists_of_images, _boxes])
def test_the_rows_of_one_sample_share_a_split(cli, tmp_path, write):
    (tmp_path / "data").mkdir()
    cli("score", write(tmp_path / "data"), tmp_path / "scores")

    cli("select", tmp_path / "scores", tmp_path / "kept", "--split", "1,1,1")

    kept = pd.read_parquet(tmp_path / "kept")
    samples = kept.groupby(kept["path"].str.extract(r"s(\d+)[.#][^/]*$", expand=False))["split"]
    assert (samples.size().tolist(), samples.nunique().max()) == ([2] * 15, 1)
    assert kept["split"].value_counts().min() >= 6
