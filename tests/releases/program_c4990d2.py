"""A user's program, written against release c4990d2. It uses only what that release's manual names."""

import csv
import json

import qa_udfs


def outcome(spark, command, root, out):
    """`command` runs qa-udfs and gives what it printed. `root` holds the files that the release wrote."""
    photo, models = root / "photos/0.jpg", ["nrsl", root / "mine.npz", root / "tuned.npz"]
    found = {
        "score_image": qa_udfs.score_image(photo.read_bytes(), models),
        "extract_features": qa_udfs.extract_features(photo.read_bytes(), "quality")[::100].tolist(),
        "too_small": qa_udfs.score_image(photo, "nrsl", limits=qa_udfs.Limits(min_side=500))["status"],
    }
    try:
        qa_udfs.extract_features(b"not an image", "nrsl")
    except qa_udfs.PhotoError as error:
        found["error"] = str(error.status)

    rows = [(number, (root / f"photos/{number}.jpg").read_bytes(), "mine") for number in range(2)]
    photos = spark.createDataFrame(rows, "id int, content binary, kind string").coalesce(1)
    scored = qa_udfs.score(photos, image_col="content").where("quality BETWEEN 0 AND 100")
    found["score"] = [list(row) for row in scored.select("id", "kind", "status", "width", "brightness").collect()]
    found["features"] = qa_udfs.features(photos, "nrsl").collect()[0]["nrsl_features"][:5]
    qa_udfs.register(spark, models=["nrsl"])
    query = "SELECT qa_score(content).nrsl, size(qa_features(content, 'nrsl')) FROM {photos}"
    found["sql"] = [list(row) for row in spark.sql(query, photos=photos).collect()]

    command("score", root / "labelled.parquet", out / "scores", "--models", root / "mine.npz", *SCORE_FLAGS)
    query = "SELECT path, kind, signature, split, input_status, mine, _repeat FROM scores ORDER BY path"
    found["score_command"] = json.loads(
        f"[{','.join(command('sql', out / 'scores', query, '--format', 'json').splitlines())}]"
    )
    command("select", root / "scores_delta", out / "best.csv", "--top", "50%")
    with (out / "best.csv").open() as file:
        found["select"] = sorted([row["path"].rpartition("/")[2], row["quality"]] for row in csv.DictReader(file))
    command("train", root / "features", "--labels", root / "labels.csv", "--method", "nrsl", "--out", out / "new.npz")
    found["train"] = qa_udfs.score_image(photo, out / "new.npz")["new"]
    return found


SCORE_FLAGS = (
    "--format parquet --overwrite --prune --commit-every 5 --input-format parquet --image-col content --key-col id"
    " --min-side 16 --max-megapixels 10 --max-megabytes 10 --timeout 60"
).split()
