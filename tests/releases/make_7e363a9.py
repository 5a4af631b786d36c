"""Write the files of 7e363a9/. Run it with that release's qa_udfs, and never again with a later one."""

import hashlib
import io
import json
import shutil
import tempfile
from pathlib import Path

from PIL import Image

from qa_udfs.spark.session import spark_session
from tests.annotated import NUMBERS, split_of, yolo
from tests.photos import encode, write_files
from tests.releases.kept_files import WRITTEN_AT, command, drawing, keep, set_times
from tests.releases.program_7e363a9 import outcome

KEPT = Path(__file__).parent / "7e363a9"
LABELS = {f"sharp/{n}.jpg": "keep" for n in range(6)} | {f"soft/{n}.jpg": "drop" for n in range(6, 12)}
MODELS = "quality,overlay,resolution"


def write_inputs(root):
    photos = {name: drawing(int(Path(name).stem)) for name in LABELS}
    turned = encode(Image.open(io.BytesIO(drawing(0))).rotate(90, expand=True), "JPEG", quality=80)
    others = {"sharp/0.txt": b"discs", "sharp/turned.jpg": turned, "soft/cut.jpg": drawing(0)[:1200]}
    write_files(root / "photos", photos | others)
    write_files(root / "yolo", yolo() | {f"images/{split_of(n)}/p{n}.jpg": drawing(n) for n in NUMBERS})
    set_times(root)


def write_labels(root):
    """Save LABELS as the page of `label` did, through that release's own classes."""
    from qa_udfs.labelling.label_file import Entry, LabelFile
    from qa_udfs.labels.matching import PhotoIndex

    photos = [root / "photos" / name for name in LABELS]
    file = LabelFile(root / "labels.csv", ratings=False)
    file.index = PhotoIndex(list(map(str, photos)), [hashlib.sha256(each.read_bytes()).hexdigest() for each in photos])
    file.change({row: Entry(label, "varied" if row % 2 else "random") for row, label in enumerate(LABELS.values())})


def main(root):
    shutil.rmtree(root, ignore_errors=True)
    write_inputs(root)
    write_labels(root)
    scores, model = root / "scores_photos", root / "wanted.npz"
    with spark_session(delta=True, light=True) as spark, tempfile.TemporaryDirectory() as out:
        command("score", root / "photos", scores, "--models", MODELS, "--features", "embedding")
        command("train", scores, "--labels", root / "labels.csv", "--method", "classifier", "--out", model)
        command("score", root / "photos", scores, "--models", model)
        command("score", root / "yolo", root / "scores_yolo", "--models", "nrsl", "--format", "delta")
        command("select", root / "scores_yolo", root / "exports/yolo", "--format", "folder", "--where", "objects < 2")
        (root / "outcome.json").write_text(json.dumps(outcome(spark, command, root, Path(out)), indent=1) + "\n")
    keep(root, KEPT)


if __name__ == "__main__":
    main(WRITTEN_AT)
