"""A COCO dataset of the size of its 2017 training set, and one a tenth as large, through `score` and `select`."""

import json
import os
import statistics
import sys
from functools import partial
from pathlib import Path

import cv2
import numpy as np

from benchmarks import photos
from benchmarks.harness import figure, fresh, qa_udfs, watch

IMAGES = int(os.environ.get("BENCH_COCO_IMAGES", 120_000))
_ANNOTATIONS_AN_IMAGE, _POLYGON_POINTS, _CLASSES = 7.5, 28, 80
# The driver's share of both commands, without Spark: list the dataset, read the file, and cut it to half its images.
_READ_AND_CUT = """
import sys, time
from qa_udfs.inputs.annotations.registry import find_annotations
from qa_udfs.inputs.dataset import InputOptions
from qa_udfs.inputs.detect import detect_input
from qa_udfs.inputs.folder.metadata import Metadata
from qa_udfs.storage.locations import Location
started = time.perf_counter()
dataset = detect_input(Location.parse(sys.argv[1]), InputOptions())
found = find_annotations(dataset.contents.tree, Metadata(), InputOptions())
kept = set(sorted(found.read_objects())[::2])
assert sum(map(len, found.shared[0].cut(kept.__contains__, ""))) > 1000 * len(kept)
print(time.perf_counter() - started)
"""


def run() -> None:
    seconds: dict[str, list[float]] = {"read and cut": [], "score": [], "folder": [], "webdataset": []}
    for images in (IMAGES // 10, IMAGES):
        dataset, scores = photos.kept(f"coco-{images}", partial(_write_coco, images=images)), fresh("scores")
        alone = (float(watch(sys.executable, "-c", _READ_AND_CUT, dataset).output.split()[-1]) for _ in range(3))
        seconds["read and cut"].append(statistics.median(alone))
        runs = {"score": qa_udfs("score", dataset, scores, "--models", "nrsl", "--no-signature")}
        for format in ("webdataset", "folder"):
            runs[format] = qa_udfs("select", scores, cut := fresh("cut"), "--top", "50%", "--format", format)
        kept = json.loads((cut / "annotations/instances_train.json").read_text())["images"]
        assert {each["file_name"] for each in kept} == {each.name for each in (cut / "train").iterdir()}
        assert len(kept) == images // 2
        for name, each in runs.items():
            seconds[name].append(each.seconds)
    size = (dataset / "annotations/instances_train.json").stat().st_size / 2**20
    print(f"{IMAGES:,} images and {int(IMAGES * _ANNOTATIONS_AN_IMAGE):,} annotations in {size:.0f} MB")
    for name, each in runs.items():
        note = f"Python {each.driver:.0f} MB; the JVM, which is the executor too, {each.jvm:.0f} MB"
        figure(f"{name}: the driver's peak MB", each.driver + each.jvm, most=2048, note=note)
    for name, (few, many) in seconds.items():
        figure(f"{name}: time for ten times the images", many / few, most=12, note=f"{few:.1f} s, {many:.1f} s")
    fresh("cut")


def _write_coco(root: Path, images: int) -> None:
    """The images are tiny, so that the time is that of the annotations. These are shuffled, as COCO's are."""
    random, names = np.random.default_rng(0), [f"{number:012d}.jpg" for number in range(images)]
    for folder in ("train", "annotations"):
        (root / folder).mkdir()
    contents = [cv2.imencode(".jpg", photos.photo(number, 32, 32))[1].tobytes() for number in range(100)]
    for number, name in enumerate(names):
        (root / "train" / name).write_bytes(contents[number % len(contents)])
    listed = [{"id": number, "file_name": name, "width": 32, "height": 32} for number, name in enumerate(names)]
    categories = [{"id": number, "name": f"class {number}"} for number in range(_CLASSES)]
    with (root / "annotations/instances_train.json").open("w") as file:
        file.write(json.dumps({"images": listed, "categories": categories})[:-1] + ', "annotations": [')
        for number in range(int(images * _ANNOTATIONS_AN_IMAGE)):
            points = random.uniform(0, 640, 2 * _POLYGON_POINTS).round(2).tolist()
            image, category = random.integers((images, _CLASSES)).tolist()
            annotation = {"segmentation": [points], "area": points[0], "iscrowd": 0, "image_id": image}
            annotation |= {"bbox": points[:4], "category_id": category, "id": number}
            file.write(", " * (number > 0) + json.dumps(annotation))
        file.write("]}")
