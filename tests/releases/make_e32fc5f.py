"""Write the files of e32fc5f/. Run it with that release's qa_udfs, and never again with a later one."""

import base64
import io
import json
import shutil
import tempfile
import zipfile
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
from deltalake import write_deltalake
from PIL import Image

from qa_udfs.spark.session import spark_session
from tests.photos import encode, tar, write_files
from tests.releases.kept_files import WRITTEN_AT, command, drawing, keep, set_times
from tests.releases.program_e32fc5f import outcome

KEPT = Path(__file__).parent / "e32fc5f"
PHOTOS = 12
# Between them, the tables of these inputs hold every form of address.
INPUTS = {"archives": "archives", "hub": "hub", "arrow": "saved", "paths": "paths.csv", "base64": "base64.jsonl"}
INPUTS |= {"delta": "delta"}
EXPORTS = {"parquet": "parquet", "delta": "delta", "folder": "folder", "webdataset": "shards"}
EXPORTS |= {"csv": "kept.csv", "txt": "kept.txt"}


def write_inputs(root):
    halved = encode(Image.open(io.BytesIO(drawing(0))).resize((72, 48)), "JPEG", quality=70)
    photos = {f"photos/{number}.jpg": drawing(number) for number in range(PHOTOS)}
    write_files(root, photos | {"photos/copy.jpg": halved, "photos/cut.jpg": drawing(0)[:1200]})
    (root / "labels.csv").write_text("file,mos\n" + "".join(f"{n}.jpg,{90 - 7 * n}\n" for n in range(PHOTOS)))

    shard = tar({"cat/0.jpg": drawing(0), "cat/0.txt": b"a cat", "dog/1.jpg": drawing(1)}, "w:gz")
    metadata = b'{"file_name": "cat/3.jpg", "text": "loose"}\n'
    files = {"train/0.tgz": shard, "train/cat/3.jpg": drawing(3), "train/metadata.jsonl": metadata, "cut.zip": b"PK"}
    with zipfile.ZipFile(write_files(root / "archives", files) / "test.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("cat/2.jpg", drawing(2))

    for split, numbers in (("test", (0, 1)), ("train", (2, 3))):
        images = [{"bytes": drawing(number), "path": f"{number % 2}.jpg"} for number in numbers]
        (folder := root / "hub/data/year=2024").mkdir(parents=True, exist_ok=True)
        pq.write_table(pa.table({"image": images, "label": numbers}), folder / f"{split}-00000-of-00001.parquet")
    frames = pa.table({"frames": [[drawing(4), drawing(5)], [drawing(6)]]})
    (root / "saved").mkdir()
    with pa.ipc.new_stream(root / "saved/data-00000-of-00001.arrow", frames.schema) as writer:
        writer.write_table(frames)
    paths = ["photos/0.jpg,a", "photos/0.jpg,b", "archives/test.zip#cat/2.jpg,c"]
    (root / "paths.csv").write_text("path,note\n" + "\n".join(paths) + "\n")
    (root / "base64.jsonl").write_text(json.dumps({"id": 7, "image": base64.b64encode(drawing(7)).decode()}) + "\n")
    write_deltalake(root / "delta", pa.table({"key": ["a", None], "content": [drawing(8), drawing(9)]}))
    set_times(root)


def main(root):
    shutil.rmtree(root, ignore_errors=True)
    write_inputs(root)
    with spark_session(delta=True, light=True) as spark, tempfile.TemporaryDirectory() as out:
        command("features", root / "photos", root / "features", "--features", "nrsl,quality_fast")
        for name, method in (("mine", "nrsl_s"), ("tuned", "quality_fast")):
            labels = ("--labels", root / "labels.csv")
            command("train", root / "features", *labels, "--method", method, "--out", root / f"{name}.npz")
        command("score", root / "photos", root / "scores_photos", "--models", f"quality,{root}/mine.npz")
        for name, input in INPUTS.items():
            format = "delta" if name == "delta" else "parquet"
            command("score", root / input, root / f"scores_{name}", "--models", "nrsl", "--format", format)
        (root / "exports").mkdir()
        for format, name in EXPORTS.items():
            command("select", root / "scores_hub", root / "exports" / name, "--format", format, "--where", "label > 1")
        (root / "outcome.json").write_text(json.dumps(outcome(spark, command, root, Path(out)), indent=1) + "\n")
    keep(root, KEPT)


if __name__ == "__main__":
    main(WRITTEN_AT)
