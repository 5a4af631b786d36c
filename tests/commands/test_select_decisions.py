"""Decisions, recipes and the Python function, from a table to an export."""

import json

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import qa_udfs
from qa_udfs.sources.source import DERIVED_FROM
from qa_udfs.storage.manifest import MANIFEST
from qa_udfs.tables.columns import with_record
from tests.photos import encode, scenes, write_files


@pytest.fixture
def rows():
    names = ["cats/0", "cats/1", "cats/2", "cats/3", "dogs/4", "dogs/5", "dogs/6"]
    quality, hashes = [10.0, 90, 90, 80, 70, 60, None], list("abbcdef")
    frame = pd.DataFrame({"path": [f"/in/{each}.jpg" for each in names], "sha256": hashes, "quality": quality})
    return frame.assign(status=["ok"] * 6 + ["corrupt"])


def decisions(folder, **labels):
    (folder / "mine.csv").write_text("path,label\n" + "".join(f"{k[1:]}.jpg,{v}\n" for k, v in labels.items()))
    return folder / "mine.csv"


def by_number(frame, column):
    return {int(row.path[-5]): row[column] for row in frame.collect()}


@pytest.mark.slow
@pytest.mark.parametrize("is_small", [True, False])
def test_decisions_overrule_every_step(spark, rows, tmp_path, is_small):
    file = decisions(tmp_path, n0="Keep", n1="drop", n5="CATS", n6="keep", n9="drop")
    table = rows if is_small else spark.createDataFrame(rows)
    result = qa_udfs.select(table, where="quality > 65", distinct=True, top=3, decisions=file)
    assert by_number(result.kept, "label") == {0: "cats", 2: "cats", 5: "cats"}
    assert by_number(result.dropped, "reason") == {1: "decision", 3: "below_top", 4: "below_top", 6: "corrupt"}
    assert [each.rpartition(": ")[2] for each in result.warnings] == ["9.jpg", "/in/dogs/6.jpg"]


@pytest.mark.slow
def test_a_class_is_written_as_the_label_columns_have_it(spark, rows, tmp_path):
    def relabelled(table, **labels):
        return qa_udfs.select(table, decisions=decisions(tmp_path, **labels))

    named = rows.assign(label=[0] * 4 + [1] * 3, label_name=["cat"] * 4 + ["dog"] * 3, category="pet")
    kept = relabelled(named, n0="Dog", n4="0").kept.toPandas().sort_values("path")
    assert kept[["label", "label_name", "category"]].to_numpy().tolist()[::4] == [[1, "dog", "pet"], [0, "cat", "pet"]]
    with pytest.raises(qa_udfs.QaError, match=r"class 'bird'.*the classes are cat, dog"):
        relabelled(named, n0="bird")

    result = relabelled(rows.assign(label="cat"), n0="dorp")
    assert result.warnings == ["--decisions makes a new class: 'dorp' (1 image; is it 'drop'?)"]

    features = {"info": {"features": {"label": {"names": ["cat", "dog", "bird"], "_type": "ClassLabel"}}}}
    source = pa.table({"image": [b""], "label": [0]}, metadata={"huggingface": json.dumps(features)})
    pq.write_table(source, tmp_path / "in.parquet")
    table = with_record(spark.createDataFrame(rows.assign(label=0)), input=str(tmp_path / "in.parquet"))
    assert by_number(relabelled(table, n0="bird").kept, "label")[0] == 2

    boxes = spark.createDataFrame(rows).selectExpr("*", "array('cat') AS classes")
    with pytest.raises(qa_udfs.QaError, match="only keep and drop apply"):
        relabelled(boxes.withMetadata("classes", {DERIVED_FROM: "classes"}), n0="dog")


def test_options_that_an_output_cannot_hold_and_outputs_that_would_replace_a_file_are_refused(refused, rows, tmp_path):
    rows.to_parquet(scores := tmp_path / "s.parquet")
    file, out = decisions(tmp_path, n0="dogs"), tmp_path / "out"
    before, cut = file.read_bytes(), ("--decisions", file, "--overwrite")
    for outputs in ([file], [out, "--dropped", file], [out, "--save-recipe", file]):
        assert "holds the input" in refused("select", scores, *outputs, *cut)
    assert "holds the input" in refused("select", scores, out, "--save-recipe", out / "r.toml")
    assert "holds images" in refused("select", scores, out, "--resize", 64)
    assert "no place for the splits" in refused("select", scores, f"{out}.txt", "--split", "80,20")
    assert "add --split" in refused("select", scores, out, "--seed", 0)
    assert (file.read_bytes(), sorted(tmp_path.iterdir())) == (before, [file, scores])


@pytest.mark.slow
@pytest.mark.usefixtures("real_shuffles")
def test_python_leaves_the_session_as_it_was_and_its_frames_outlive_the_call(spark, rows, tmp_path, monkeypatch):
    def state():
        return spark.sql("SET").collect(), set(spark.sparkContext._jsc.getPersistentRDDs())

    rows.assign(content=b"bytes").to_parquet(tmp_path / "s.parquet")
    spark.conf.unset("spark.sql.parquet.columnarReaderBatchSize")
    before = state()
    result = qa_udfs.select(tmp_path / "s.parquet", tmp_path / "kept", distinct=True, top="60%")
    assert state() == before
    assert result.counts == {"kept": 3, "below_top": 2, "duplicate": 1, "corrupt": 1}
    assert repr(result).startswith(f"Kept 3 of 7 rows in {tmp_path}/kept\ndropped for")
    assert sorted(pd.read_parquet(tmp_path / "kept").path) == sorted(row.path for row in result.kept.collect())
    monkeypatch.setattr("qa_udfs.curation.selection.lasting._MOST_ON_DRIVER", 0)
    large = qa_udfs.select(spark.read.parquet(str(tmp_path / "s.parquet")), distinct=True, top="60%")
    assert sorted(large.dropped.collect()) == sorted(result.dropped.collect())

    for arguments, options, message in [
        ([rows], {"neardistinct": True}, "did you mean near_distinct"),
        ([rows], {"resize": 64}, "give an output"),
        ([[1]], {}, "must be a Spark or pandas DataFrame"),
        ([rows[["path"]]], {}, "needs the columns"),
        ([spark.read.parquet(str(tmp_path / "kept")), tmp_path / "kept"], {"overwrite": True}, "holds the input"),
    ]:
        with pytest.raises(qa_udfs.QaError, match=message):
            qa_udfs.select(*arguments, **options)


@pytest.mark.slow
def test_a_saved_recipe_makes_the_same_dataset_again(cli, refused, tmp_path, monkeypatch):
    def tree(folder):
        return {str(each.relative_to(folder)): each.read_bytes() for each in folder.rglob("*.jpg")}

    monkeypatch.chdir(tmp_path)
    files = {f"{'cats' if n % 2 else 'dogs'}/{n}.jpg": encode(each) for n, each in enumerate(scenes()[:4])}
    cli("score", write_files(tmp_path / "in", files), "scores", "--models", "quality_fast")
    decisions(tmp_path, n0="cats", n1="drop")
    options = ("--where", "width > 0", "--near-distinct", "--decisions", "mine.csv", "--split", "60,40", "--resize", 64)
    cli("select", "scores", "dataset", *options, "--format", "folder", "--save-recipe", "clean.toml")
    cli("select", "scores", "again", "--recipe", "clean.toml")
    found = tree(tmp_path / "dataset")
    assert sorted(name.partition("/")[2] for name in found) == ["cats/0.jpg", "cats/3.jpg", "dogs/2.jpg"]
    assert tree(tmp_path / "again") == found
    assert '"near-distinct": true' in (tmp_path / "again" / MANIFEST).read_text().replace('":t', '": t')

    plain = ("--recipe", "clean.toml", "--no-near-distinct", "--split", "", "--resize", "", "--format")
    cli("select", "scores", "kept.csv", *plain, "csv")
    assert by_name(pd.read_csv("kept.csv")) == {"0.jpg": "cats", "2.jpg": "dogs", "3.jpg": "cats"}
    assert "no place for the new classes" in refused("select", "scores", "kept.txt", *plain, "txt")


def by_name(frame):
    return dict(zip(frame.path.str.rpartition("/")[2], frame.label, strict=True))
