from functools import cache

import pandas as pd
import pytest
from PIL import Image

import qa_udfs
from benchmarks.duplicates_edits import saved, with_object
from benchmarks.duplicates_plain import group_rows
from qa_udfs.curation.duplicates.distributed import Search, Sizes
from qa_udfs.curation.duplicates.frames import find_groups, find_matches
from qa_udfs.curation.duplicates.labels import labelled_images
from qa_udfs.curation.duplicates.threshold import DEFAULT_THRESHOLD
from qa_udfs.features.pictures import SIGNATURE_BYTES
from qa_udfs.spark import compat
from qa_udfs.tables.scores import Scores
from tests.curation.duplicates.specimens import clouds, families, groups, pan, table

SCHEMA = "path string, sha256 string, signature binary, status string"
COLUMNS = ["path", "group", "keep", "copy_of", "similarity"]
# So small that every stage runs on several tasks, and the links have to be merged before they are labelled.
TINY = Sizes(whole_search=0, shard=70, grouping=100, labelling=150)


@cache
def collection():
    white, black = (saved(Image.new("RGB", (64, 64), colour), 90) for colour in ("white", "black"))
    files = {"blank/white": white, "blank/white again": white, "blank/other white": white + b" ", "blank/black": black}
    files |= {f"single/{number}": saved(clouds(number), 90) for number in range(10)}
    files |= {f"logo/{number:02}": saved(clouds(99), 90) + b" " * number for number in range(30)}
    files |= {f"frame/{number}": saved(with_object(clouds(98), number, 0.1), 90) for number in range(6)}
    rows = pd.concat([families(), pan(), table(files)], ignore_index=True)
    unsigned = rows[rows.path == "single/0"].assign(path="unsigned/0", signature=None)
    broken = pd.DataFrame({"path": ["broken/a", "broken/b"], "sha256": "0", "signature": None, "status": "corrupt"})
    return pd.concat([rows, unsigned, broken], ignore_index=True)


def frame(spark, rows):
    return spark.createDataFrame(list(rows.itertuples(index=False, name=None)), SCHEMA)


def labelled(spark, rows):
    return labelled_images(Scores(frame(spark, rows), "the table"))


def collected(found):
    rows = pd.DataFrame([row.asDict() for row in found.collect()], columns=found.columns)
    found.unpersist()
    return rows.sort_values("path", ignore_index=True)


def in_one_process(rows):
    return group_rows(rows[rows.status == "ok"])[COLUMNS].sort_values("path", ignore_index=True)


def test_a_small_table_has_the_groups_of_one_process(spark, capsys):
    found = collected(qa_udfs.duplicates(frame(spark, collection())))

    pd.testing.assert_frame_equal(found, in_one_process(collection()))
    assert {"blank/white", "blank/white again"} in groups(found)
    assert {"single/0", "unsigned/0"} in groups(found)
    assert {f"logo/{number:02}" for number in range(30)} in groups(found)
    assert not found.path.str.startswith(("broken", "frame")).any()
    assert "1 of 144 images in the table have no signature" in capsys.readouterr().err


def test_groups_do_not_depend_on_how_the_work_is_split(spark):
    rows = collection().dropna()
    with compat.settings(spark, {"spark.sql.shuffle.partitions": "3"}):
        found = collected(
            find_groups(labelled(spark, rows.sample(frac=1, random_state=0)), DEFAULT_THRESHOLD, sizes=TINY)
        )
    pd.testing.assert_frame_equal(found, in_one_process(rows))


def test_the_frames_of_one_scene_are_not_grouped_in_one_task(spark, monkeypatch):
    frames = [with_object(clouds(98), number, 0.1) for number in range(24)]
    rows = table({f"{number}/{q}": saved(each, q) for number, each in enumerate(frames) for q in (90, 70)})
    components, sizes = Search.components, []

    def noted(*arguments):
        found = components(*arguments)
        sizes.extend(row["count"] for row in found.groupBy("component").count().collect())
        return found

    monkeypatch.setattr(Search, "components", noted)
    with compat.settings(spark, {"spark.sql.shuffle.partitions": "2"}):
        found = collected(
            find_groups(labelled(spark, rows), DEFAULT_THRESHOLD, sizes=Sizes(whole_search=0, grouping=10))
        )
    pd.testing.assert_frame_equal(found, in_one_process(rows))
    assert sizes == [2] * 24


@pytest.mark.parametrize("staged", [False, True], ids=["in one task", "in stages"])
def test_matches_name_the_image_in_the_other_table(spark, staged):
    rows = collection()[collection().path.str.match("[012]/|blank|single")]
    held_out = collection()[
        collection().path.isin(["0/original", "1/cropped", "blank/white", "unsigned/0", "broken/a"])
    ]
    held_out = held_out.dropna() if staged else held_out
    others = labelled(spark, held_out.assign(path="test/" + held_out.path))
    with compat.settings(spark, {"spark.sql.shuffle.partitions": "2"}):
        found = collected(
            find_matches(labelled(spark, rows), others, DEFAULT_THRESHOLD, sizes=TINY if staged else Sizes())
        )

    copy_of = dict(zip(found.path, found.copy_of, strict=True))
    assert {path for path in copy_of if copy_of[path] == "test/0/original"} == set(rows.path[rows.path.str[0] == "0"])
    assert copy_of["1/original"] == "test/1/cropped"
    assert {path: other for path, other in copy_of.items() if path[0] not in "01"} == {
        "blank/white": "test/blank/white",
        "blank/white again": "test/blank/white",
    } | ({} if staged else {"single/0": "test/unsigned/0"})
    assert not found.keep.any()


def test_a_table_without_rows_has_no_groups(spark):
    assert qa_udfs.duplicates(spark.createDataFrame([], SCHEMA)).collect() == []


def test_a_frame_that_cannot_be_searched_is_refused(spark):
    rows = frame(spark, families())
    with pytest.raises(qa_udfs.QaError, match="no column `signature`; run `score`"):
        qa_udfs.duplicates(rows.drop("signature"))
    with pytest.raises(qa_udfs.QaError, match="needs a column `path`"):
        qa_udfs.duplicates(rows.drop("path"))
    with pytest.raises(qa_udfs.QaError, match="no signatures that this version"):
        qa_udfs.duplicates(frame(spark, families().assign(signature=b"\xff" * SIGNATURE_BYTES)))
    with pytest.raises(qa_udfs.QaError, match="must lie between"):
        qa_udfs.duplicates(rows, similarity=85)
