"""A user's program, written against release e32fc5f. It uses what that release's manual added to the one before."""

import csv
import json

import qa_udfs

# Columns of a DataFrame among which the release found the images without being told.
IMAGE_COLUMNS = (
    "path string, data binary",
    "id int, data string",
    "image string, images string",
    "thumbnails array<binary>, file string",
    "id int, picture struct<bytes: binary, path: string>",
    "meta struct<bytes: string>, file_name string",
    "path string, status string, sha256 string, _source string, data binary",
)


def outcome(spark, command, root, out):
    """`command` runs qa-udfs and gives what it printed. `root` holds the files that the release wrote."""

    def rows_of(name, *columns):
        with (out / name).open() as file:
            return sorted([row[each].removeprefix(f"{root}/") for each in columns] for row in csv.DictReader(file))

    photo, scores = root / "photos/0.jpg", root / "scores_photos"
    found = {
        "score_image": qa_udfs.score_image(photo.read_bytes(), ["quality", root / "mine.npz", root / "tuned.npz"]),
        "similarity_maps": [float(each.mean()) for each in qa_udfs.similarity_maps(photo).values()],
        "image_columns": [_image_width(spark, schema, photo) for schema in IMAGE_COLUMNS],
    }

    rows = [(name, (root / f"photos/{name}.jpg").read_bytes(), "mine") for name in ("0", "1", "copy")]
    photos = spark.createDataFrame(rows, "path string, content binary, border string").coalesce(1)
    scored = qa_udfs.score(photos, signature=True).cache()
    found["score"] = [scored.columns, list(scored.select("kind", "fault", "qa_border", "jpeg_quality").first())]
    found["duplicates"] = sorted([row.path, row.keep, row.copy_of] for row in qa_udfs.duplicates(scored).collect())

    command("duplicates", scores, out / "groups.csv", "--similarity", "0.8")
    found["duplicates_command"] = rows_of("groups.csv", "path", "keep", "copy_of")
    cut = ("--where", "nrsl >= 0", "--near-distinct", "--not-like", root / "scores_base64")
    command("select", root / "scores_paths", out / "kept.csv", *cut, "--dropped", out / "dropped.csv")
    found["select"] = [rows_of("kept.csv", "path", "note"), rows_of("dropped.csv", "note", "reason", "copy_of")]
    command("select", root / "scores_archives", out / "train", "--format", "folder", "--link")
    found["folder"] = sorted(str(file.relative_to(out)) for file in (out / "train").rglob("*.*"))
    command("report", scores, out / "report.html", "--per", "kind", "--no-duplicates")

    flags = ("--exclude", "*.zip", "--include-hidden", "--no-signature", "--upgrade")
    command("score", root / "archives", out / "scores", "--models", "nrsl@1", *flags)
    query = "SELECT key, split, text, nrsl FROM scores ORDER BY path"
    printed = command("sql", out / "scores", query, "--format", "jsonl")
    found["score_command"] = list(map(json.loads, printed.splitlines()))
    return found


def _image_width(spark, schema, photo):
    """The width that `score` reports where only one column leads to a photo."""
    values = {"file": str(photo), "file_name": str(photo), "image": str(photo), "picture": (photo.read_bytes(), None)}
    values["data"] = photo.read_bytes() if "data binary" in schema else str(photo)
    frame = spark.createDataFrame([], schema)
    frame = spark.createDataFrame([tuple(map(values.get, frame.columns))], schema).coalesce(1)
    try:
        return qa_udfs.score(frame, "nrsl").first().width
    except qa_udfs.QaError as error:
        return str(error)
