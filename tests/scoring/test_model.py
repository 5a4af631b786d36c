import io
import json
import pickle
import subprocess
import sys

import cv2
import numpy as np
import pytest

from qa_udfs import PhotoError, QaError, extract_features, score_image
from qa_udfs.errors import ModelError
from qa_udfs.folders import package_folder
from qa_udfs.scoring.model import load_models, newest_edition, shipped_model
from qa_udfs.scoring.registry import MEASURES, SHIPPED, SHIPPED_SCORERS
from tests.photos import crop, encode, scenes


def changed_model(path, drop=None, **changes):
    (model,) = load_models("nrsl")
    arrays = {name: array for name, array in model.arrays.items() if name != drop}
    np.savez(path, metadata=json.dumps(model.metadata | changes), **arrays)
    return path


@pytest.mark.parametrize("name", ["quality", "nss_ts_svm", "overlay"])
def test_a_model_file_that_lacks_a_trained_array_is_refused(tmp_path, name):
    (model,) = load_models(name)
    missing = {
        "quality": ["ceiling.", "fault.rule.", "kind.weights", "fault.hidden_weights"],
        "nss_ts_svm": [f"{number}.support" for number in (0, 1, 2, 3, 5)],
        "overlay": ["network.blocks.7.depthwise.", "network.blocks.3.expand.weight"],
    }
    for number, start in enumerate(missing[name]):
        # A whole step that a model may do without is missed only in a file that lists its arrays, or is a shipped one.
        is_optional = name == "quality" and start.endswith(".")
        versions = [{}, {"arrays": list(model.arrays)}] if is_optional else [{"training": []}]
        for changes in versions:
            arrays = {key: array for key, array in model.arrays.items() if not key.startswith(start)}
            np.savez(
                path := tmp_path / f"{number}{len(changes)}.npz",
                metadata=json.dumps(model.metadata | changes),
                **arrays,
            )
            with pytest.raises(ModelError, match="is not a whole"):
                load_models(path)


def test_every_shipped_model_has_a_card_and_prefers_a_sharp_photo():
    sharp, blurred = (score_image(image, "all") for image in (scenes()[1], cv2.GaussianBlur(scenes()[1], (0, 0), 4)))
    assert list(sharp) == [
        *("path", "status", "error", "width", "height", "format", "sha256"),
        *(*SHIPPED_SCORERS, "distortion", "nss_ts_svm_distortion", *MEASURES, "kind", "fault"),
        *("overlay", "collage", "effective_side", "border", "jpeg_quality"),
    ]
    assert all((package_folder("models") / f"{name}.md").is_file() for name in SHIPPED)
    for name in SHIPPED_SCORERS:
        assert 0 <= blurred[name] < sharp[name] - 10 <= 90, name
        assert "Texas" in (package_folder("models") / f"{name}.md").read_text()
    assert blurred["distortion"] == "gblur"


def test_an_edition_is_named_with_an_at_sign_and_a_bare_name_is_the_newest():
    first, second, third, newest, renamed = load_models("quality@1,quality@2,quality@3,quality,old=quality@1")
    assert first.fingerprint == renamed.fingerprint == "ca5bbcb1795861b7"
    assert second.fingerprint == "2f00fe6d3d76b83c" != third.fingerprint == newest.fingerprint
    assert [(each.name, each.pinned) for each in (first, newest, renamed)] == [
        ("quality", True),
        ("quality", False),
        ("old", True),
    ]
    assert shipped_model("old", first.fingerprint).data == first.data
    assert shipped_model("quality", "0" * 16) is None
    assert (newest_edition(renamed).name, newest_edition(renamed).data) == ("old", newest.data)
    with pytest.raises(ModelError, match="no quality@4; there are quality@1, quality@2, quality@3"):
        load_models("quality@4")
    with pytest.raises(ModelError, match="train --method quality_v2"):
        load_models("quality_v2")


def test_the_explanatory_columns_are_the_same_under_either_edition_and_end_the_quality_vector():
    image = np.pad(crop(), ((20, 20), (0, 0), (0, 0)))
    old, new = (score_image(image, name) for name in ("quality@1", "quality"))
    assert [new[name] for name in MEASURES] == [old[name] for name in MEASURES]
    assert extract_features(image, "quality")[1531:] == pytest.approx([old[name] for name in MEASURES], abs=1e-4)
    assert "kind" not in old


def test_our_new_columns_give_way_to_a_users_own(tmp_path):
    row = score_image(crop(), ["quality", f"kind={changed_model(tmp_path / 'mine.npz')}", "second=quality"])
    assert row["kind"] == score_image(crop(), "nrsl")["nrsl"]
    assert row["qa_kind"] == row["second_kind"] == score_image(crop())["kind"]


def test_shipped_files_stay_small():
    assert all(len(model.data) < 10e6 for model in load_models("all"))


def test_bytes_path_and_array_score_alike(tmp_path):
    (tmp_path / "a.png").write_bytes(encode(crop()))
    rows = [score_image(image, ["nrsl"]) for image in (encode(crop()), tmp_path / "a.png", crop())]
    assert len({row["nrsl"] for row in rows}) == 1
    assert rows[1]["path"] == str(tmp_path / "a.png")


def test_a_bad_photo_is_a_row_but_has_no_features(tmp_path):
    row = score_image(tmp_path / "missing.jpg")
    assert (row["status"], row["quality"], row["error"]) == ("unreadable", None, "No such file or directory")
    with pytest.raises(PhotoError, match="empty"):
        extract_features(b"", "nrsl")
    with pytest.raises(QaError, match="uint8"):
        score_image(np.zeros((64, 64)))


def test_a_model_file_names_its_column_and_keeps_its_size(tmp_path):
    file = changed_model(tmp_path / "my-model.npz", analysis_size=128)
    small = cv2.resize(scenes()[0], (128, 128), interpolation=cv2.INTER_AREA)
    row = score_image(scenes()[0], [file, f"other={file}", "nrsl"])
    assert row["my_model"] == row["other"] == score_image(small, "nrsl")["nrsl"] != row["nrsl"]
    with pytest.raises(QaError, match="COLUMN=MODEL_FILE"):
        score_image(small, f"status={file}")


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"feature_version": 0}, "version 0 of the nrsl features"),
        ({"format_version": 99}, "upgrade"),
        ({"method": "future"}, "unknown method"),
        ({"drop": "support"}, "not a whole nrsl model"),
    ],
)
def test_a_model_that_does_not_fit_is_refused_by_name(tmp_path, changes, cause):
    with pytest.raises(ModelError, match=f"old.npz.*{cause}"):
        load_models(changed_model(tmp_path / "old.npz", **changes))


def test_pickles_are_never_loaded(tmp_path):
    inside = io.BytesIO()
    np.savez(inside, metadata=np.array({"format_version": 1}, object))
    for data in (pickle.dumps({}), inside.getvalue(), b""):
        (tmp_path / "model.npz").write_bytes(data)
        with pytest.raises(ModelError, match="not a qa-udfs model"):
            load_models(tmp_path / "model.npz")


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("from qa_udfs.cli import run; run(['--help']); run(['models'])", {"pyspark", "numba", "cv2"}),
        (
            "import numpy, qa_udfs; qa_udfs.score_image(numpy.zeros((40, 40), 'u1'))",
            {"pyspark", "numba", "sklearn", "torch", "qa_udfs.scoring.overlay", "qa_udfs.scoring.resolution"},
        ),
        (
            "import numpy, qa_udfs; qa_udfs.score_image(numpy.zeros((40, 40), 'u1'), 'overlay,resolution')",
            {"pyspark", "numba", "sklearn", "torch", "qa_udfs.features.quality"},
        ),
    ],
)
def test_nothing_heavy_loads_without_need(code, absent):
    output = subprocess.check_output([sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"], text=True)
    assert not absent & set(output.splitlines()[-1].split())


def test_a_name_that_the_terminal_cannot_show_is_escaped():
    code = "from qa_udfs import cli, console; cli.run = lambda _: console.show('café'); cli.main()"
    assert subprocess.check_output([sys.executable, "-c", code], env={"PYTHONIOENCODING": "ascii"}) == b"caf\\xe9\n"
