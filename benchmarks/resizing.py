"""`select --resize`, from its start to its end, beside a plain process pool that does the same work with Pillow."""

import io
import os
import statistics
import sys
from functools import partial
from multiprocessing import Pool
from pathlib import Path

from PIL import Image, ImageOps

SHORT_SIDE = 256
# The sizes of the photos, and how many of each. Spark's start is in our time, so the pool needs most of a minute.
COLLECTIONS = {"web": ([(640, 480), (1024, 768), (1280, 720)], 9000), "camera": ([(1920, 1080), (4000, 3000)], 4000)}
SCALE = float(os.environ.get("BENCH_RESIZE_SCALE", 1))
_DISTINCT, _REPEATS = 40, int(os.environ.get("BENCH_RESIZE_REPEATS", 1))


def run() -> None:
    from benchmarks import photos  # the pool's process must not wait for these
    from benchmarks.harness import figure, fresh, qa_udfs, watch

    for name, (sizes, count) in COLLECTIONS.items():
        count = round(count * SCALE)

        def make(root: Path, sizes: list[tuple[int, int]] = sizes, count: int = count) -> None:
            for number in range(count):
                file = root / f"{number:06}.jpg"
                if number < _DISTINCT:
                    file.write_bytes(photos.jpeg(number, *sizes[number % len(sizes)]))
                else:
                    file.hardlink_to(root / f"{number % _DISTINCT:06}.jpg")

        source = photos.kept(f"resize-{name}-{count}", make)
        scores = photos.kept(f"resize-{name}-{count}-scores", partial(_write_table, source))
        times = []
        for _ in range(_REPEATS):
            ours = qa_udfs("select", scores, out := fresh("resized"), "--format", "folder", "--resize", SHORT_SIDE)
            assert [min(Image.open(each).size) for each in out.glob("*.jpg")] == [SHORT_SIDE] * count
            times.append((ours.seconds, watch(sys.executable, __file__, source, fresh("resized")).seconds))
        note = f"{count:,} photos; {times[-1][0]:.1f} s, and {times[-1][1]:.1f} s in the pool"
        figure(
            f"--resize on {name} photos: speed over a pool's",
            statistics.median(b / a for a, b in times),
            least=0.8,
            note=note,
        )
    fresh("resized")


def _write_table(source: Path, root: Path) -> None:
    """The columns that `score` would write and an export reads. Scoring would take longer than the benchmark."""
    import hashlib

    import pyarrow as pa
    import pyarrow.parquet as pq

    def row(file: Path) -> dict[str, object]:
        width, height = Image.open(io.BytesIO(data := file.read_bytes())).size
        known = {"width": width, "height": height, "format": "jpeg", "sha256": hashlib.sha256(data).hexdigest()}
        return {"path": str(file), "status": "ok", **known}

    pq.write_table(pa.Table.from_pylist(list(map(row, sorted(source.iterdir())))), root / "scores.parquet")


def _resize(source: Path, target: Path) -> None:
    """As `Image.thumbnail` does, it lets libjpeg reduce the photo to twice the wanted size."""
    with Image.open(source) as image:
        scale = SHORT_SIDE / min(image.size)
        size = round(image.width * scale), round(image.height * scale)
        _, box = image.draft(None, (2 * size[0], 2 * size[1])) or (None, None)
        small = ImageOps.exif_transpose(image.resize(size, Image.Resampling.LANCZOS, box))
    small.save(target, quality=95, subsampling=0)


if __name__ == "__main__":
    folder, output = map(Path, sys.argv[1:])
    output.mkdir()
    with Pool() as pool:
        pool.starmap(_resize, [(each, output / each.name) for each in sorted(folder.iterdir())], chunksize=16)
