"""One thread, 512x384, against OpenCV's BRISQUE features. The two take turns on each photo."""

import re
import statistics
import subprocess
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import cv2
import numba
import numpy as np
import simplejpeg

from benchmarks import photos
from benchmarks.harness import PEER, PEER_PYTHON, brisque, figure, median_seconds, ratio_figure
from qa_udfs import score_image
from qa_udfs.compiled import OPTIONS
from qa_udfs.features import block_groups, boss, histograms, lbp, nrsl, singular_values, sos, wavelet
from qa_udfs.imaging.decode import decode
from qa_udfs.imaging.photo import Photo
from qa_udfs.scoring.analysis import Batch
from qa_udfs.scoring.computed import extractor
from qa_udfs.scoring.model import load_models
from qa_udfs.scoring.parent import BATCH_ROWS
from qa_udfs.scoring.registry import FEATURE_SETS, SHIPPED_SCORERS
from qa_udfs.scoring.workload import Workload

TARGETS = {"nrsl": 0.2, "srnss": 0.4, "sos_mse": 0.4, "nss": 0.8, "sos_rnse": 1.2, "sos_ssim": 1.2, "boss": 2.5}
PHOTOS = 18
SMALL_BATCH = 8  # a job's batches are larger, and share the cost of reading the model still more


def run() -> None:
    cv2.setNumThreads(0)
    folder = photos.collection("folder", 200)
    times = _time_beside_brisque([folder / f"0/{number}.jpg" for number in range(PHOTOS)])

    def against_brisque(name: str, label: str, most: float | None = None) -> float:
        ratio_figure(f"{label} / BRISQUE", list(zip(times[name], times["brisque"], strict=True)), most=most)
        return statistics.median(times[name])

    figure("BRISQUE features, ms", 1e3 * statistics.median(times["brisque"]))
    for name, most in TARGETS.items():
        against_brisque(name, name, most)
    together = against_brisque("together", "all seven together", 3.5)
    against_brisque("decode", "decode alone")
    against_brisque("quality", "quality, JPEG bytes to each of its columns", 2.7)
    against_brisque("signed", "quality and the signature", 2.6)
    against_brisque("signed, in a batch", f"the same, in a batch of {SMALL_BATCH}", 2.6)
    against_brisque("quality_fast", "quality_fast, JPEG bytes to score", 1.25)
    predicting = _predict_seconds()
    figure(
        "twelve paper models' predictions / all seven",
        predicting / together,
        most=0.25,
        note=f"{1e3 * predicting:.2f} ms",
    )
    _large_photos()
    _cleanvision(folder)
    _vectorisation()


def _time_beside_brisque(paths: list[Path]) -> dict[str, list[float]]:
    extractors = {name: extractor(FEATURE_SETS[name]) for name in TARGETS}
    times = defaultdict(list)
    with brisque() as seconds_of:
        for path in paths:
            data = path.read_bytes()
            photo = decode(data)
            work: dict[str, Callable[[], object]] = {
                name: partial(_afresh, photo, each) for name, each in extractors.items()
            }
            work["together"] = partial(_afresh, photo, *extractors.values())
            work |= {"decode": partial(decode, data), "quality": partial(score_image, data)}
            work["signed"] = partial(_every_column, data)
            work["quality_fast"] = partial(score_image, data, "quality_fast")
            times["brisque"].append(seconds_of(path))
            for name, function in work.items():
                times[name].append(median_seconds(function))
            batch = partial(_every_column, *[data] * SMALL_BATCH)
            times["signed, in a batch"].append(median_seconds(batch, 3) / SMALL_BATCH)
    return times


def _afresh(photo: Photo, *functions: Callable[[Photo], object]) -> None:
    """On a copy of `photo` that remembers no earlier work."""
    copy = replace(photo)
    for function in functions:
        function(copy)


def _every_column(*files: bytes) -> None:
    """What `score` computes by default, the signature included."""
    batch = Batch(Workload(models=tuple(load_models("quality")), signature=True))
    for data in files:
        batch.add(data)
    batch.finish()


def _call_all(functions: list[Callable[[], object]]) -> None:
    for function in functions:
        function()


def _predict_seconds() -> float:
    batch = [decode(photos.jpeg(number, quality=5 + number)) for number in range(BATCH_ROWS)]
    vectors = {name: np.array([extractor(FEATURE_SETS[name])(photo) for photo in batch]) for name in TARGETS}
    models = [model for model in load_models(SHIPPED_SCORERS) if not model.method.features.has_network]
    return median_seconds(lambda: [model.predict(vectors[model.method.features.name]) for model in models]) / len(batch)


def _large_photos() -> None:
    large, small = photos.jpeg(0, 4000, 3000), photos.jpeg(0)
    for model in ("nrsl", "quality"):
        ratios = []
        for _ in range(5):
            reduced = median_seconds(partial(simplejpeg.decode_jpeg, large, min_width=1000, min_height=750), 3)
            large_cost, small_cost = (median_seconds(partial(score_image, data, model), 3) for data in (large, small))
            ratios.append(large_cost / (1.3 * reduced + small_cost))
        note = f"{1e3 * large_cost:.0f} ms; reduced decode {1e3 * reduced:.0f} ms"
        figure(f"12 MP, {model} / (1.3 x reduced decode + small photo)", statistics.median(ratios), most=1, note=note)
    square, panorama = (decode(photos.jpeg(0, width, 512)) for width in (512, 16000))
    costs = [
        median_seconds(partial(_afresh, each, extractor(FEATURE_SETS["quality_v3"])), 15) for each in (panorama, square)
    ]
    figure("quality features, 16000x512 / 512x512", costs[0] / costs[1])


def _cleanvision(folder: Path) -> None:
    paths = sorted(folder.rglob("*.jpg"))
    theirs = subprocess.run([PEER_PYTHON, PEER, "cleanvision", folder], capture_output=True, text=True, check=True)
    seconds = float(theirs.stdout.split()[-1])
    figure("CleanVision, ms a photo", 1e3 * seconds / len(paths))
    for model in ("nrsl", "quality_fast", "quality"):
        ours = median_seconds(partial(_call_all, [partial(score_image, path, model) for path in paths]), 1)
        figure(f"{model} / CleanVision, same folder", ours / seconds, most=1 if model == "quality_fast" else None)


def _vectorisation() -> None:
    """Compile each hot loop afresh, since cached code cannot be inspected, and look for packed arithmetic."""
    line, plane = numba.float32[::1], numba.float32[:, ::1]
    hot = {
        nrsl._divide_by_contrast: None,
        lbp.lbp_codes: None,
        histograms.quantize: None,
        sos._log_error: None,
        sos._ssim: None,
        sos._zero_crossings: None,
        sos._dice: None,
        boss._gradient_magnitude: None,
        wavelet._filter_columns: (plane, numba.int64, line, line),
        wavelet._filter_row: (line,) * 5,
        singular_values._rotate: (line, line, line),
        block_groups._match: (line, numba.int32[::1]),
        block_groups._transform_axis: (line, plane, line),
        block_groups._add_moments: (line, line, line),
    }
    packed = re.compile(r"\bv?(?:add|sub|mul|div|sqrt|cmp\w*|fn?m(?:add|sub)\d+)ps\b|\bf(?:add|mul|mla)\S*\s+v\d+\.4s")
    scalar = []
    for kernel, signature in hot.items():
        compiled = numba.njit(signature or kernel.signatures[0], **OPTIONS)(kernel.py_func)  # type: ignore[attr-defined]
        if not packed.search(compiled.inspect_asm(compiled.signatures[0])):
            scalar.append(kernel.__name__)
    figure(
        f"hot loops with SIMD arithmetic, of {len(hot)}", len(hot) - len(scalar), least=len(hot), note=" ".join(scalar)
    )
