"""Small annotated datasets, as {name: bytes}. Image `n` is called `pn`, and has `n % 3` objects."""

import json

import numpy as np
from PIL import Image, ImageDraw

from tests.photos import encode, jpeg

NAMES = ["cup", "hat"]
NUMBERS = range(6)


def mask(number=0, value=1, mode="L", size=(96, 64), format="PNG"):
    image = Image.new("L", size)
    for x, y in np.random.default_rng(number).integers(0, 40, (2, 2)).tolist():
        ImageDraw.Draw(image).ellipse([x, y, x + 30, y + 20], fill=value)
    return encode(image.convert(mode), format)


def split_of(number):
    return "val" if number % 3 == 2 else "train"


def classes_of(number):
    return NAMES[: number % 3]


def yolo_lines(number):
    return "".join(f"{k} 0.5 0.5 0.2 0.{number + 1}\n" for k in range(number % 3)).encode()


def yolo(images="images/{split}", labels="labels/{split}", config=None):
    files = {}
    for n in NUMBERS:
        files[f"{images}/p{n}.jpg".format(split=split_of(n))] = jpeg(n)
        files[f"{labels}/p{n}.txt".format(split=split_of(n))] = yolo_lines(n)
    if config is None:
        config = "path: /content/set\ntrain: images/train\nval: images/val\nnames: {0: cup, 1: hat}\n"
    return files | ({"data.yaml": config.encode()} if config else {})


def coco_document(numbers=NUMBERS, name="p{}.jpg"):
    images = [{"id": 10 + n, "file_name": name.format(n), "width": 96, "height": 64} for n in numbers]
    boxes = [
        {"id": 10 * n + k, "image_id": 10 + n, "category_id": k + 1, "bbox": [9, 9, 20.5, 30], "area": 615}
        for n in numbers
        for k in range(n % 3)
    ]
    categories = [{"id": k + 1, "name": each} for k, each in enumerate([*NAMES, "unused"])]
    return {"info": {"year": 2020}, "annotations": boxes, "images": images, "categories": categories, "tags": [1, 2]}


def coco(images="train", file="annotations/instances_train.json"):
    return {f"{images}/p{n}.jpg": jpeg(n) for n in NUMBERS} | {file: json.dumps(coco_document()).encode()}


def voc_xml(number, names=None):
    box = "<bndbox><xmin>1</xmin><ymin>2</ymin><xmax>30</xmax><ymax>40</ymax></bndbox>"
    part = "<part><name>handle</name></part>"
    objects = "".join(f"<object><name>{each}</name>{box}{part}</object>" for each in names or classes_of(number))
    size = "<size><width>96</width><height>64</height><depth>3</depth></size>"
    return f"<annotation><filename>p{number}.jpg</filename>{size}{objects}</annotation>"


def voc():
    files = {}
    for n in NUMBERS:
        files |= {f"JPEGImages/p{n}.jpg": jpeg(n), f"Annotations/p{n}.xml": voc_xml(n).encode()}
        files |= {f"SegmentationClass/p{n}.png": mask(n, mode="P"), f"SegmentationObject/p{n}.png": mask(n, 2, "P")}
    for split in ("train", "val", "trainval"):
        files[f"ImageSets/Main/{split}.txt"] = "".join(f"p{n}\n" for n in NUMBERS if split_of(n) in split).encode()
    return files | {"ImageSets/Main/cup_train.txt": b"p0 -1\np1  1\np3 -1\np4  1\n"}
