"""What `select` writes, read back by the libraries that people train with, and by `score`."""

import io
import json
import os
import zipfile

os.environ.update(HF_HUB_OFFLINE="1", HF_DATASETS_OFFLINE="1", HF_HUB_DISABLE_TELEMETRY="1")

import datasets
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import webdataset

from tests.photos import crop, encode, jpeg, read_table, tar, write_files

MASK = encode(crop(0)[..., 0] // 128)


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def tree(folder):
    found = (path for path in folder.rglob("*") if path.is_file() and path.name != ".qa-udfs")
    return {str(path.relative_to(folder)): path.read_bytes() for path in found}


def samples_of(folder):
    shards = webdataset.WebDataset(sorted(map(str, folder.iterdir())), shardshuffle=False)
    return [{ending: data for ending, data in sample.items() if not ending.startswith("__")} for sample in shards]


def load(kind, folder, cache):
    """Hugging Face's reading of `folder`, by split, with each image as its bytes."""
    found = datasets.load_dataset(kind, data_dir=str(folder), cache_dir=str(cache))
    column = "image" if kind == "imagefolder" else "jpg"
    splits = {name: split.cast_column(column, datasets.Image(decode=False)).to_list() for name, split in found.items()}
    for row in (row for rows in splits.values() for row in rows):
        row[column] = row[column]["bytes"] or (folder / row[column]["path"]).read_bytes()
    return splits


@pytest.fixture(scope="module")
def mixed(cli, tmp_path_factory):
    """Loose photos and archives, with sidecars, masks, stereo pairs, shared names and names that climb."""
    home = tmp_path_factory.mktemp("mixed")
    first = {"0.jpg": jpeg(0), "0.mask.png": MASK, "0.cls": b"3", "0.json": b"{}"}
    first |= {"shot.1.jpg": jpeg(1), "shot.1.txt": b"one", "shot.2.jpg": jpeg(2), "shot.2.txt": b"two"}
    second = {"0.jpg": jpeg(3), "0.cls": b"4", "b.left.jpg": jpeg(4), "b.right.jpg": jpeg(5), "b.txt": b"pair"}
    files = {
        "shard-0.tar.gz": tar(first, "w:gz"),
        "shard-1.tar": tar(second),
        "more.zip": zipped({"../../up.jpg": jpeg(6), "../../up.txt": b"up"}),
        "cats/a.jpg": jpeg(7),
        "cats/a.txt": b"a cat",
        "cats/x.y.png": jpeg(8),
        "cats/bad.jpg": b"junk",
        "cats/bad.txt": b"not wanted",
    }
    cli("score", write_files(home / "in", files), home / "scores", "--models", "nrsl")
    return home


@pytest.fixture(scope="module")
def hub(cli, tmp_path_factory):
    """A table of bytes whose splits share names, and whose columns have names that we use too."""
    home = tmp_path_factory.mktemp("hub")
    for split, names in {"train": {10: "0.jpg", 11: "0.jpg", 12: "../../1.jpg"}, "test": {13: "0.jpg"}}.items():
        images = [{"bytes": jpeg(number), "path": name} for number, name in names.items()]
        columns = {"image": images, "content": [f"text {number}" for number in names], "width": list(names)}
        (home / "in/data").mkdir(parents=True, exist_ok=True)
        pq.write_table(pa.table(columns), home / f"in/data/{split}-00000-of-00001.parquet")
    cli("score", home / "in", home / "scores", "--models", "nrsl")
    return home


def test_webdataset_keeps_each_sample_whole(cli, mixed, tmp_path):
    cli("select", mixed / "scores", tmp_path / "out", "--format", "webdataset", "--shard-size", 3)
    samples, scores = samples_of(tmp_path / "out"), read_table(mixed / "scores").set_index("path").nrsl
    for sample in samples:
        record = json.loads(sample.pop("scores.json", None) or sample.pop("json"))
        assert record["nrsl"] == scores[record["path"]]
        assert not {"signature", "_source"} & set(record)
    expected = [
        {"jpg": jpeg(0), "mask.png": MASK, "cls": b"3", "json": b"{}"},
        {"jpg": jpeg(1), "txt": b"one"},
        {"jpg": jpeg(2), "txt": b"two"},
        {"jpg": jpeg(3), "cls": b"4"},
        {"left.jpg": jpeg(4), "right.jpg": jpeg(5), "txt": b"pair"},
        {"jpg": jpeg(6), "txt": b"up"},
        {"jpg": jpeg(7), "txt": b"a cat"},
        {"jpg": jpeg(8)},
    ]
    assert sorted(sorted(each.items()) for each in samples) == sorted(sorted(each.items()) for each in expected)
    assert len(list((tmp_path / "out").iterdir())) >= 3


def test_a_folder_keeps_names_and_sidecars_and_nothing_lands_outside_it_or_on_another(cli, mixed, tmp_path):
    result = cli("select", mixed / "scores", tmp_path / "a/b/out", "--format", "folder", "--link")
    out, found = tmp_path / "a/b/out", tree(tmp_path / "a/b/out")
    assert len(tree(tmp_path)) == len(found)
    (renamed,) = (name.removesuffix(".jpg") for name, data in found.items() if data == jpeg(3))
    assert found == {
        "0.jpg": jpeg(0),
        "0.mask.png": MASK,
        "0.cls": b"3",
        "0.json": b"{}",
        "shot.1.jpg": jpeg(1),
        "shot.1.txt": b"one",
        "shot.2.jpg": jpeg(2),
        "shot.2.txt": b"two",
        f"{renamed}.jpg": jpeg(3),
        f"{renamed}.cls": b"4",
        "b.left.jpg": jpeg(4),
        "b.right.jpg": jpeg(5),
        "b.txt": b"pair",
        "more/up.jpg": jpeg(6),
        "more/up.txt": b"up",
        "cats/a.jpg": jpeg(7),
        "cats/a.txt": b"a cat",
        "cats/x.y.png": jpeg(8),
    }
    assert all((out / name).samefile(mixed / "in" / name) for name in ("cats/a.jpg", "cats/a.txt"))
    assert "Copied 7 photos" in result.err
    assert "warning: ImageFolder would load the sidecar 0.mask.png with the samples" in result.err

    cli("select", mixed / "scores", out, "--overwrite", "--where", "path LIKE '%/cats/a.jpg'")
    assert tree(out) == {"cats/a.jpg": jpeg(7), "cats/a.txt": b"a cat"}
    assert not (out / "cats/a.jpg").samefile(mixed / "in/cats/a.jpg")
    assert (mixed / "in/cats/x.y.png").read_bytes() == jpeg(8)


@pytest.mark.slow
def test_an_image_folder_comes_out_with_its_metadata_cut_and_a_changed_photo_stops_the_export(cli, refused, tmp_path):
    lines = [
        {"file_name": f"{n}.jpg", "text": f"t{n}", "height": n, "mask_file_name": f"masks/{n}.png"} for n in range(3)
    ]
    files = {f"{n}.jpg": jpeg(n) for n in range(3)} | {f"{n}.txt": b"caption %d" % n for n in range(3)}
    files |= {f"masks/{n}.png": MASK + bytes(n) for n in range(3)}
    folder = write_files(tmp_path / "in", files | {"metadata.jsonl": "\n".join(map(json.dumps, lines)).encode()})
    scores, out, cut = tmp_path / "scores", tmp_path / "out", ("--where", "text <> 't1'")
    cli("score", folder, scores, "--models", "nrsl")
    cli("select", scores, out, "--format", "folder", *cut)
    found = tree(out)
    assert list(map(json.loads, found.pop("metadata.jsonl").splitlines())) == lines[::2]
    assert found == {name: data for name, data in files.items() if "1" not in name}
    (rows,) = load("imagefolder", out, tmp_path / "cache").values()
    assert [(row["image"], row["text"]) for row in rows] == [(jpeg(0), "t0"), (jpeg(2), "t2")]

    cli("select", scores, tmp_path / "shards", "--format", "webdataset", *cut)
    (rows,) = load("webdataset", tmp_path / "shards", tmp_path / "cache").values()
    expected = [(jpeg(n), f"caption {n}", f"t{n}") for n in (0, 2)]
    assert [(row["jpg"], row["txt"], row["json"]["text"]) for row in rows] == expected

    assert "choose another place" in refused("select", scores, folder, "--overwrite")
    precious = write_files(tmp_path / "precious", {"mine.jpg": b"mine"})
    assert "not an export of ours" in refused("select", scores, precious, "--format", "folder", "--overwrite")
    write_files(folder, {"2.jpg": jpeg(9)})
    before = tree(tmp_path)
    for place, options in (("out", ["--link"]), ("shards", [])):
        assert "2.jpg has changed" in refused("select", scores, tmp_path / place, "--overwrite", *options)
    assert tree(tmp_path) == before


@pytest.mark.usefixtures("large_tables")
def test_a_tables_photos_come_out_by_split_with_every_column(cli, hub, tmp_path):
    cli("select", hub / "scores", tmp_path / "out", "--format", "folder")
    splits = load("imagefolder", tmp_path / "out", tmp_path / "cache")
    found = {name: {(row["image"], row["content"], row["width"]) for row in rows} for name, rows in splits.items()}
    rows = [(jpeg(number), f"text {number}", number) for number in range(10, 14)]
    assert found == {"train": set(rows[:3]), "test": set(rows[3:])}

    cli("select", hub / "scores", tmp_path / "table", "--with-bytes", "--format", "delta")
    table = read_table(tmp_path / "table")
    assert set(zip(table.content, table.input_content, table.input_width, strict=True)) == set(rows)


@pytest.mark.parametrize(("source", "name"), [("mixed", "kept.txt"), ("hub", "kept.txt"), ("hub", "kept.csv")])
def test_a_list_is_a_valid_input(cli, request, source, name, tmp_path):
    scores = request.getfixturevalue(source) / "scores"
    cli("select", scores, tmp_path / name)
    assert (tmp_path / "kept.txt.sources").exists() == (source == "hub" and name == "kept.txt")
    cli("score", tmp_path / name, tmp_path / "again", "--models", "nrsl")
    assert sorted(read_table(tmp_path / "again").sha256) == sorted(read_table(scores).query("status == 'ok'").sha256)


def test_depth_maps_that_a_list_names_are_exported(cli, tmp_path):
    depths = {f"{n}.depth.png": encode(crop(n)[..., 0]) for n in range(3)}
    listed = "".join(f"{name}\n" for name in [*depths, "0.jpg"]).encode()
    write_files(tmp_path / "in", depths | {f"{n}.jpg": jpeg(n) for n in range(3)} | {"depths.txt": listed})
    cli("score", tmp_path / "in/depths.txt", tmp_path / "scores", "--models", "nrsl")
    for format in ("folder", "webdataset"):
        assert "Kept 4 of 4" in cli("select", tmp_path / "scores", tmp_path / format, "--format", format).out
    assert tree(tmp_path / "folder") == depths | {"0.jpg": jpeg(0)}
    samples = [
        {ending: each[ending] for ending in each.keys() - {"json"}} for each in samples_of(tmp_path / "webdataset")
    ]
    alone = [{"png": depths[f"{n}.depth.png"]} for n in (1, 2)]
    assert samples == [{"jpg": jpeg(0), "depth.png": depths["0.depth.png"]}, *alone]


def test_a_masks_row_from_before_its_photo_came_shares_that_photos_fate_and_is_counted(cli, tmp_path):
    folder = write_files(tmp_path / "in", {"0.mask.png": MASK, "1.jpg": jpeg(1)})
    cli("score", folder, tmp_path / "scores", "--models", "nrsl")
    write_files(folder, {"0.jpg": jpeg(0)})
    result = cli("select", tmp_path / "scores", tmp_path / "out", "--format", "folder")
    assert tree(tmp_path / "out") == {"1.jpg": jpeg(1)}
    assert ("Kept 1 of 2" in result.out, "1 rows that pass the cut are masks" in result.err) == (True, True)


def test_a_key_with_a_slash_keeps_its_labels_folder_and_an_emptied_class_is_warned_of(cli, tmp_path):
    rows = {"key": [f"images/{n}.jpg" for n in range(4)], "content": list(map(jpeg, range(4)))}
    rows |= {"label": ["cat", "dog"] * 2, "split": ["train", "train", "extra", "extra"]}
    pq.write_table(pa.table(rows), tmp_path / "in.parquet")
    cli("score", tmp_path / "in.parquet", tmp_path / "scores", "--models", "nrsl")
    result = cli(
        "select", tmp_path / "scores", tmp_path / "out", "--format", "folder", "--where", "path <> 'images/2.jpg'"
    )
    images = {name for name in tree(tmp_path / "out") if name.endswith(".jpg")}
    assert images == {"train/cat/images/0.jpg", "train/dog/images/1.jpg", "extra/dog/images/3.jpg"}
    assert "warning: extra/ lacks the class folder 'cat'" in result.err


def test_hugging_face_finds_the_users_columns_in_every_folder_that_it_takes_for_a_split(cli, tmp_path):
    names = ["seg_train/cat/0.jpg", "test_images/cat/1.jpg"]
    lines = "".join(json.dumps({"file_name": name, "text": f"t{n}"}) + "\n" for n, name in enumerate(names))
    write_files(tmp_path / "in", {name: jpeg(n) for n, name in enumerate(names)} | {"metadata.jsonl": lines.encode()})
    cli("score", tmp_path / "in", tmp_path / "scores", "--models", "nrsl")
    assert cli("select", tmp_path / "scores", tmp_path / "out", "--format", "folder").err == ""
    splits = load("imagefolder", tmp_path / "out", tmp_path / "cache")
    found = {name: [(row["image"], row["text"]) for row in rows] for name, rows in splits.items()}
    assert found == {"train": [(jpeg(0), "t0")], "test": [(jpeg(1), "t1")]}
