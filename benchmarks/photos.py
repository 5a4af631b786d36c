"""The collections that are measured, made from photos that installed libraries ship and kept between runs."""

import io
import shutil
import subprocess
import tarfile
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path

import cv2
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from deltalake import write_deltalake
from skimage import data

from benchmarks.harness import ROOT, WORK
from models.recipe.library_photos import library_photos

RELEASE = "7e363a9"  # version 0.3
SCHEMA = pa.schema([("path", pa.string()), ("content", pa.binary())])


@cache
def _scenes() -> list[np.ndarray]:
    return [*(np.asarray(photo) for _, photo in library_photos()), data.astronaut(), data.coffee(), data.chelsea()]


def photo(number: int, width: int = 512, height: int = 384) -> np.ndarray:
    """A crop of a scene at its own resolution, mirrored outwards where it is too small."""
    scene = _scenes()[number % len(_scenes())]
    top, left = np.random.default_rng(number).integers(64, size=2)
    return np.ascontiguousarray(
        np.pad(scene[top:, left:], ((0, height), (0, width), (0, 0)), "reflect")[:height, :width]
    )


@cache
def jpeg(number: int, width: int = 512, height: int = 384, quality: int = 90) -> bytes:
    return cv2.imencode(".jpg", photo(number, width, height)[..., ::-1], [cv2.IMWRITE_JPEG_QUALITY, quality])[
        1
    ].tobytes()


def ordinary(count: int) -> Iterator[tuple[str, bytes]]:
    # A trailer makes each file distinct, so that Parquet cannot store it by dictionary.
    return ((f"{n // 1000}/{n}.jpg", jpeg(n % 300) + str(n).encode()) for n in range(count))


def kept(name: str, make: Callable[[Path], object]) -> Path:
    if not (WORK / name).exists():
        draft = WORK / f"{name}.draft"
        shutil.rmtree(draft, ignore_errors=True)
        draft.mkdir(parents=True)
        make(draft)
        draft.rename(WORK / name)
    return WORK / name


def release_tree(commit: str = RELEASE) -> Path | None:
    """The files of a release, from this repository's history. It is None in a checkout without that commit."""
    archive = subprocess.run(["git", "-C", ROOT, "archive", commit], capture_output=True, check=False)

    def unpack(root: Path) -> None:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(root, filter="data")

    return None if archive.returncode else kept(f"tree-{commit}", unpack)


def folder(name: str, photos: Iterator[tuple[str, bytes]]) -> Path:
    def make(root: Path) -> None:
        for path, content in photos:
            (root / path).parent.mkdir(exist_ok=True)
            (root / path).write_bytes(content)

    return kept(name, make)


def collection(kind: str, count: int) -> Path:
    """`count` ordinary photos as a folder, a Parquet file with one row group, or a Delta table."""
    if kind == "folder":
        return folder(f"folder-{count}", ordinary(count))

    def make(root: Path) -> None:
        table = pa.table(list(map(list, zip(*ordinary(count), strict=True))), schema=SCHEMA)
        write_deltalake(root, table) if kind == "delta" else pq.write_table(table, root / "photos.parquet")

    return kept(f"{kind}-{count}", make)


def release_environment() -> dict[str, str]:
    """The variables under which `python -m qa_udfs` is RELEASE. There are none in a checkout without it."""
    return {"PYTHONSAFEPATH": "1", "PYTHONPATH": str(tree)} if (tree := release_tree()) else {}
