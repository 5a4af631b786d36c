"""Runs in the peers' own environment: peer.py brisque, or peer.py cleanvision|whole|scores|siglip FOLDER"""

import json
import sys
import time
from contextlib import redirect_stdout
from pathlib import Path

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


def whole(folder: str) -> None:
    """CleanVision as its users run it: every check, on every core."""
    from cleanvision import Imagelab

    Imagelab(data_path=folder, verbose=False).find_issues(verbose=False)


def scores(folder: str) -> None:
    """Print as CSV what CleanVision's checks of quality make of each image. Shape, size and greyness are left out."""
    from cleanvision import Imagelab

    with redirect_stdout(sys.stderr):
        lab = Imagelab(data_path=folder, verbose=False)
        lab.find_issues({check: {} for check in ("dark", "light", "blurry", "low_information")}, verbose=False)
    lab.issues.to_csv(sys.stdout)


def siglip(folder: str) -> None:
    """Write images.npy and texts.npy: what the float model in `transformers` makes of those in request.json."""
    import torch
    from PIL import Image
    from transformers import AutoModel, AutoProcessor

    request = json.loads(Path(folder, "request.json").read_text())
    model, process = (each.from_pretrained(**request["model"]) for each in (AutoModel, AutoProcessor))
    padded = {"padding": "max_length", "max_length": 64, "truncation": True, "return_tensors": "pt"}
    paths, lines = ([each[n : n + 8] for n in range(0, len(each), 8)] for each in (request["images"], request["texts"]))
    images = (process(images=[Image.open(each).convert("RGB") for each in some], return_tensors="pt") for some in paths)
    texts = (process(text=[each.lower() for each in some], **padded) for some in lines)
    with torch.inference_mode():
        for name, tower, inputs in (("images", model.vision_model, images), ("texts", model.text_model, texts)):
            vectors = [vector for each in inputs for vector in tower(**each).pooler_output.numpy()]
            np.save(Path(folder, name), [each / np.linalg.norm(each) for each in vectors])


if __name__ == "__main__":
    {each.__name__: each for each in (brisque, cleanvision, whole, scores, siglip)}[sys.argv[1]](*sys.argv[2:])
