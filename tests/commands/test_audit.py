"""`audit`, and `select --audit`, on tables whose vectors are planted."""

import io
import json
import shlex
import tarfile
import zipfile

import numpy as np
import pandas as pd
import pytest

import qa_udfs
from qa_udfs.curation.audit import caption_sources, table
from qa_udfs.curation.audit.captions import caption_fit
from qa_udfs.errors import InputError
from tests.annotated import yolo
from tests.curation.selection.test_apply import cached_frames
from tests.curation.selection.variety.planted import suspects
from tests.photos import jpeg, read_table, write_files

pytestmark = pytest.mark.usefixtures("tiny_semantic")
slow = pytest.mark.slow
ISSUES = {0: "wrong_label", 1: "off_topic", 2: "wrong_caption"}


@pytest.fixture
def rows(tmp_path, monkeypatch):
    """They are also in the file `scores.parquet`."""
    monkeypatch.chdir(tmp_path)
    rows = suspects()
    rows.to_parquet("scores.parquet")
    return rows


def audited(rows, **options):
    return qa_udfs.audit(rows, **options).toPandas().set_index("path").loc[rows.path].reset_index()


def test_each_issue_is_found_and_select_drops_it_unless_a_decision_keeps_it(cli, spark, rows, tmp_path):
    before = cached_frames(spark)
    said = cli("audit", "scores.parquet", "audit").out
    found = pd.read_parquet("audit").set_index("path").loc[rows.path].reset_index()
    assert list(found)[:6] == ["path", "issue", "suggested_label", "label_fit", "topic_fit", "caption_fit"]
    assert found.issue.dropna().to_dict() == ISSUES
    assert found.suggested_label.dropna().to_dict() == {0: "bottle"}
    assert found.caption_fit.idxmin() == 2
    assert found.iloc[3, 1:6].isna().all()  # it is corrupt
    for part in ("wrong_label 1 ", "the class folders", "the column `caption`", "namely cat (2)", "dog bottle 1 1"):
        assert part in " ".join(said.split())

    (tmp_path / "mine.csv").write_text(f"path,label\n{rows.path[1]},keep\n")
    options = ("--audit", "audit", "--decisions", "mine.csv", "--where", "label_fit IS NOT NULL", "--dropped", "no.csv")
    cli("select", "scores.parquet", "kept", *options, "--save-recipe", "r.toml")
    dropped = pd.read_csv("no.csv").set_index("path")
    assert dropped.reason[rows.path[[0, 2, 3, 60, 61]]].tolist() == [ISSUES[0], ISSUES[2], "corrupt", "where", "where"]
    assert (len(dropped), dropped.suggested_label[rows.path[0]]) == (5, "bottle")
    assert 'audit = "audit"' in (tmp_path / "r.toml").read_text()
    assert cached_frames(spark) == before


@slow
def test_an_older_audit_says_how_many_rows_it_never_saw_and_spares_those_that_were_mended(spark, rows):
    rows = rows.assign(label=rows.path.str.split("/").str[2], sha256=rows.path, issue="the user's own")
    audit = qa_udfs.audit(rows)
    assert qa_udfs.select(rows, audit=audit).counts == {"kept": 58, "corrupt": 1, **dict.fromkeys(ISSUES.values(), 1)}
    rows.loc[0, "label"], rows.loc[1, "sha256"], rows.loc[2, "caption"], rows.loc[4, "path"] = "bottle", "b", "c", "d"
    result = qa_udfs.select(rows, audit=audit, where="audit_issue IS NULL AND issue IS NOT NULL")
    assert result.counts == {"kept": 61, "corrupt": 1}
    assert "never saw 4 rows of 61" in result.warnings[0]
    with pytest.raises(InputError, match="has none of the rows"):
        qa_udfs.select(rows.assign(path="/moved" + rows.path), audit=audit)
    with pytest.raises(InputError, match="in memory"):
        qa_udfs.select(rows, audit=audit, save_recipe="r.toml")


@slow
def test_numbers_are_classes_and_take_their_names_from_a_second_column(spark, rows, capsys):
    names = rows.path.str.split("/").str[2]
    rows = rows.assign(label=pd.factorize(names, sort=True)[0], label_name=names, path=rows.index.astype(str))
    rows.loc[10, ["label", "label_name"]] = -1, "none"
    found = audited(rows, checks="labels")
    assert found.suggested_label.dropna()[0] == "0"
    assert found[["topic_fit", "caption_fit"]].isna().all(axis=None)
    assert np.isnan(found.label_fit[10])
    assert "0 (bottle)" in capsys.readouterr().err


@slow
def test_the_folders_of_splits_are_no_classes_and_nested_folders_are_asked_about(spark, rows):
    split = pd.Series(["train", "val"] * 31)
    by_split = rows.assign(split=split, path="/data/" + split + rows.path.str[5:])
    assert audited(by_split, checks="labels,topics").issue[0] == "wrong_label"
    nested = rows.assign(path="/data/" + split.map({"train": "web", "val": "shop"}) + rows.path.str[5:])
    with pytest.raises(InputError, match="--label-col top-folder or --label-col folder"):
        audited(nested)
    assert audited(nested, label_col="folder").issue.dropna().to_dict() == ISSUES
    assert audited(nested, label_col="top-folder").label_fit.isna().all()


@slow
def test_a_sample_judges_the_other_rows_alike_in_any_partitions(spark, rows, real_shuffles, monkeypatch):
    monkeypatch.setattr(table, "sample_quota", lambda _: 12)
    frame = spark.createDataFrame(rows)
    first, second = (
        qa_udfs.audit(each).toPandas().set_index("path").sort_index() for each in (frame, frame.repartition(5))
    )
    pd.testing.assert_frame_equal(first, second, atol=1e-4)
    assert first.issue.dropna().to_dict() == {rows.path[row]: issue for row, issue in ISSUES.items()}


@pytest.mark.parametrize(
    ("columns", "arguments", "message"),
    [
        ({"semantic_features": 1}, "", "audit needs the semantic vectors"),
        (
            {"label": "a", "category": ["a", "b"] * 31},
            "",
            "could be in `label` and `category`; choose with --label-col",
        ),
        ({"TEXT": "a"}, "--checks captions", "could be in `caption` and `TEXT`; choose with --caption-col"),
        ({}, "--label-col subjet", "subject"),
        ({}, "--checks captions --caption-col quality", "does not hold your text"),
        ({}, "--checks topics --label-col subject", "`labels` among the --checks"),
        ({}, "--checks boxes", "--checks takes some of"),
    ],
)
def test_mistakes_and_unclear_tables_get_one_line(refused, rows, tmp_path, columns, arguments, message):
    rows.assign(**columns).to_parquet("scores.parquet")
    assert message in refused("audit", "scores.parquet", "audit", *shlex.split(arguments))
    assert not (tmp_path / "audit").exists()


def test_only_an_audit_is_taken_for_one_and_no_output_replaces_it(refused, rows):
    rows.to_parquet("other.parquet")
    assert "has no column `issue`" in refused("select", "scores.parquet", "out", "--audit", "other.parquet")
    assert "other.parquet" in refused(
        "select", "scores.parquet", "other.parquet", "--audit", "other.parquet", "--overwrite"
    )


def packed_as(kind, folder, files):
    folder.mkdir()
    if kind == "zip":
        with zipfile.ZipFile(folder / "all.zip", "w") as archive:
            for name, content in files.items():
                archive.writestr(name, content)
    elif kind == "tar":
        with tarfile.open(folder / "0.tar", "w") as archive:
            for name, content in files.items():
                (member := tarfile.TarInfo(name)).size = len(content)
                archive.addfile(member, io.BytesIO(content))
    elif kind == "metadata":
        lines = (json.dumps({"file_name": f"{n}.jpg", "text": files[f"{n}.txt"].decode()}) for n in range(3))
        images = {name: content for name, content in files.items() if name.endswith("jpg")}
        write_files(folder, images | {"metadata.jsonl": "\n".join(lines).encode()})
    else:
        write_files(folder, files)
    return folder


@pytest.mark.parametrize("kind", ["folder", *(pytest.param(each, marks=slow) for each in ("tar", "zip", "metadata"))])
def test_captions_are_read_from_beside_the_images(cli, tmp_path, monkeypatch, kind):
    monkeypatch.setattr(caption_sources, "_TRIED", 3.99)
    texts = ["a dog", "=a chart", "IMG_1.jpg"]
    files = {f"{n}.jpg": jpeg(n) for n in range(4)} | {f"{n}.txt": text.encode() for n, text in enumerate(texts)}
    photos = packed_as(kind, tmp_path / "in", dict(sorted(files.items())))
    cli("score", photos, tmp_path / "scores", "--models", "nrsl", "--features", "semantic")
    result = cli("audit", tmp_path / "scores", tmp_path / "audit.csv")
    found = pd.read_csv(tmp_path / "audit.csv").sort_values("path", ignore_index=True)
    vectors = (qa_udfs.extract_features(jpeg(n), "semantic") for n in range(3))
    expected = [caption_fit(vector, [text]) for vector, text in zip(vectors, texts, strict=True)]
    assert found.caption_fit.tolist() == pytest.approx([*expected, np.nan], abs=1e-5, nan_ok=True)
    assert (found.issue[2], found.caption[1]) == ("wrong_caption", "'=a chart")
    assert "Rows with no caption to judge: 1." in result.out
    assert "needs 20 images" in result.err


@slow
def test_images_that_are_gone_are_still_audited(cli, refused, tmp_path):
    write_files(tmp_path / "in", {"0.jpg": jpeg(0), "0.txt": b"a dog"})
    cli("score", tmp_path / "in", tmp_path / "scores", "--models", "nrsl", "--features", "semantic")
    (tmp_path / "in").rename(tmp_path / "elsewhere")
    assert "--moved" in cli("audit", tmp_path / "scores", tmp_path / "audit").err
    assert "--moved" in refused("audit", tmp_path / "scores", tmp_path / "other", "--caption-col", ".txt")


@slow
def test_a_detection_set_is_told_that_boxes_are_not_checked_and_exports_as_it_was(cli, tmp_path):
    write_files(tmp_path / "in", yolo())
    cli("score", tmp_path / "in", tmp_path / "scores", "--models", "nrsl", "--features", "semantic")
    assert "boxes are not checked" in cli("audit", tmp_path / "scores", tmp_path / "audit", "--format", "delta").out
    found = read_table(tmp_path / "audit")
    assert len(found) == len(read_table(tmp_path / "scores"))
    assert found[["label_fit", "caption_fit"]].isna().all(axis=None)
    for name, options in (("plain", ()), ("audited", ("--audit", tmp_path / "audit"))):
        cli("select", tmp_path / "scores", tmp_path / name, "--format", "folder", *options)
    plain, audited = (
        {str(path.relative_to(tmp_path / name)) for path in (tmp_path / name).rglob("*")}
        for name in ("plain", "audited")
    )
    assert plain == audited
