"""From bytes to the analysis size: against the first release's decoder, and against the fastest on PyPI.

BENCH_TINY=1 checks that it runs, on small images.
"""

import io
import json
import os
import statistics
import subprocess
import sys
import tarfile
import time
import zlib
from collections.abc import Callable, Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from PIL import Image, ImageCms

from benchmarks.harness import PEER_PYTHON, ROOT, WORK, figure, fresh
from benchmarks.photos import folder, photo
from qa_udfs.imaging.decode import decode
from qa_udfs.imaging.profiles import profile_of_code_points

RELEASE = "c4990d2"
TINY = bool(os.environ.get("BENCH_TINY"))
LARGE = (800, 600) if TINY else (4032, 3024)
ROUNDS = 1 if TINY else 5
FORMATS: dict[str, dict[str, Any]] = {
    "JPEG.jpg": {"quality": 92},
    "PNG.png": {"compress_level": 4},
    "WebP.webp": {"quality": 85, "method": 2},
    "lossless WebP.webp": {"lossless": True, "quality": 20, "method": 0},
}


def run() -> None:
    cv2.setNumThreads(0)
    np.empty(31 * 2**20, np.uint8)  # as in a scoring process; see features/planes.py
    large = folder(f"decoding-{LARGE[0]}", _large_files())
    _against_the_release((large / "JPEG.jpg").read_bytes())
    _against_rivals(large)


def _large_files() -> Iterator[tuple[str, bytes]]:
    # With a sensor's noise, since a mirrored scene alone would pack as no photo does.
    noise = np.random.default_rng(0).integers(0, 5, (LARGE[1], LARGE[0], 3), np.uint8)
    image = Image.fromarray(cv2.add(photo(0, *LARGE), noise))
    for name, options in FORMATS.items():
        yield name, _encoded(image, Image.registered_extensions()[Path(name).suffix], **options)


def _encoded(image: Image.Image, format: str, **options: Any) -> bytes:
    file = io.BytesIO()
    image.save(file, format, **options)
    return file.getvalue()


def _seconds(decoder: Callable[[bytes], object], data: bytes) -> float:
    started = time.process_time()
    decoder(data)
    return time.process_time() - started


def _ratio(ours: tuple[Callable, bytes], theirs: tuple[Callable, bytes], pairs: int) -> float:
    """The median over pairs of runs, so that a change in the machine's speed falls on both."""
    return statistics.median(_seconds(*ours) / _seconds(*theirs) for _ in range(pairs + 1))


def _against_the_release(large: bytes) -> None:
    small = Image.fromarray(photo(0))
    plain = _encoded(small, "JPEG", quality=90)
    in_p3 = _encoded(small, "JPEG", quality=90, icc_profile=profile_of_code_points(12, 13))
    figure("small JPEG in Display P3 / without a profile", _ratio((decode, in_p3), (decode, plain), 40 * ROUNDS))
    if not (released := _released_decoder()):
        print(f"skipped the release's decoder: commit {RELEASE} is not in this checkout's history")
        return
    srgb = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    for name, data, pairs in (
        ("small JPEG", plain, 40),
        ("small JPEG in sRGB", _encoded(small, "JPEG", quality=90, icc_profile=srgb), 40),
        ("small progressive JPEG", _encoded(small, "JPEG", quality=90, progressive=True), 40),
        ("12-megapixel JPEG", large, 5),
    ):
        if not np.array_equal(decode(data).rgb, released(data).rgb):
            raise RuntimeError(f"the {name} decodes to other pixels than in the release")
        figure(f"{name} / the release", _ratio((decode, data), (released, data), pairs * ROUNDS), most=1.05)


def _released_decoder() -> Callable[[bytes], Any] | None:
    """Its modules from git, as a package of another name."""
    command = ["git", "-C", str(ROOT), "archive", RELEASE, "qa_udfs/imaging", "qa_udfs/errors.py"]
    try:
        archive = subprocess.run(command, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return None
    package = fresh("released")
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        for member in files:
            if source := files.extractfile(member):
                target = package / Path(member.name).relative_to("qa_udfs")
                target.parent.mkdir(parents=True, exist_ok=True)
                target.write_bytes(source.read().replace(b"from qa_udfs.", b"from released."))
    sys.path.append(str(WORK))
    return import_module("released.imaging.decode").decode


def _against_rivals(large: Path) -> None:
    command = [PEER_PYTHON, str(ROOT / "benchmarks/rival_decoders.py")]
    environment = os.environ | {"VIPS_CONCURRENCY": "1"}
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=environment) as peer:
        assert peer.stdin
        assert peer.stdout
        for name in FORMATS:
            data, ours, rounds = (large / name).read_bytes(), [], []
            checksum = zlib.crc32(decode(data).rgb.tobytes())
            for _ in range(ROUNDS + 1):
                ours.append(_seconds(decode, data))
                print(large / name, file=peer.stdin, flush=True)
                rounds.append(json.loads(peer.stdout.readline()))
            # The first round loads the libraries.
            seconds = {rival: statistics.median(each[rival][0] for each in rounds[1:]) for rival in rounds[0]}
            best, our_seconds = min(seconds, key=seconds.__getitem__), statistics.median(ours[1:])
            note = f"ours {1000 * our_seconds:.0f} ms; " + ", ".join(
                f"{rival} {1000 * seconds[rival]:.0f}" + ("" if rounds[0][rival][1] == checksum else " (other pixels)")
                for rival in sorted(seconds, key=seconds.__getitem__)
            )
            figure(f"12-megapixel {Path(name).stem} / {best}", our_seconds / seconds[best], most=1.2, note=note)
