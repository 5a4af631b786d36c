"""python -m benchmarks [SECTION...]. Run it on a quiet machine."""

import os
import sys
import time
import traceback
from importlib import import_module

from qa_udfs.scoring.parent import ONE_THREAD

SECTIONS = (
    "kernels release detectors vectors labelling review decoding scrape startup fast_paths duplicates duplicates_scenes"
    " agreement job row_groups growth commits duplicates_scale splits queries memory annotations resizing"
    " learners recipes semantic semantic_queries variety splits_semantic audit audit_scale"
).split()


def main(sections: list[str]) -> None:
    os.environ.update(ONE_THREAD)  # before NumPy loads
    if unknown := [section for section in sections if section not in SECTIONS]:
        sys.exit(f"unknown section {unknown[0]!r}; choose from {', '.join(SECTIONS)}")
    failed = []
    for section in sections:
        print(f"\n== {section}", flush=True)
        started = time.monotonic()
        try:
            import_module(f"benchmarks.{section}").run()
        except Exception:  # the sections after it are still worth their figures
            traceback.print_exc()
            failed.append(section)
        print(f"({time.monotonic() - started:.0f} s)", flush=True)
    if failed:
        sys.exit(f"failed: {', '.join(failed)}")


if __name__ == "__main__":
    main(sys.argv[1:] or list(SECTIONS))
