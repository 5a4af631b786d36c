"""Real sets with deep crops planted in them, as the columns of a score table. They are kept between runs."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from PIL import Image

from benchmarks import photos, semantic_sets
from benchmarks.duplicates_edits import saved
from qa_udfs import extract_features

# For each image that is cropped, its number of crops.
_SERIES = [5, 10, 19]
CROPS = {"caltech": [1] * 100 + _SERIES, "web": [1] * 100 + _SERIES, "flickr": [1] * 100 + _SERIES}
CROPS |= {"sports": [1] * 200 + 2 * _SERIES, "bccd": [1] * 50}


def table(name: str) -> pd.DataFrame:
    """The set's images and then its crops. `original` has the row that each crop is of, and is -1 in the others."""
    folder = photos.kept(f"splits-crops-{name}", partial(_write, name))
    return pd.read_parquet(folder / "rows.parquet")


def deep_crop(image: Image.Image, random: np.random.Generator) -> Image.Image:
    """A quarter to a half of the area, anywhere in the image, and of up to a third wider or narrower a shape."""
    area, shape = random.uniform(0.25, 0.5), (4 / 3) ** random.uniform(-1, 1)
    size = np.rint(np.sqrt([area * shape, area / shape]) * image.size).astype(int)
    corner = random.integers(image.size - size + 1)
    return image.crop((*corner, *(corner + size)))


def _write(name: str, folder: Path) -> None:
    rows, crops, random = semantic_sets.table(name).assign(original=-1), list[dict](), np.random.default_rng(0)
    for original in random.permutation(len(rows))[: len(CROPS[name])].repeat(CROPS[name]):
        with Image.open(rows.path[original]) as image:
            (path := folder / f"{len(crops)}.jpg").write_bytes(saved(deep_crop(image.convert("RGB"), random), 90))
        crop = semantic_sets.row(path, rows.label[original], extract_features(path, "semantic"))
        crops.append(crop | {"path": path.name, "original": original})
    pd.concat([rows, pd.DataFrame(crops)], ignore_index=True).to_parquet(folder / "rows.parquet")
