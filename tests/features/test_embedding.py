import os
import subprocess
import sys

import cv2
import numpy as np

from qa_udfs import extract_features
from qa_udfs.features.backbone.network import Network
from qa_udfs.features.backbone.weights import load_weights
from tests.photos import scenes


def test_a_row_is_within_2600_bytes():
    assert extract_features(scenes()[0], "embedding").nbytes <= 2600


def test_the_ends_of_a_panorama_count_as_much_as_its_middle():
    plain = np.full((128, 1024, 3), 128, np.uint8)
    moved = []
    for left in (0, 448, 896):
        marked = plain.copy()
        marked[:, left : left + 128] = cv2.resize(scenes()[2], (128, 128))
        moved.append(np.linalg.norm(extract_features(marked, "embedding") - extract_features(plain, "embedding")))
    assert min(moved) > 0.5 * max(moved) > 0


def test_the_last_block_agrees_with_the_network_in_floating_point():
    squares = [cv2.resize(scene, (224, 224), interpolation=cv2.INTER_AREA) for scene in scenes()]
    network = Network(load_weights(), side=224, blocks=16)
    plain = np.array([network.channel_means(square)[15] for square in squares])
    ours = np.array([extract_features(square, "embedding")[:320] for square in squares])
    assert np.median([np.corrcoef(a, b)[0, 1] for a, b in zip(plain.T, ours.T, strict=True)]) > 0.9


def test_onnx_runtime_keeps_no_telemetry(tmp_path):
    program = "import numpy, qa_udfs; qa_udfs.extract_features(numpy.zeros((64, 64), 'uint8'), 'embedding')"
    environment = {name: value for name, value in os.environ.items() if name not in ("ORT_DISABLE_TELEMETRY", "CI")}
    environment |= {"HOME": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path)}
    subprocess.run([sys.executable, "-c", program], env=environment, check=True)
    assert list(tmp_path.iterdir()) == []
