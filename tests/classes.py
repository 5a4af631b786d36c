"""Images and vectors that fall into classes."""

import numpy as np

from qa_udfs.labelling.sample import Sample
from tests.photos import encode, scenes


def clouds(counts, seed=0, gap=3.0, length=24):
    """Gaussian classes of these sizes in random order, each `gap` deviations along an axis of its own."""
    random = np.random.default_rng(seed)
    classes = random.permutation(np.repeat(np.arange(len(counts)), counts))
    return (random.normal(size=(len(classes), length)) + gap * np.eye(length)[classes]).astype(np.float32), classes


def sample_of(vectors):
    rows = range(len(vectors))
    return Sample(
        [f"/in/{row}.jpg" for row in rows], [f"{row:064x}" for row in rows], vectors, len(rows), 10 * len(rows)
    )


def tinted(number, colour):
    """A JPEG of a part of a scene, which is another for each `number`, in `red` or `blue`."""
    scene = scenes()[number % 5]
    top, left = 48 * (number // 5 % 4), 80 * (number // 20)
    pixels = scene[top + 40 : top + 104, left + 60 : left + 140].mean(axis=2, keepdims=True)
    return encode((pixels * {"red": (1, 0.4, 0.4), "blue": (0.4, 0.4, 1)}[colour]).astype(np.uint8), "JPEG", quality=92)


def tinted_files(count):
    return {
        f"{colour}-{number}.jpg": tinted(number, colour) for number, colour in enumerate(["red", "blue"] * (count // 2))
    }
