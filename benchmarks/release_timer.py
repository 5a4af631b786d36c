"""For each piece of work and image on stdin, print its median seconds in the qa_udfs of the current folder."""

import statistics
import sys
import timeit
from dataclasses import replace
from pathlib import Path

import cv2

from qa_udfs import score_image
from qa_udfs.imaging.decode import decode
from qa_udfs.imaging.photo import Photo
from qa_udfs.scoring.analysis import Batch
from qa_udfs.scoring.model import load_models
from qa_udfs.scoring.registry import FEATURE_SETS
from qa_udfs.scoring.workload import Workload

try:
    from qa_udfs.scoring.computed import extractor
except ModuleNotFoundError:  # in an earlier release
    from qa_udfs.scoring.extract import extractor  # type: ignore[no-redef]

SEVEN = ("nrsl", "srnss", "sos_mse", "nss", "sos_rnse", "sos_ssim", "boss")


def every_column(data: bytes, workload: Workload) -> None:
    batch = Batch(workload)
    batch.add(data)
    batch.finish()


def all_seven(photo: Photo) -> None:
    copy = replace(photo)  # it remembers no earlier work
    for name in SEVEN:
        extractor(FEATURE_SETS[name])(copy)


def seconds(work: str, data: bytes, workload: Workload) -> float:
    photo = decode(data)
    function = {
        "quality and the signature": lambda: every_column(data, workload),
        "quality_fast": lambda: score_image(data, "quality_fast"),
        "all seven": lambda: all_seven(photo),
    }[work]
    return statistics.median(timeit.repeat(function, number=1, repeat=5))


if __name__ == "__main__":
    cv2.setNumThreads(0)
    default = Workload(models=tuple(load_models("quality")), signature=True)
    for line in sys.stdin:
        name, path = line.rstrip("\n").split("\t")
        print(seconds(name, Path(path).read_bytes(), default), flush=True)
