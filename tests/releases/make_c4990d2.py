"""Write the files of c4990d2/. Run it with that release's qa_udfs, and never again with a later one."""

import json
import shutil
import tempfile
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from qa_udfs.spark.session import spark_session
from tests.releases.kept_files import WRITTEN_AT, command, drawing, keep, set_times
from tests.releases.program_c4990d2 import outcome

KEPT = Path(__file__).parent / "c4990d2"
PHOTOS = 12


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
    set_times(root)


def main(root):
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
    keep(root, KEPT)


if __name__ == "__main__":
    main(WRITTEN_AT)
