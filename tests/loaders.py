"""A dataset's examples as the libraries that people train with see them. Each is a dict with its `split`."""

import json
import os
import re
from pathlib import Path

os.environ.update(HF_HUB_OFFLINE="1", HF_DATASETS_OFFLINE="1", HF_HUB_DISABLE_TELEMETRY="1")

import datasets
import webdataset
import yaml
from pycocotools.coco import COCO


def imagefolder(folder, cache):
    """Each image is its bytes, and each label its name."""
    examples = []
    for split, rows in datasets.load_dataset("imagefolder", data_dir=str(folder), cache_dir=str(cache)).items():
        images = [name for name, kind in rows.features.items() if isinstance(kind, datasets.Image)]
        labels = {name: kind for name, kind in rows.features.items() if isinstance(kind, datasets.ClassLabel)}
        for row in rows.data.to_pylist():
            row |= {name: Path(row[name]["path"]).read_bytes() for name in images}
            examples.append({"split": split, **row, **{name: kind.int2str(row[name]) for name, kind in labels.items()}})
    return examples


def shards(folder):
    """The samples as `webdataset` reads them, in the splits that `datasets` gives their shards."""
    files = datasets.data_files.DataFilesDict.from_patterns(
        datasets.data_files.get_data_patterns(str(folder)), str(folder)
    )
    return [
        {"split": str(split), "key": sample["__key__"], **{k: v for k, v in sample.items() if not k.startswith("__")}}
        for split, names in files.items()
        for sample in webdataset.WebDataset(sorted(names), shardshuffle=False)
    ]


def coco(folder, files):
    """`files` gives the folder of images for each COCO file that there may be, which stands for its split."""
    examples = []
    for file, images in files.items():
        reader = COCO(folder / file) if (folder / file).exists() else COCO()
        for image in reader.loadImgs(reader.getImgIds()):
            objects = reader.loadAnns(reader.getAnnIds(image["id"]))
            named = json.dumps([(reader.cats[each["category_id"]]["name"], each) for each in objects])
            examples.append({"split": file, "image": (folder / images / image["file_name"]).read_bytes(), "o": named})
    return examples


def yolo(folder):
    """By the rules that Ultralytics documents: one YAML file, paths from it or its `path`, and mirrored labels."""
    (file,) = list(folder.glob("*.yaml")) or folder.rglob("*.yaml")
    config = yaml.safe_load(file.read_text())
    root, examples = file.parent / config.get("path", ""), []
    for split in ("train", "val", "test"):
        paths = config.get(split) or []
        for path in [paths] if isinstance(paths, str) else paths:
            place = Path(os.path.normpath(root / path))
            place = place if place.exists() else root / path.removeprefix("../")
            assert place.exists(), f"{split} leads to {place}"
            lines = place.read_text().splitlines() if place.is_file() else []
            listed = [place.parent / line if line.startswith("./") else Path(line) for line in lines]
            for image in listed if place.is_file() else place.rglob("*.jpg"):
                label = Path(re.sub("(.*)/images/", r"\1/labels/", str(image))).with_suffix(".txt")
                objects = [line.split() for line in label.read_text().splitlines()] if label.exists() else []
                named = [(config["names"][int(number)], *box) for number, *box in objects]
                examples.append({"split": split, "image": image.read_bytes(), "objects": named})
    return examples
