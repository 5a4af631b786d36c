"""Write the files of e32fc5f_annotated/. Run it with that release's qa_udfs, and never again with a later one."""

import shutil
from pathlib import Path

from tests.annotated import NUMBERS, voc
from tests.photos import write_files
from tests.releases.kept_files import WRITTEN_AT, command, drawing, keep, set_times

KEPT = Path(__file__).parent / "e32fc5f_annotated"


def main(root):
    shutil.rmtree(root, ignore_errors=True)
    write_files(root / "voc", voc() | {f"JPEGImages/p{n}.jpg": drawing(n) for n in NUMBERS})
    set_times(root)
    for format in ("parquet", "delta"):
        command("score", root / "voc", root / format, "--models", "nrsl", "--format", format)
    keep(root, KEPT)


if __name__ == "__main__":
    main(WRITTEN_AT)
