"""Measure `resolution` on photos that it did not learn from, saved in colour as users' files are."""

import io
from collections.abc import Callable, Iterable
from pathlib import Path

import click
import cv2
import numpy as np
import pandas as pd
from PIL import Image

from models.recipe.photos import pick
from models.recipe.resolution.examples import FILTERS, enlarged
from qa_udfs.imaging.decode import decode
from qa_udfs.imaging.status import FULL_SCALE
from qa_udfs.scoring.model import Model

TOLERANCE = 1.4
COPIES = 3


def show_enlargements(model: Model, sets: dict[str, list[np.ndarray]]) -> None:
    """Each photo is enlarged 1.5 to 4 times by a random filter, and saved at a JPEG quality of 75 to 95."""
    rng, rows = np.random.default_rng(0), []
    for name, photos in sets.items():
        for rgb in photos:
            own = _side(model, _jpeg(rgb, 95))
            for _ in range(COPIES):
                factor, filter = rng.uniform(1.5, 4), pick(rng, FILTERS)
                ratio = _side(model, _jpeg(enlarged(rgb, factor, filter), int(rng.integers(75, 96)))) / own
                rows.append((name, filter, own == min(rgb.shape[:2]), abs(np.log(ratio)) <= np.log(TOLERANCE), ratio))
    table = pd.DataFrame(rows, columns=["set", "filter", "original is full size", "kept its value", "ratio"])
    for by in ("set", "filter"):
        click.echo(table.groupby(by).mean(numeric_only=True).round(3).assign(copies=table.groupby(by).size()))


def show_edits(model: Model, photos: list[np.ndarray]) -> None:
    """Each edited photo's value over that of the photo that it should equal: the 10th, 50th and 90th percentile."""
    rng = np.random.default_rng(0)

    def noisy(rgb: np.ndarray) -> np.ndarray:
        return np.clip(rgb + rng.normal(0, 10, rgb.shape), 0, 255).astype(np.uint8)

    def soft(rgb: np.ndarray) -> np.ndarray:
        return cv2.GaussianBlur(rgb, (0, 0), 2)

    def sharp_middle(rgb: np.ndarray) -> np.ndarray:
        middle, whole = tuple(np.s_[side * 3 // 8 : side * 5 // 8] for side in rgb.shape[:2]), soft(soft(rgb))
        whole[middle] = rgb[middle]
        return whole

    edits: dict[str, Callable[[np.ndarray], tuple[bytes, bytes]]] = {
        "only a sixteenth is sharp": lambda rgb: (_jpeg(sharp_middle(rgb), 90), _jpeg(rgb, 90)),
        "noise of 10 levels on a soft photo": lambda rgb: (_jpeg(noisy(soft(rgb)), 90), _jpeg(soft(rgb), 90)),
        "JPEG 20 of a soft photo": lambda rgb: (_jpeg(soft(rgb), 20), _jpeg(soft(rgb), 90)),
        "noise of 10 levels on a crisp photo": lambda rgb: (_jpeg(noisy(rgb), 90), _jpeg(rgb, 90)),
    }
    for name, edit in edits.items():
        ratios = [_side(model, edited) / _side(model, plain) for edited, plain in map(edit, photos)]
        click.echo(f"{name}: {np.percentile(ratios, [10, 50, 90]).round(2)}")


def show_pairs(model: Model, name: str, pairs: Iterable[tuple[Path, Path]]) -> None:
    sides = np.array([[_side(model, path.read_bytes()) for path in pair] for pair in pairs])
    first, second = np.median(sides, axis=0)
    ratios = np.percentile(sides[:, 0] / sides[:, 1], [0, 50, 100]).round(2)
    click.echo(f"{name}: medians {first:.0f} and {second:.0f}; least, median and most ratio {ratios} of {len(sides)}")


def _side(model: Model, data: bytes) -> float:
    return model.detect(decode(data, size=FULL_SCALE))[0]


def _jpeg(rgb: np.ndarray, quality: int) -> bytes:
    file = io.BytesIO()
    Image.fromarray(rgb).save(file, "JPEG", quality=quality)
    return file.getvalue()
