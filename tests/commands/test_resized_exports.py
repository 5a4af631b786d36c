"""`select --resize`, read back by real loaders. Each image shows one red rectangle, which its annotations describe."""

import csv
import hashlib
import io
import json
from xml.etree import ElementTree

import datasets
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from PIL import Image, ImageOps
from pycocotools import mask as coco_masks
from pycocotools.coco import COCO

from qa_udfs.storage.locations import Location
from qa_udfs.storage.manifest import MANIFEST, read_lines
from tests import loaders
from tests.imaging.specimens import exif
from tests.imaging.test_camera_raw import PLAIN as RAW
from tests.photos import crop, encode, read_table, tar, write_files

pytestmark = pytest.mark.slow
SIDE = 48
# The stored size and the EXIF orientation of each image. Annotations are drawn on the stored pixels.
SHAPES = [((201, 133), 1), ((120, 190), 1), ((60, 44), 1), ((200, 130), 6), ((60, 44), 8)]
NEW_SIZES = [(73, 48), (48, 76), (60, 44), (48, 74), (44, 60)]
NUMBERS = range(len(SHAPES))


def edges(number):
    width, height = SHAPES[number][0]
    return width // 7, height // 3, width // 2 + number, height - 7


def region(number):
    (mask := Image.new("L", SHAPES[number][0])).paste(1, edges(number))
    return np.asarray(mask)


def photo(number):
    pixels = crop(number, *SHAPES[number][0]) * np.uint8([0, 1, 1]) // 3
    pixels[region(number) > 0] = 255, 0, 0
    return encode(pixels, "JPEG", quality=97, subsampling=0, exif=exif(SHAPES[number][1]))


def opened(data):
    return Image.open(io.BytesIO(data))


def edges_of(values):
    return pytest.approx(list(Image.fromarray(np.asarray(values) > 0).getbbox()), abs=1)


def red_edges(image):
    """Where the rectangle is, for a loader that knows nothing of EXIF."""
    image = opened(image) if isinstance(image, bytes) else image
    assert min(image.size) <= SIDE
    return edges_of(np.asarray(image)[..., 0] > 127)


def corners(box):
    return [box[0], box[1], box[0] + box[2], box[1] + box[3]]


def as_box(number):
    left, top, right, bottom = edges(number)
    return [left, top, right - left, bottom - top]


@pytest.fixture
def scored(cli, tmp_path):
    def score(files, name="", *options):
        source = write_files(tmp_path / "in", files) / name
        cli("score", source, tmp_path / "scores", "--models", "nrsl", *options)
        return tmp_path / "scores"

    return score


def coco_files():
    images, objects, panoptic, files = [], [], [], {}
    for n, ((width, height), _) in enumerate(SHAPES):
        left, top, right, bottom = edges(n)
        images.append({"id": n, "file_name": f"p{n}.jpg", "width": width, "height": height})
        rle = coco_masks.encode(np.asfortranarray(region(n)))
        runs = np.diff(np.flatnonzero(np.diff(region(n).T.ravel())) + 1, prepend=0, append=width * height).tolist()
        shapes = [[left, top, right, top, right, bottom, left, bottom]], rle | {"counts": rle["counts"].decode()}
        common = {"category_id": 1, "bbox": as_box(n), "area": int(region(n).sum())}
        for shape in (*shapes, rle | {"counts": runs}):
            own = {"segmentation": shape, "keypoints": [left, top, 2, right, bottom, 1, 0, 0, 0]}
            objects.append({"id": len(objects), "image_id": n, **common, **own})
        panoptic.append({"image_id": n, "file_name": f"p{n}.png", "segments_info": [{"id": 7 + 256 * 3, **common}]})
        files[f"train/p{n}.jpg"] = photo(n)
        files[f"annotations/panoptic_train/p{n}.png"] = encode(region(n)[..., None] * np.uint8([7, 3, 0]))
    for name, some in (("instances", objects), ("panoptic", panoptic)):
        document = {"annotations": some, "images": images, "categories": [{"id": 1, "name": "red"}]}
        files[f"annotations/{name}_train.json"] = json.dumps(document).encode()
    return files


def check_coco(image, instances, panoptic, png, id):
    (reader := COCO()).dataset = json.loads(instances)
    reader.createIndex()
    assert (reader.imgs[id]["width"], reader.imgs[id]["height"]) == opened(image).size == opened(png).size
    objects = reader.imgToAnns[id]
    assert len(objects) == 3
    for each in objects:
        mask, points = reader.annToMask(each), each["keypoints"]
        assert mask.shape[::-1] == opened(image).size
        assert corners(each["bbox"]) == red_edges(image)
        assert list(Image.fromarray(mask).getbbox()) == red_edges(image)
        (left, right), (top, bottom) = sorted(points[0:6:3]), sorted(points[1:6:3])
        assert ([left, top, right, bottom], points[2::3], points[6:8]) == (red_edges(image), [2, 1, 0], [0, 0])
        is_polygon = isinstance(each["segmentation"], list)
        assert each["area"] == pytest.approx(np.prod(each["bbox"][2:]) if is_polygon else mask.sum(), abs=0.1)
    (segment,) = next(each for each in json.loads(panoptic)["annotations"] if each["image_id"] == id)["segments_info"]
    inside = np.asarray(opened(png)) @ [1, 256, 65536] == segment["id"]
    assert (segment["area"], corners(segment["bbox"])) == (inside.sum(), list(Image.fromarray(inside).getbbox()))
    assert corners(segment["bbox"]) == red_edges(image)


@pytest.mark.essential
def test_coco_follows_into_a_folder_and_into_shards(cli, scored, tmp_path):
    scores, out = scored(files := coco_files()), tmp_path / "out"
    cli("select", scores, out, "--link", "--resize", SIDE)
    for n in NUMBERS:
        names = "instances_train.json", "panoptic_train.json", f"panoptic_train/p{n}.png"
        image = (out / f"train/p{n}.jpg").read_bytes()
        check_coco(image, *((out / "annotations" / name).read_bytes() for name in names), n)
        assert opened(image).size == NEW_SIZES[n]
        assert (out / f"train/p{n}.jpg").samefile(tmp_path / f"in/train/p{n}.jpg") == (n == 2)
    listed = {each.name: each.sha256 for each in read_lines(Location(str(out / MANIFEST)))}
    assert listed == {name: hashlib.sha256((out / name).read_bytes()).hexdigest() for name in files}

    cli("select", scores, out, "--format", "webdataset", "--resize", SIDE, "--overwrite")
    samples = loaders.shards(out)
    assert len(samples) == len(SHAPES)
    assert {each.suffix for each in out.iterdir()} == {".tar"}
    for each in samples:
        record = json.loads(each["json"])
        n = int(record["path"][-5])
        check_coco(each["jpg"], each["instances.json"], each["panoptic.json"], each["panoptic.png"], n)
        assert (record["width"], record["height"]) == NEW_SIZES[n]
        assert record["sha256"] == hashlib.sha256(photo(n)).hexdigest()
    assert all((tmp_path / "in" / name).read_bytes() == content for name, content in files.items())


def test_coco_follows_into_new_splits(cli, scored, tmp_path):
    cli(
        "select",
        scored(coco_files()),
        out := tmp_path / "out",
        "--format",
        "folder",
        "--resize",
        SIDE,
        "--split",
        "60,40",
    )
    examples = loaders.coco(out, {f"annotations/instances_{split}.json": split for split in ("train", "val")})
    assert (len(examples), len({each["split"] for each in examples})) == (len(SHAPES), 2)
    for each in examples:
        assert corners(json.loads(each["o"])[0][1]["bbox"]) == red_edges(each["image"])


def test_voc_and_its_masks_follow(cli, scored, tmp_path):
    files = {}
    for n, (size, _) in enumerate(SHAPES):
        box = "<xmin>{}</xmin><ymin>{}</ymin><xmax>{}</xmax><ymax>{}</ymax>".format(*np.add(edges(n), [1, 1, 0, 0]))
        sides = "<size><width>{}</width><height>{}</height></size>".format(*size)
        xml = f"<annotation>{sides}<object><name>red</name><bndbox>{box}</bndbox></object></annotation>"
        (mask := Image.fromarray(region(n) * 15)).putpalette(range(48))
        files |= {f"JPEGImages/p{n}.jpg": photo(n), f"Annotations/p{n}.xml": xml.encode()}
        files[f"SegmentationClass/p{n}.png"] = encode(mask)
    cli("select", scored(files), out := tmp_path / "out", "--format", "folder", "--resize", SIDE)
    for n in NUMBERS:
        image, mask = Image.open(out / f"JPEGImages/p{n}.jpg"), Image.open(out / f"SegmentationClass/p{n}.png")
        root = ElementTree.parse(out / f"Annotations/p{n}.xml")
        assert tuple(int(each.text) for each in root.find("size")) == image.size == mask.size
        assert list(np.subtract([int(each.text) for each in root.find("object/bndbox")], [1, 1, 0, 0])) == red_edges(
            image
        )
        assert (mask.mode, set(np.unique(mask)), list(mask.getbbox())) == ("P", {0, 15}, red_edges(image))


def test_yolo_labels_keep_their_bytes_and_a_doubtful_turn_is_named(cli, scored, tmp_path):
    files = {"data.yaml": b"train: images/train\nval: images/train\nnames: [red]\n"}
    for n in NUMBERS:
        upright = ImageOps.exif_transpose(opened(photo(n)))
        box = np.reshape(Image.fromarray(np.asarray(upright)[..., 0] > 127).getbbox(), (2, 2)) / upright.size
        line = "0 {} {} {} {}\n".format(*box.mean(axis=0), *np.ptp(box, axis=0))
        files |= {f"images/train/p{n}.jpg": photo(n), f"labels/train/p{n}.txt": line.encode()}
    files |= {"images/train/q.jpg": encode(crop(), "JPEG", exif=exif(3)), "images/train/q.mask.png": encode(region(0))}
    result = cli("select", scored(files), out := tmp_path / "out", "--format", "folder", "--resize", SIDE)
    assert "taken to be drawn upright: 1 (such as " in result.err
    examples = [each for each in loaders.yolo(out) if each["objects"]]
    assert len(examples) == 2 * len(SHAPES)
    for each in examples:
        centre, size = np.reshape(each["objects"][0][1:], (2, 2)).astype(float) * opened(each["image"]).size
        assert [*(centre - size / 2), *(centre + size / 2)] == red_edges(each["image"])


def test_hugging_face_metadata_and_pairs_follow(cli, scored, tmp_path):
    files, lines = {}, []
    for n in range(3):
        files |= {f"p{n}.jpg": photo(n), f"m{n}.png": encode(region(n) * 200), f"t{n}.jpg": photo(n) + b"t"}
        names = {"file_name": f"p{n}.jpg", "mask_file_name": f"m{n}.png", "target_file_name": f"t{n}.jpg"}
        lines.append(names | {"width": SHAPES[n][0][0], "height": SHAPES[n][0][1], "objects": {"bbox": [as_box(n)]}})
    files["metadata.jsonl"] = "".join(json.dumps(each) + "\n" for each in lines).encode()
    cli("select", scored(files), out := tmp_path / "out", "--format", "folder", "--resize", SIDE)
    examples = loaders.imagefolder(out, tmp_path / "cache")
    assert len(examples) == 3
    for each in examples:
        image, mask = opened(each["image"]), opened(each["mask"])
        assert (each["width"], each["height"]) == image.size == mask.size
        assert corners(each["objects"]["bbox"][0]) == red_edges(image)
        assert (set(np.unique(mask)), list(mask.getbbox())) == ({0, 200}, red_edges(image))
        assert np.array_equal(opened(each["target"]), image)


@pytest.mark.parametrize("ending", ["csv", "parquet"])
def test_metadata_in_other_formats_follows(cli, scored, tmp_path, ending):
    table = pd.DataFrame([{"file_name": f"p{n}.jpg", "text": 'a "b", c', "bbox": as_box(n)} for n in range(3)])
    getattr(table, f"to_{ending}")(file := io.BytesIO(), index=False)
    scores = scored({f"p{n}.jpg": photo(n) for n in range(3)} | {f"metadata.{ending}": file.getvalue()})
    cli("select", scores, out := tmp_path / "out", "--format", "folder", "--resize", SIDE)
    examples = loaders.imagefolder(out, tmp_path / "cache")
    assert [each["text"] for each in examples] == list(table.text)
    assert (out / f"metadata.{ending}").exists()
    for each in examples:
        assert corners(json.loads(str(each["bbox"]))) == red_edges(each["image"])


def test_a_coco_file_that_was_scored_as_a_list_follows(cli, scored, tmp_path):
    files = {f"p{n}.jpg": photo(n) for n in NUMBERS} | {"set.json": coco_files()["annotations/instances_train.json"]}
    cli("select", scored(files, "set.json"), out := tmp_path / "out", "--format", "folder", "--resize", SIDE)
    examples = loaders.coco(out, {"set.json": ""})
    assert len(examples) == len(SHAPES)
    for each in examples:
        assert corners(json.loads(each["o"])[0][1]["bbox"]) == red_edges(each["image"])


def test_masks_that_a_list_names_follow_into_a_folder_and_not_into_a_table(cli, refused, scored, tmp_path):
    files = {"a.jpg": photo(3), "b.png": encode(region(3) * 9), "pairs.csv": b"image,answer\na.jpg,b.png\n"}
    scores, out = scored(files, "pairs.csv", "--image-col", "image"), tmp_path / "out"
    assert "`answer` cannot follow" in refused("select", scores, out, "--with-bytes", "--resize", SIDE)
    cli("select", scores, out, "--format", "folder", "--resize", SIDE)
    mask = Image.open(out / "b.png")
    assert (set(np.unique(mask)), list(mask.getbbox())) == ({0, 9}, red_edges((out / "a.jpg").read_bytes()))


def test_a_table_that_keeps_its_bytes_has_only_the_resized_ones(cli, scored, tmp_path):
    scores = scored({f"p{n}.jpg": photo(n) for n in NUMBERS}, "", "--keep-bytes")
    cli("select", scores, out := tmp_path / "out", "--format", "delta", "--with-bytes", "--resize", SIDE)
    rows = read_table(out)
    assert set(rows.columns) == set(read_table(scores).columns)
    assert [opened(each).size for each in rows.content] == list(zip(rows.width, rows.height, strict=True)) == NEW_SIZES


def test_a_list_of_boxes_follows(cli, scored, tmp_path):
    rows = [(f"images/p{n}.jpg", *SHAPES[n][0], *box) for n in NUMBERS for box in (edges(n), (0, 0, *SHAPES[n][0]))]
    text = "filename,width,height,xmin,ymin,xmax,ymax\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)
    scores = scored({f"images/p{n}.jpg": photo(n) for n in NUMBERS} | {"boxes.csv": text.encode()}, "boxes.csv")
    cli("select", scores, out := tmp_path / "out", "--format", "folder", "--resize", SIDE)
    written = list(csv.reader((out / "boxes.csv").read_text().splitlines()))[1:]
    for n, (box, whole) in enumerate(zip(written[::2], written[1::2], strict=True)):
        assert list(map(int, box[3:])) == red_edges((out / box[0]).read_bytes())
        assert list(map(int, whole[1:])) == [*NEW_SIZES[n], 0, 0, *NEW_SIZES[n]]
    names = "filename width height xmin ymin xmax ymax".split()
    described = [[str(each[name]) for name in names] for each in loaders.imagefolder(out, tmp_path / "cache")]
    assert sorted(described) == sorted(written)


def test_a_table_with_bytes_follows_and_is_an_input_again(cli, scored, tmp_path):
    rows = [
        {
            "image": {"bytes": photo(n), "path": f"p{n}.jpg"},
            "annotation": {"bytes": encode(region(n) * 200), "path": None},
            "objects": {"bbox": [list(map(float, as_box(n)))], "category": [17]},
            "weight": float("nan"),
        }
        for n in range(3)
    ]
    pq.write_table(pa.Table.from_pylist(rows), file := io.BytesIO())
    scores = scored({"rows.parquet": file.getvalue()}, "rows.parquet", "--image-col", "image")
    cli("select", scores, out := tmp_path / "out", "--format", "parquet", "--with-bytes", "--resize", SIDE)
    table = datasets.load_dataset("parquet", data_files=str(out / "*.parquet"), cache_dir=str(tmp_path / "cache"))
    for n, each in enumerate(table["train"].sort("path")):
        assert (each["width"], each["height"]) == opened(each["content"]).size == NEW_SIZES[n]
        assert corners(each["objects"]["bbox"][0]) == red_edges(each["content"])
        assert list(opened(each["annotation"]["bytes"]).getbbox()) == red_edges(each["content"])
        assert (each["sha256"], each["objects"]["category"]) == (hashlib.sha256(photo(n)).hexdigest(), [17])

    cli("score", out, again := tmp_path / "again", "--models", "nrsl", "--no-signature")
    assert list(read_table(again)[["width", "height"]].itertuples(index=False, name=None)) == NEW_SIZES[:3]
    cli("select", out, shards := tmp_path / "shards", "--format", "webdataset")
    assert sorted(opened(each["jpg"]).size for each in loaders.shards(shards)) == sorted(NEW_SIZES[:3])


def test_the_members_of_a_shard_follow(cli, scored, tmp_path):
    record = json.dumps({"width": 201, "height": 133, "original_width": 900}).encode()
    members = {"a.left.jpg": photo(0), "a.right.jpg": photo(1), "a.txt": b"a caption", "a.json": record}
    scores = scored({"0.tar": tar(members | {"b.dng": RAW, "b.cls": b"3"})})
    cli("select", scores, out := tmp_path / "out", "--format", "webdataset", "--resize", SIDE)
    one, other = loaders.shards(out)
    assert [opened(one[each]).size for each in ("left.jpg", "right.jpg")] == NEW_SIZES[:2]
    assert (one["txt"], json.loads(one["json"])) == (b"a caption", {"width": 73, "height": 48, "original_width": 900})
    assert (opened(other["jpg"]).size, other["cls"]) == ((63, 48), b"3")


def test_what_cannot_follow_is_refused_and_nothing_is_replaced(cli, refused, scored, tmp_path):
    np.save(array := io.BytesIO(), region(0))
    files = {"a/p.jpg": photo(0), "a/p.npy": array.getvalue(), "a/p.txt": b"red", "a/r.dng": RAW, "a/r.txt": b"raw"}
    scores, out = scored(files), tmp_path / "out"
    cli("select", scores, out, "--format", "folder")
    message = refused("select", scores, out, "--format", "folder", "--resize", SIDE, "--overwrite")
    assert all(each in message for each in ("p.npy", "cannot follow --resize", "--exclude"))
    assert all((out / name).read_bytes() == content for name, content in files.items())

    cli("select", scored({}, "", "--exclude", "*.npy"), out, "--format", "folder", "--resize", SIDE, "--overwrite")
    assert sorted(each.name for each in (out / "a").iterdir()) == ["p.jpg", "p.txt", "r.dng.jpg", "r.dng.txt"]


def test_a_file_that_crashes_the_decoder_is_named(refused, scored, tmp_path):
    scores = scored({"p.jpg": photo(0), "p.json": json.dumps({"note": "a"}).encode()})
    write_files(tmp_path / "in", {"p.depth.png": encode(region(0)) + b"\nHOOK crash"})
    message = refused("select", scores, tmp_path / "out", "--format", "folder", "--resize", SIDE)
    assert all(each in message for each in ("p.depth.png", "SIGSEGV"))
    assert not (tmp_path / "out").exists()


def test_coordinates_in_percent_are_refused(refused, scored, tmp_path):
    text = "file,x,y\n" + "".join(f"p.jpg,{4.1 * n},{90 - n}\n" for n in range(24))
    scores = scored({"p.jpg": encode(crop(0, 200, 160), "JPEG"), "points.csv": text.encode()}, "points.csv")
    assert "units of x, y are unclear" in refused(
        "select", scores, tmp_path / "out", "--format", "folder", "--resize", 50
    )
