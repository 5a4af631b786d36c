"""What the recipes share: their arguments' type, keeping a stage's result, and writing a shipped model."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
import cv2
import numpy as np

from qa_udfs.imaging.status import ANALYSIS_SIZE
from qa_udfs.learners.samples import Arrays
from qa_udfs.scoring.model import Model
from qa_udfs.scoring.registry import Detector, Method

MODELS = Path(__file__).parent.parent
FOLDER = click.Path(path_type=Path)


def kept_arrays(file: Path, compute: Callable[[], Arrays]) -> Arrays:
    """What `compute` gives. It runs only if `file` does not hold its result yet."""
    if not file.exists():
        cv2.setNumThreads(0)
        np.savez(file, allow_pickle=False, **compute())
    return dict(np.load(file))


def write_model(name: str, method: Method | Detector, arrays: Arrays, images: dict[str, int], **more: Any) -> Model:
    """`images` counts those of each source that the model learned from."""
    training = [{"data": source, "photos": count} for source, count in images.items()]
    if isinstance(method, Detector):
        model = Model.build(name, method, arrays, size=method.size, training=training)
    else:
        scores = {"worst": 0, "best": 100}
        model = Model.build(name, method, arrays, size=ANALYSIS_SIZE, training=training, scores=scores, **more)
    (MODELS / f"{name}.npz").write_bytes(model.data)
    click.echo(f"{name}: {sum(images.values()):,} images, {len(model.data) / 1e6:.1f} MB")
    return model
