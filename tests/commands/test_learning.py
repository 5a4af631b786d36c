import json
import zipfile

import cv2
import numpy as np
import pandas as pd
import pytest
from PIL import Image
from scipy import stats
from scipy.stats import spearmanr

from qa_udfs import extract_features, score_image
from qa_udfs.evaluation.summary import summarize
from qa_udfs.evaluation.trials import random_splits, retrained
from qa_udfs.learners.samples import Samples
from qa_udfs.scoring.model import load_models
from qa_udfs.scoring.registry import METHODS
from tests.photos import SHARED, by_name, crop, encode, needs_shared, write_files


def degrade(pixels, kind, step):
    if kind == "blur":
        return cv2.GaussianBlur(pixels, (0, 0), 0.6 * step)
    return np.clip(pixels + np.random.default_rng(step).normal(0, 12 * step, pixels.shape), 0, 255).astype(np.uint8)


@pytest.fixture(scope="module")
def rated(tmp_path_factory, cli):
    """Eight scenes with two faults in four steps. The step stands in for a rating."""
    root = tmp_path_factory.mktemp("rated")
    rows = [
        (f"{s}-{k}{step}.png", 20 * step, s, k) for s in range(8) for k in ("blur", "noise") for step in range(1, 5)
    ]
    write_files(root / "photos", {name: encode(degrade(crop(s), kind, dmos // 20)) for name, dmos, s, kind in rows})
    write_files(root / "references", {f"{scene}.png": encode(crop(scene)) for scene in range(8)})
    pd.DataFrame(rows, columns=["file", "dmos", "reference", "distortion"]).to_csv(root / "labels.csv", index=False)
    cli("features", root / "photos", root / "features", "--features", "quality,nrsl,srnss,sos_ssim,boss,nss")
    return root


def test_the_features_table_matches_extract_features(rated):
    row = by_name(rated / "features").loc["3-blur2.png"]
    for name in ("nrsl", "nss", "quality"):
        assert np.array_equal(row[f"{name}_features"], extract_features(row.path, name))


@pytest.mark.parametrize("method", ["quality", "srnss", "sos_md_ssim", "boss", "nss_gs", "nss_ts"])
def test_each_learner_trains_a_model_that_ranks_a_new_scene(cli, rated, tmp_path, method):
    result = cli(
        "train", rated / "features", "--labels", rated / "labels.csv", "--method", method, "--out", tmp_path / "m"
    )
    assert "lower is better" in result.err
    scores = [score_image(degrade(crop(20), "noise", step), tmp_path / "m")["m"] for step in range(1, 5)]
    assert spearmanr(scores, range(4)).statistic <= -0.79


def test_photos_and_their_features_table_train_the_same_model_and_gaps_are_reported(cli, rated, tmp_path):
    labels = tmp_path / "labels.csv"
    labels.write_text(
        (rated / "labels.csv").read_text() + "lost.png,5,0,blur\n0-blur1.png,20,0,blur\nblank.png,,0,blur\n"
    )
    for source in ("photos", "features"):
        result = cli("train", rated / source, "--labels", labels, "--method", "nrsl", "--out", tmp_path / source)
        for report in ("1 labels have no photo: lost.png", "1 labels repeat", "(blank.png)"):
            assert report in result.err
    assert (tmp_path / "photos").read_bytes() == (tmp_path / "features").read_bytes()
    assert load_models(tmp_path / "photos")[0].metadata["format_version"] == 1
    assert "digests" not in cli("models", tmp_path / "photos").out

    renamed = write_files(
        tmp_path / "new", {f"{n}.bmp": encode(degrade(crop(n), "blur", 1), "BMP") for n in (1, 30, 31)}
    )
    (tmp_path / "new.csv").write_text("file,mos\n1.bmp,3\n30.bmp,2\n31.bmp,4\n")
    result = cli("evaluate", renamed, "--labels", tmp_path / "new.csv", "--models", tmp_path / "photos")
    assert "photos was trained on 1 of these 3 photos, so its figures are too good: 1.bmp." in result.err


def test_a_zip_a_list_and_a_view_train_the_same_model_as_a_features_table(cli, spark, rated, tmp_path):
    labels = pd.read_csv(rated / "labels.csv")[:6]
    labels.to_csv(tmp_path / "labels.csv", index=False)
    files = {name: (rated / "photos" / name).read_bytes() for name in labels.file}
    with zipfile.ZipFile(tmp_path / "photos.zip", "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    (tmp_path / "list.csv").write_text("path\n" + "".join(f"{rated}/photos/{name}\n" for name in files))
    spark.createDataFrame(list(files.items()), "path string, content binary").createOrReplaceTempView("rated_photos")
    trained = []
    for source in (rated / "features", tmp_path / "photos.zip", tmp_path / "list.csv", "table:rated_photos"):
        out = tmp_path / f"{len(trained)}.npz"
        cli("train", source, "--labels", tmp_path / "labels.csv", "--method", "nrsl_l", "--out", out)
        trained.append(out.read_bytes())
    assert len(set(trained)) == 1


def test_extend_adds_samples_and_the_photos_tell_the_code_page(cli, refused, tmp_path):
    folder = write_files(tmp_path / "in", {"фото.png": encode(crop(9)), "bad.png": b""})
    (tmp_path / "labels.csv").write_bytes("file;mos\nфото.png;12,5\nbad.png;50\n".encode("cp1251"))
    arguments = ("train", folder, "--labels", tmp_path / "labels.csv", "--out", tmp_path / "more.npz", "--extend")
    assert "must be trained anew" in refused(*arguments, "nrsl")
    messages = cli(*arguments, "srnss").err
    assert ("cp1251" in messages, "bad.png (empty" in messages) == (True, True)
    base, more = load_models(["srnss", tmp_path / "more.npz"])
    assert np.array_equal(more.arrays["atoms"][:-1], base.arrays["atoms"])
    assert score_image(crop(9), tmp_path / "more.npz")["more"] == 12.5
    assert "--overwrite" in refused(*arguments, "srnss")


def test_too_many_labels_are_refused_at_once(refused, rated, tmp_path):
    limit = METHODS["nss_gs"].learner.max_rows
    (tmp_path / "labels.csv").write_text("file,mos\n" + "".join(f"{n}.png,{n % 90}\n" for n in range(limit + 1)))
    arguments = ("train", rated / "photos", "--labels", tmp_path / "labels.csv", "--out", tmp_path / "m", "--method")
    assert f"--sample {limit}" in refused(*arguments, "nss_gs")
    assert "`distortion` column" in refused(*arguments, "nss_ts_svm")
    assert "unknown method 'brisque'" in refused(*arguments, "brisque")
    assert "train --method nrsl_s" in refused("models", "nrsl_s")
    arguments = ("evaluate", rated / "photos", "--labels", tmp_path / "labels.csv", "--methods", "nrsl_s")
    assert "`reference` column" in refused(*arguments, "--leave-one-out")
    assert "drop --split-by" in refused(*arguments, "--leave-one-out", "--split-by", "photo")


def test_evaluate_compares_methods_on_the_same_splits(cli, rated, tmp_path):
    result = cli(
        *("evaluate", rated / "features", "--labels", rated / "labels.csv", "--references", rated / "references"),
        *("--methods", "nrsl,nss_ts_svm", "--splits", 3, "--train-share", 0.75),
        *("--json", tmp_path / "r.json", "--plot", tmp_path / "r.png"),
    )
    results = json.loads((tmp_path / "r.json").read_text())
    for summary in results["methods"].values():
        assert summary["srcc"] > 0.6
        assert summary["srcc"] == np.median(summary["srcc_by_split"])
        assert 0 < summary["mae"] <= summary["rmse"] < np.std([20, 40, 60, 80])
        assert (summary["test_photos"], list(summary["by_distortion"])) == (16, ["blur", "noise"])
    assert results["methods"]["nss_ts_svm"]["accuracy"] > 0.6
    assert sum(results["methods"]["nss_ts_svm"]["confusion"]["noise"].values()) == 24
    ours, theirs = (summary["srcc_by_split"] for summary in results["methods"].values())
    test = results["significance"]["nrsl"]["nss_ts_svm"]["t_test"]
    # Three splits that each test two scenes and train on six.
    assert test["p"] == pytest.approx(2 * stats.t.sf(abs(stats.ttest_rel(ours, theirs).statistic) / 2**0.5, 2), 1e-4)
    assert test["unpaired"]["p"] == pytest.approx(stats.ttest_ind(ours, theirs).pvalue, 1e-4)
    assert results["warnings"] == []
    assert all(part in result.out for part in ("KRCC", "by distortion", "true \\ named", "t-test", "F-test", "+/-"))
    assert Image.open(tmp_path / "r.png").width > 1000


def test_evaluate_on_another_set_and_without_retraining(cli, rated, tmp_path):
    labels = pd.read_csv(rated / "labels.csv")
    labels[(labels.reference < 5) | (labels.file == "5-blur1.png")].to_csv(tmp_path / "train.csv")
    test = labels[labels.reference >= 5].assign(mos=lambda rows: 5 - rows.dmos / 25).drop(columns="dmos")
    test.to_csv(tmp_path / "test.csv")
    result = cli(
        *("evaluate", rated / "features", "--labels", tmp_path / "train.csv", "--methods", "nrsl", "--models", "boss"),
        *("--test", rated / "features", "--test-labels", tmp_path / "test.csv", "--json", tmp_path / "r.json"),
    )
    results = json.loads((tmp_path / "r.json").read_text())["methods"]
    assert "1 photos are in the --test set too, and are left out of training: 5-blur1.png." in result.err
    shipped = [score_image(rated / "photos" / name, "boss")["boss"] for name in test.file]
    assert results["boss"]["srcc"] == pytest.approx(spearmanr(shipped, test.mos).statistic)
    assert (results["nrsl"]["test_photos"], results["nrsl"]["srcc"] > 0.8, results["nrsl"]["rmse"] < 0.6) == (
        24,
        True,
        True,
    )


@needs_shared
@pytest.mark.slow
def test_nrsl_agrees_with_the_raters_of_real_photos():
    labels = pd.read_csv(SHARED / "data/clive/labels.csv")
    paths = (SHARED / "data/clive/images" / name.replace(".bmp", ".webp") for name in labels.file)
    samples = Samples(np.array([extract_features(path, "nrsl") for path in paths]), labels.mos.values, np.arange(925))
    trials = list(retrained(METHODS["nrsl"], samples, samples, random_splits(samples.groups, count=8)))
    assert summarize(trials, 1)["srcc"] > 0.54
