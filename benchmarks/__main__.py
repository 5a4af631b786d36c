"""python -m benchmarks [SECTION...]. Run it on a quiet machine."""

import os
import sys
from importlib import import_module

from qa_udfs.scoring.parent import ONE_THREAD

SECTIONS = ("kernels", "startup", "job", "memory", "queries", "learners")

if __name__ == "__main__":
    os.environ.update(ONE_THREAD)  # before NumPy loads
    for section in sys.argv[1:] or SECTIONS:
        if section not in SECTIONS:
            sys.exit(f"unknown section {section!r}; choose from {', '.join(SECTIONS)}")
        print(f"\n== {section}", flush=True)
        import_module(f"benchmarks.{section}").run()
