"""Whether the work grows in proportion to one flat folder, and to one gzipped tar."""

import io
import os
import re
import tarfile
from pathlib import Path

from benchmarks import photos
from benchmarks.harness import Run, figure, fresh, qa_udfs

FILES = int(os.environ.get("BENCH_FLAT_FILES", 200_000))
GIGABYTES, ARCHIVED_PHOTOS = 4, 40


def run() -> None:
    few, many = (_score_and_export(_flat_folder(count), count) for count in (FILES // 10, FILES))
    _compare(f"{FILES:,} files in one folder / a tenth", few, many, most=11)
    few, many = (_score_and_export(_archive(count), count, "--timeout", "1") for count in (10, ARCHIVED_PHOTOS))
    _compare(f"a .tar.gz of {GIGABYTES} GB / a quarter", few, many, most=4)


def _compare(name: str, few: tuple[Run, Run], many: tuple[Run, Run], *, most: float) -> None:
    note = "score and export: " + ", against ".join(f"{a.seconds:.0f} and {b.seconds:.0f} s" for a, b in (many, few))
    figure(name, sum(each.seconds for each in many) / sum(each.seconds for each in few), most=most, note=note)


def _score_and_export(input: Path, count: int, *options: str) -> tuple[Run, Run]:
    scored = qa_udfs("score", input, scores := fresh("scores"), "--models", "nrsl", *options)
    exported = qa_udfs("select", scores, fresh("export"), "--format", "folder")
    assert re.search(rf"^Kept {count:,} of {count:,} ", exported.output, re.MULTILINE), exported.output
    return scored, exported


def _flat_folder(count: int) -> Path:
    return photos.folder(
        f"flat-{count}", ((f"{n}.jpg", photos.jpeg(n % 300, 32, 32) + b"%d" % n) for n in range(count))
    )


def _archive(count: int) -> Path:
    """Photos between large files of other bytes, which compress about as well as photos do."""

    def make(root: Path) -> None:
        length = GIGABYTES * 2**30 // ARCHIVED_PHOTOS
        other = (block := b"".join(map(photos.jpeg, range(50)))) * (length // len(block))
        with tarfile.open(root / "photos.tar.gz", "w:gz", compresslevel=1) as archive:
            for number in range(count):
                for name, data in ((f"clip{number}.mp4", other), (f"{number}.jpg", photos.jpeg(number))):
                    (member := tarfile.TarInfo(name)).size = len(data)
                    archive.addfile(member, io.BytesIO(data))

    return photos.kept(f"gzipped-{count}", make)
