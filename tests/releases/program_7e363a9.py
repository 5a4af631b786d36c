"""A user's program, written against release 7e363a9. It uses what that release's manual added to the one before."""

import csv

import qa_udfs


def outcome(spark, command, root, out):
    """`command` runs qa-udfs and gives what it printed. `root` holds the files that the release wrote."""
    photo, wanted = root / "photos/sharp/0.jpg", root / "wanted.npz"
    found = {"score_image": qa_udfs.score_image(photo, ["overlay", "resolution", wanted])}

    photos = spark.createDataFrame([(photo.read_bytes(), "mine")], "content binary, overlay string").coalesce(1)
    scored = qa_udfs.score(photos, "overlay", features="embedding")
    row = qa_udfs.predict(scored, wanted).drop("content", "embedding_features").first()
    found["score"] = [scored.columns, row.asDict()]

    command("duplicates", root / "scores_photos", out / "groups.csv", "--scenes")
    with (out / "groups.csv").open() as file:
        rows = list(csv.DictReader(file))
    found["duplicates"] = [list(rows[0]), sorted(row["path"].removeprefix(f"{root}/") for row in rows)]

    cut = ("--top", "50%", "--per", "classes", "--by", "nrsl", "--where", "objects > 0")
    command("select", root / "scores_yolo", out / "clean", *cut, "--format", "folder")
    found["select"] = sorted(str(file.relative_to(out)) for file in (out / "clean").rglob("*.*"))
    return found
