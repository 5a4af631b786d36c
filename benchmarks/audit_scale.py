"""`audit` on generated tables with a thousand classes: its time and the driver's memory as the rows grow tenfold."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import photos
from benchmarks.duplicates_scale import SHARE
from benchmarks.harness import WORK, figure, fresh, qa_udfs
from qa_udfs.curation.audit.record import WRONG_LABEL
from qa_udfs.features.packing import packed
from qa_udfs.scoring.registry import SEMANTIC

ROWS, ROWS_A_FILE, CLASSES = round(1_000_000 * SHARE), 25_000, 1000
WRONG = 20  # one row in this many has another class's label


def run() -> None:
    tables = [photos.kept(f"audit-{rows}", partial(_write_table, rows=rows)) for rows in (ROWS // 10, ROWS)]
    few, many = (qa_udfs("audit", table, fresh("audit"), SPARK_DRIVER_MEMORY="2g") for table in tables)
    note = f"{many.seconds:.0f} s, {few.seconds:.0f} s"
    figure(f"audit, {ROWS:,} rows over a tenth as many", many.seconds / few.seconds, most=11, note=note)
    figure("  peak MB of all processes, executors too", many.peak, most=4000, note=f"a tenth as many: {few.peak:.0f}")
    found = pd.read_parquet(WORK / "audit", columns=["path", "issue"])
    is_wrong, flagged = found.path.str.startswith("wrong"), found.issue == WRONG_LABEL
    figure(
        "  recall of the planted labels", flagged[is_wrong].mean(), note=f"precision: {is_wrong[flagged].mean():.3f}"
    )


def _write_table(folder: Path, rows: int) -> None:
    random = np.random.default_rng(0)
    centres = random.normal(size=(CLASSES, SEMANTIC.length)) + 1.5 * random.normal(size=SEMANTIC.length)
    for first in range(0, rows, ROWS_A_FILE):
        numbers = np.arange(first, min(first + ROWS_A_FILE, rows))
        classes, is_wrong = random.integers(CLASSES, size=len(numbers)), numbers % WRONG == 0
        vectors = centres[classes] + random.standard_normal((len(numbers), SEMANTIC.length), np.float32)
        columns = {
            "path": [f"{'right' if number % WRONG else 'wrong'}/{number}.jpg" for number in numbers],
            "status": "ok",
            "label": (classes + is_wrong * random.integers(1, CLASSES, len(numbers))) % CLASSES,
            SEMANTIC.column: [*map(packed, vectors)],
        }
        pd.DataFrame(columns).to_parquet(folder / f"{first}.parquet")
