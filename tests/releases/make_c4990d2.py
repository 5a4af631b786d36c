"""Write the files of c4990d2/. Run it as a script, with that release's qa_udfs, and never again with a later one."""

import contextlib
import io
import json
import os
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from PIL import Image, ImageDraw, ImageFilter

from qa_udfs.cli import run
from qa_udfs.spark.session import spark_session

KEPT = Path(__file__).parent / "c4990d2"
# Tables record where their input lies, and when it last changed.
WRITTEN_AT, MODIFIED = Path("/tmp/qa-udfs-release"), 1_700_000_000
PHOTOS = 12


def drawing(number):
    """Coloured discs, more blurred as `number` rises."""
    random = np.random.default_rng(number)
    image = Image.new("RGB", (96, 64), "grey")
    for _ in range(40):
        x, y, radius = random.integers((0, 0, 2), (96, 64, 14)).tolist()
        ImageDraw.Draw(image).circle((x, y), radius, tuple(random.integers(0, 256, 3).tolist()))
    file = io.BytesIO()
    image.filter(ImageFilter.GaussianBlur(number / 4)).save(file, "JPEG", quality=80)
    return file.getvalue()


def command(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert run([str(argument) for argument in arguments]) == 0
    return printed.getvalue()


def write_inputs(root):
    (root / "photos").mkdir(parents=True)
    for number in range(PHOTOS):
        (root / f"photos/{number}.jpg").write_bytes(drawing(number))
    (root / "photos/no_end_marker.jpg").write_bytes(drawing(0)[:-2])
    (root / "photos/cut.jpg").write_bytes(drawing(0)[:1200])
    (root / "labels.csv").write_text("file,mos\n" + "".join(f"{n}.jpg,{90 - 7 * n}\n" for n in range(PHOTOS)))

    own = {name: [f"my {name} {n}" for n in range(3)] for name in ("fault", "border", "signature", "split", "status")}
    own |= {"kind": [7, 8, 9], "jpeg_quality": [0.5, 0.6, 0.7]}
    pq.write_table(
        pa.table({"id": [0, 1, 2], "content": list(map(drawing, range(3))), **own}), root / "labelled.parquet"
    )
    (root / "hub/data").mkdir(parents=True)
    for split, numbers in (("test", (0, 1)), ("train", (2, 3))):
        images = [{"bytes": drawing(number), "path": f"{number % 2}.jpg"} for number in numbers]
        pq.write_table(pa.table({"image": images, "label": numbers}), root / f"hub/data/{split}-00000-of-00001.parquet")
    for file in root.rglob("*"):
        os.utime(file, (MODIFIED, MODIFIED))


def main(root):
    from tests.releases.program_c4990d2 import outcome

    shutil.rmtree(root, ignore_errors=True)
    write_inputs(root)
    with spark_session(delta=True, light=True) as spark, tempfile.TemporaryDirectory() as out:
        command("features", root / "photos", root / "features", "--features", "nrsl,quality")
        for name, method in (("mine", "nrsl"), ("tuned", "quality")):
            labels = ("--labels", root / "labels.csv")
            command("train", root / "features", *labels, "--method", method, "--out", root / f"{name}.npz")
        command("score", root / "photos", root / "scores_parquet", "--models", f"quality,{root}/mine.npz")
        command("score", root / "photos", root / "scores_delta", "--format", "delta")
        command("score", root / "labelled.parquet", root / "scores_labelled")
        command("score", root / "hub", root / "scores_hub", "--models", "nrsl")
        (root / "outcome.json").write_text(json.dumps(outcome(spark, command, root, Path(out)), indent=1) + "\n")
    shutil.rmtree(KEPT, ignore_errors=True)
    shutil.copytree(root, KEPT, ignore=shutil.ignore_patterns("*.crc", "_qa_udfs", "_staged_commits"))
    shutil.rmtree(root)


if __name__ == "__main__":
    main(WRITTEN_AT)
