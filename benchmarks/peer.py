"""Runs in the peers' own environment: peer.py brisque | peer.py cleanvision FOLDER | peer.py scores FOLDER"""

import sys
import time
from contextlib import redirect_stdout

import cv2
import numpy as np


def brisque() -> None:
    """For each image named on stdin, print the median seconds of OpenCV's BRISQUE features."""
    cv2.setNumThreads(0)
    np.empty(31 * 2**20, np.uint8)  # the allocator gets the same nudge as ours; see features/planes.py
    for line in sys.stdin:
        luma, times = cv2.imread(line.strip(), cv2.IMREAD_GRAYSCALE), []
        for _ in range(5):
            started = time.perf_counter()
            cv2.quality.QualityBRISQUE_computeFeatures(luma)  # type: ignore[attr-defined]
            times.append(time.perf_counter() - started)
        print(np.median(times), flush=True)


def cleanvision(folder: str) -> None:
    """Print the seconds that its checks of single images take in one process."""
    from cleanvision import Imagelab

    checks = ("dark", "light", "blurry", "low_information", "grayscale", "odd_aspect_ratio", "odd_size")
    lab, started = Imagelab(data_path=folder, verbose=False), time.perf_counter()
    lab.find_issues({check: {} for check in checks}, n_jobs=1, verbose=False)
    print(time.perf_counter() - started)


def scores(folder: str) -> None:
    """Print as CSV what CleanVision's checks of quality make of each image. Shape, size and greyness are left out."""
    from cleanvision import Imagelab

    with redirect_stdout(sys.stderr):
        lab = Imagelab(data_path=folder, verbose=False)
        lab.find_issues({check: {} for check in ("dark", "light", "blurry", "low_information")}, verbose=False)
    lab.issues.to_csv(sys.stdout)


if __name__ == "__main__":
    brisque() if sys.argv[1] == "brisque" else {"cleanvision": cleanvision, "scores": scores}[sys.argv[1]](sys.argv[2])
