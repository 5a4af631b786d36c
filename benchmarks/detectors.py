"""The cost of `overlay` against BRISQUE, and of `resolution` against a full decode, on one thread."""

from functools import partial

import cv2
import simplejpeg

from benchmarks import photos
from benchmarks.harness import brisque, median_seconds, ratio_figure
from qa_udfs import score_image
from qa_udfs.imaging.decode import decode
from qa_udfs.scoring.model import load_models

PHOTOS, LARGE_PHOTOS = 18, 6


def run() -> None:
    cv2.setNumThreads(0)
    (overlay,), folder, times = load_models("overlay"), photos.collection("folder", 200), []
    with brisque() as seconds_of:
        for path in (folder / f"0/{number}.jpg" for number in range(PHOTOS)):
            times.append((median_seconds(partial(overlay.detect, decode(path.read_bytes()))), seconds_of(path)))
    ratio_figure("overlay, from decoded pixels / BRISQUE", times, most=1.3)

    for quality in (75, 95):
        alone, added = [], []
        for data in (photos.jpeg(number, 4000, 3000, quality) for number in range(LARGE_PHOTOS)):
            full = median_seconds(partial(simplejpeg.decode_jpeg, data))
            resolution, nrsl, both = (
                median_seconds(partial(score_image, data, names)) for names in ("resolution", "nrsl", "nrsl,resolution")
            )
            alone.append((resolution, full))
            added.append((both - nrsl, full))
        ratio_figure(f"resolution of 12 MP, JPEG {quality}, from bytes / full decode", alone, most=1.3)
        ratio_figure("what it adds to another model / full decode", added, most=1.3)
