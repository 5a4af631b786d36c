"""What padding, shrinking and wrong exposure do to a finished model's scores of photos that it never saw."""

import io
from collections.abc import Callable, Sequence
from functools import cache, partial
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
from PIL import Image, ImageOps

from models.recipe.copies import WELL_EXPOSED
from models.recipe.degradations import GAMMA
from models.recipe.quality_probes import shrunk
from qa_udfs.console import show_table
from qa_udfs.scoring.analysis import Batch
from qa_udfs.scoring.model import Model
from qa_udfs.scoring.workload import Workload

Edit = Callable[[Image.Image], Image.Image]


def _as_img2dataset(photo: Image.Image, colour: str | None = None) -> Image.Image:
    """Its default: 256 pixels on the long side, padded to a square."""
    return ImageOps.pad(photo, (256, 256), color=colour) if colour else ImageOps.contain(photo, (256, 256))


def _exposed(photo: Image.Image, stops: float) -> Image.Image:
    return photo.point(lambda level: min(255, round(level * 2 ** (stops / GAMMA))))


# Each edit, and the one that it is compared with.
EDITS: dict[str, tuple[Edit, Edit]] = {
    **{
        f"256 px, padded in {colour}": (partial(_as_img2dataset, colour=colour), _as_img2dataset)
        for colour in ("white", "black", "teal")
    },
    "letterboxed in black": (partial(ImageOps.expand, border=(0, 70)), Image.Image.copy),
    **{f"shrunk to {side} px": (partial(shrunk, side=side), Image.Image.copy) for side in (224, 128, 96, 64)},
    **{f"{stops:+} stops": (partial(_exposed, stops=stops), Image.Image.copy) for stops in (-3, 3)},
}


def show_edits(model: Model, paths: Sequence[Path], *, count: int = 100) -> None:
    """On the first `count` well-exposed photos, cut to 4:3. Everything is saved as JPEG of quality 95."""
    photos = (ImageOps.fit(Image.open(path).convert("RGB"), (512, 384)) for path in paths)
    darkest, brightest = WELL_EXPOSED
    chosen = list(islice((each for each in photos if darkest < np.asarray(each).mean() < brightest), count))

    @cache
    def scores(edit: Edit) -> pd.Series:
        batch = Batch(Workload(models=(model,)))
        for photo in chosen:
            edit(photo).save(file := io.BytesIO(), "JPEG", quality=95)
            batch.add(file.getvalue())
        return pd.Series([row[model.name] for row in batch.finish()])

    losses = {name: scores(bare) - scores(edited) for name, (edited, bare) in EDITS.items()}
    show_table(
        [f"{len(chosen)} photos", "median loss", "median move", "% that lose 15"],
        ([name, loss.median(), loss.abs().median(), 100 * (loss >= 15).mean()] for name, loss in losses.items()),
        number=".1f",
    )
