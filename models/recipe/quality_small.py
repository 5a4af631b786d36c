"""How often `small` is true of thumbnails that are clean, and for those that are damaged as well.

Run it as `python -m models.recipe.quality_small BIQ2021_FOLDER`.
"""

import io
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from PIL import Image

from models.recipe.copies import WELL_EXPOSED
from models.recipe.degradations import FAULTS, resized
from models.recipe.sources import biq_sources
from qa_udfs.console import show_table
from qa_udfs.scoring.analysis import Batch
from qa_udfs.scoring.model import load_models
from qa_udfs.scoring.registry import DEFAULT_MODEL, USUAL_CUTS
from qa_udfs.scoring.small import MEASURES, is_small_sql
from qa_udfs.scoring.workload import Workload
from qa_udfs.spark.session import spark_session

SIDES = (32, 48, 64, 96, 128, 160)
CLEAN = "clean"


def clean_photos(folder: Path) -> list[Path]:
    """The well-exposed photos among the best-rated fifth of BIQ2021's test half, which no model was trained on."""
    rated = sorted(biq_sources(folder, "Test"), key=lambda each: (-each.rating, each.group))
    darkest, brightest = WELL_EXPOSED
    best = (each.path for each in rated[: len(rated) // 5])
    return [path for path in best if darkest < np.asarray(Image.open(path)).mean() < brightest]


def score_thumbnails(paths: Sequence[Path]) -> pd.DataFrame:
    """Each photo at each side, clean and with one plain fault that is added after shrinking."""
    random, batch, damages = np.random.default_rng(0), Batch(Workload(tuple(load_models(DEFAULT_MODEL)))), []
    for path in paths:
        photo = np.asarray(Image.open(path).convert("RGB"))
        for side in SIDES:
            clean, name = resized(photo, side / min(photo.shape[:2]), random), str(random.choice([*FAULTS]))
            fault = FAULTS[name]
            damaged = fault.make(random)(
                clean, setting := fault.setting(random.uniform(fault.position(fault.plain), 1))
            )
            for damage, pixels in ((CLEAN, clean), (name, damaged)):
                is_jpeg = damage == "JPEG"  # such a file is stored as it was compressed
                quality = round(setting) if is_jpeg else int(random.integers(75, 96))
                Image.fromarray(clean if is_jpeg else pixels).save(file := io.BytesIO(), "JPEG", quality=quality)
                batch.add(file.getvalue())
                damages.append(damage)
    return pd.DataFrame(batch.finish()).assign(damage=damages)


def are_small(rows: pd.DataFrame) -> list[bool]:
    names = {name: name for name in rows} | {"score": DEFAULT_MODEL}
    with spark_session(light=True) as spark:
        judged = spark.createDataFrame(rows[[DEFAULT_MODEL, "fault", "kind", "border", *MEASURES]]).coalesce(1)
        return [bool(small) for (small,) in judged.selectExpr(is_small_sql(names)).collect()]


def main(folder: str) -> None:
    paths = clean_photos(Path(folder))[1::2]  # the rule was chosen on the others
    rows = score_thumbnails(paths)
    low = rows[rows[DEFAULT_MODEL] < USUAL_CUTS[DEFAULT_MODEL]]
    low = low.assign(small=are_small(low))
    groups = [*low.groupby("damage"), ("any damage", low[low.damage != CLEAN])]
    show_table(
        [f"thumbnails of {len(paths)} photos", "under the cut", "% called small"],
        ([name, len(each), 100 * each.small.mean()] for name, each in groups),
        number=".1f",
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
