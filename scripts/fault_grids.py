"""How well models order images that have two faults: python -m scripts.fault_grids REFERENCES MODELS

Each undistorted image in the folder REFERENCES is blurred in steps, and each step is then compressed, or given
noise, in steps. No one rated these. We assume only that more of one fault, with no less of the other, is worse.
"""

from collections.abc import Callable
from itertools import product
from pathlib import Path

import click
import cv2
import numpy as np

from qa_udfs.console import show, show_table
from qa_udfs.imaging.decode import decode
from qa_udfs.scoring.analysis import Batch
from qa_udfs.scoring.model import load_models
from qa_udfs.scoring.workload import Workload

SIDE = 320  # of the middle square that is used
BLURS = (1.5, 3.0)


def _jpeg(rgb: np.ndarray, quality: int) -> np.ndarray:
    encoded = cv2.imencode(".jpg", rgb[..., ::-1], [cv2.IMWRITE_JPEG_QUALITY, quality])[1]
    return np.asarray(cv2.imdecode(encoded, cv2.IMREAD_COLOR_RGB))


def _noise(rgb: np.ndarray, sigma: int) -> np.ndarray:
    noise = np.random.default_rng(0).standard_normal(rgb.shape, np.float32)
    return np.clip(np.rint(rgb + sigma * noise), 0, 255).astype(np.uint8)


SECOND_FAULTS: dict[str, tuple[Callable[[np.ndarray, int], np.ndarray], tuple[int, ...]]] = {
    "JPEG": (_jpeg, (25, 10)),
    "noise": (_noise, (8, 20)),
}


def score_grids(rgb: np.ndarray, workload: Workload) -> dict[str, np.ndarray]:
    """For each second fault, scores of shape (model, step of blur, step of that fault). Step 0 is none."""
    blurred = [rgb, *(cv2.GaussianBlur(rgb, (0, 0), sigma) for sigma in BLURS)]

    def scores(images: list[np.ndarray]) -> list[list[float]]:
        batch = Batch(workload)
        for image in images:
            batch.add(image)
        return [[row[model.name] for model in workload.models] for row in batch.finish()]

    only_blurred = scores(blurred)
    return {
        name: np.array([only_blurred, *(scores([add(each, level) for each in blurred]) for level in levels)]).T
        for name, (add, levels) in SECOND_FAULTS.items()
    }


def in_order(grid: np.ndarray) -> tuple[float, float]:
    """How often the worse image scores lower: of all pairs, and of single steps that end with both faults."""
    pairs = [(a, b) for a, b in product(np.ndindex(grid.shape), repeat=2) if a != b and a[0] <= b[0] and a[1] <= b[1]]
    steps = [(a, b) for a, b in pairs if sum(b) - sum(a) == 1 and min(b) > 0]
    every, single = (float(np.mean([grid[b] < grid[a] for a, b in some])) for some in (pairs, steps))
    return every, single


@click.command(help=__doc__)
@click.argument("references", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("models", default="all")
def main(references: Path, models: str) -> None:
    cv2.setNumThreads(0)
    workload, shares = Workload(models=tuple(load_models(models))), []
    for path in sorted(references.iterdir()):
        rgb = decode(path.read_bytes()).rgb
        top, left = (max(0, side - SIDE) // 2 for side in rgb.shape[:2])
        grids = score_grids(rgb[top : top + SIDE, left : left + SIDE], workload)
        shares.append(np.hstack([[in_order(grid) for grid in each] for each in grids.values()]))
    show(f"Shares in order, over {len(shares)} scenes")
    header = ["model", *(f"{fault}, {what}" for fault in SECOND_FAULTS for what in ("pairs", "steps"))]
    rows = ([model.name, *row] for model, row in zip(workload.models, np.mean(shares, axis=0).tolist(), strict=True))
    show_table(header, rows, number=".2f")


if __name__ == "__main__":
    main()
