"""An export gives its loader exactly the examples of its input, less the dropped ones, each in its split."""

import csv
import hashlib
import io
import json
import os
from dataclasses import dataclass

import pyarrow as pa
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from tests import loaders
from tests.inputs.specimens import parquet
from tests.photos import jpeg, read_table, tar, write_files

# Each example runs `score` and `select`, so there are few. Set the variable for a deeper search.
FEW = settings(max_examples=int(os.environ.get("QA_UDFS_LAYOUTS", 3)), phases=[Phase.generate])
# Folders whose words are the same, and names that other folders have too.
GROUPS = [("2025-01-02", "2025-02-01"), ("cam 1", "cam 11"), ("a_b", "b_a"), ("été", "冬")]
STEMS = ["f{}", "{:03}", "shot {}", "img_{}_a", "名{}"]
CAPTIONS = ["a photo", 'a sign, "open"', "two\nlines", "=1+1", "a\u200bb", "007x"]


@dataclass(frozen=True)
class Item:
    number: int
    split: str
    group: str
    stem: str
    classes: tuple[int, ...]
    caption: str
    is_dropped: bool

    @property
    def image(self):
        return jpeg(self.number)


@st.composite
def items(draw):
    """Three images in each folder of each split. The first is never dropped, so that no class or split is emptied."""
    splits = ("train", draw(st.sampled_from(["val", "valid", "test"])))
    groups, stem = draw(st.sampled_from(GROUPS)), draw(st.sampled_from(STEMS))
    places = [(split, group, stem.format(n), n) for split in splits for group in groups for n in range(3)]
    random = draw(st.randoms(use_true_random=True))
    return [
        Item(
            number,
            *place,
            tuple(random.choices(range(3), k=random.randint(n == 0, 2))),
            random.choice(CAPTIONS),
            n > 0 and random.random() < 0.5,
        )
        for number, (*place, n) in enumerate(places)
    ]


def metadata_file(rows, format):
    if format == "jsonl":
        return "".join(f"{json.dumps(row)}\n" for row in rows).encode()
    if format == "parquet":
        return parquet(**pa.Table.from_pylist(rows).to_pydict())
    writer = csv.DictWriter(text := io.StringIO(), rows[0])
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue().encode()


def image_folder(some, random, kind):
    """Class folders; or metadata with one line for an image, with several and an image without any, or with pairs."""
    files = {f"{each.split}/{each.group}/{each.stem}.jpg": each.image for each in some}
    format = random.choice(["jsonl", "csv", "parquet"])
    for split in {each.split for each in some} if kind != "classes" else ():
        rows = []
        for each in (each for each in some if each.split == split):
            name, values = f"{each.group}/{each.stem}.jpg", {"text": each.caption, "width": each.number, "status": "ok"}
            if kind == "pairs":
                files[f"{split}/after/{name}"] = each.image + b"edited"
                rows.append({"before_file_name": name, "after_file_name": f"after/{name}", **values})
            else:
                rows += [{"file_name": name, **values, "line": line} for line in range(len(each.classes))]
        files[f"{split}/metadata.{format}"] = metadata_file(rows, format)
    return files, loaders.imagefolder


def shards(some, random, _):
    image, label = random.choice([("jpg", "cls"), ("jpeg", "txt"), ("img", "cap"), ("input.jpg", "output.txt")])
    name, members = random.choice(["{}-{:06}.tar", "set-{}-{:04}.tar", "{}/{:05}.tar"]), {}
    for each in some:
        key = f"{each.group}/{each.stem}"
        sample = {f"{key}.{image}": each.image, f"{key}.{label}": each.caption.encode()}
        members.setdefault(name.format(each.split, each.number // 3), {}).update(sample)

    def load(folder, _cache):
        return [{ending: data for ending, data in each.items() if ending != "json"} for each in loaders.shards(folder)]

    return {name: tar(some) for name, some in members.items()}, load


def coco(some, random, _):
    file, folder = random.choice(
        [
            ("annotations/instances_{split}_{group}.json", "images/{split}/{group}"),
            ("{split}/{group}/_annotations.coco.json", "{split}/{group}"),
            ("annotations/{split}/{group}/{stem}.json", "images/{split}/{group}"),
        ]
    )
    files, documents, folders = {}, {}, {}
    for each in some:
        name = file.format(**vars(each))
        folders[name] = folder.format(**vars(each))
        files[f"{folders[name]}/{each.stem}.jpg"] = each.image
        categories = [{"id": number, "name": f"class {number}"} for number in range(3)]
        document = documents.setdefault(name, {"images": [], "annotations": [], "categories": categories})
        document["images"].append({"id": (id := len(document["images"])), "file_name": f"{each.stem}.jpg"})
        for number in each.classes:
            box = {"image_id": id, "category_id": number, "bbox": [each.number, 1, 20.5, 30]}
            document["annotations"].append({"id": len(document["annotations"]), **box})
    files |= {name: json.dumps(document).encode() for name, document in documents.items()}
    return files, lambda folder, _cache: loaders.coco(folder, folders)


def yolo(some, random, kind):
    """The splits are folders, or lists. With `outside`, the second lies beside the input."""
    place, start = random.choice([("images/{}", ""), ("{}/images", ""), ("{}/images", "../")])
    files, lists = {}, {}
    for each in some:
        above = "../benchmark/" if kind == "outside" and each.split != "train" else ""
        image = f"{above}{place.format(each.split)}/{each.group}/{each.stem}.jpg"
        boxes = "".join(f"{number} 0.5 0.5 0.2 0.{each.number + 1:02}\n" for number in each.classes)
        files[image] = each.image
        files |= {image.replace("images", "labels").replace(".jpg", ".txt"): boxes.encode()} if boxes else {}
        lists.setdefault((each.split, above), []).append(f"./{image}\n")
    config = {"names": ["cup", "hat", "no"]}
    for key, ((split, above), lines) in zip(("train", "val"), lists.items(), strict=True):
        config[key] = f"{split}.txt" if kind == "lists" else (above or start) + place.format(split)
        files |= {f"{split}.txt": "".join(lines).encode()} if kind == "lists" else {}
    files[random.choice(["data.yaml", "dataset.yaml", "coco8.yaml"])] = json.dumps(config).encode()
    return files, lambda folder, _cache: loaders.yolo(folder)


KINDS = {image_folder: ["lines", "pairs", "classes"], shards: [""], coco: [""], yolo: ["outside", "lists", "folders"]}


def in_order(examples):
    return sorted(repr(sorted(each.items())) for each in examples)


@pytest.mark.slow
@pytest.mark.essential
@pytest.mark.parametrize("layout", KINDS)
@FEW
@given(some=items(), random=st.randoms(use_true_random=True))
def test_an_export_is_its_input_less_what_was_dropped(cli, tmp_path_factory, layout, some, random):
    home, kind = tmp_path_factory.mktemp("layout"), random.choice(KINDS[layout])
    (input := home / "sets/own").mkdir(parents=True)
    files, load = layout(some, random, kind)
    cli("score", write_files(input, files), home / "scores", "--models", "nrsl", "--no-signature")
    dropped = {each.image for each in some if each.is_dropped and (kind != "outside" or each.split == "train")}
    hashes = ", ".join(repr(hashlib.sha256(data).hexdigest()) for each in dropped for data in (each, each + b"edited"))
    format = "webdataset" if layout is shards else "folder"
    cli("select", home / "scores", home / "out", "--where", f"sha256 NOT IN ({hashes or 'path'})", "--format", format)

    examples = load(input, home / "cache")
    kept = [each for each in examples if not any(isinstance(v, bytes) and v in dropped for v in each.values())]
    assert len({each["split"] for each in kept}) > 1
    assert in_order(load(home / "out", home / "cache")) == in_order(kept)
    if "objects" in (rows := read_table(home / "scores")):
        scored = [each for each in some if kind != "outside" or each.split == "train"]
        counts = {hashlib.sha256(each.image).hexdigest(): len(each.classes) for each in scored}
        assert dict(zip(rows.sha256, rows.objects, strict=True)) == counts
