"""The `overlay` model: whether something was laid over a picture, and whether the frame is several pictures."""

from collections.abc import Callable

import numpy as np

from qa_udfs.features.backbone.network import integer_pixels, session
from qa_udfs.features.backbone.weights import load_weights
from qa_udfs.features.overlay import CELL, positions, seam_strength, whole_frame
from qa_udfs.imaging.photo import Photo
from qa_udfs.learners.samples import Arrays, unnest

EVIDENCE = ("overlay_logit", "collage_logit", "seam")
# The network would put the package's untrained weights in the place of these. Earlier blocks keep its depthwise ones.
_TRAINED = [
    *(f"network.blocks.{block}.{part}.weight" for block in range(3, 9) for part in ("expand", "project")),
    *(f"network.blocks.{block}.depthwise.weight" for block in range(6, 9)),
]


def detector(arrays: Arrays) -> Callable[[Photo], tuple[float, ...]]:
    if missing := [name for name in _TRAINED if name not in arrays]:
        raise KeyError(missing[0])
    evidence, slopes, intercepts = evidence_by(unnest("network", arrays)), arrays["slopes"], arrays["intercepts"]

    def detect(photo: Photo) -> tuple[float, ...]:
        logits = slopes @ evidence(photo.rgb) + intercepts
        return tuple(np.exp(-np.logaddexp(0, -logits)).round(4).tolist())

    return detect


def evidence_by(weights: Arrays) -> Callable[[np.ndarray], np.ndarray]:
    """A function from RGB pixels to the EVIDENCE. The odds of the network's cells add up, so faint tiles count too."""
    network = session(load_weights(), "overlay_graph:OverlayGraph.trained", weights)

    def evidence(rgb: np.ndarray) -> np.ndarray:
        frame = whole_frame(rgb)
        position = positions(frame.shape[0] // CELL, frame.shape[1] // CELL)
        cells = network.run(None, {"image": integer_pixels(frame), "position": position})[0].reshape(2, -1)
        return np.append(np.logaddexp.reduce(cells, axis=1, dtype=np.float64), seam_strength(frame))

    return evidence
