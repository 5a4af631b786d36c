"""`select --top 1000` on a generated table of a million rows with vectors, with a query and without one."""

import os
import statistics
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks import photos
from benchmarks.harness import WORK, figure, fresh, qa_udfs
from qa_udfs.features.semantic.words import text_vectors
from qa_udfs.scoring.registry import MEASURES, SEMANTIC

ROWS = int(os.environ.get("BENCH_SEMANTIC_ROWS", 1_000_000))
FILES, TOP, PAIRS = 20, 1000, 3
WORDS = "a glass bottle"


def run() -> None:
    table = photos.kept(f"scores-with-vectors-{ROWS}", _write_scores)
    expected = _best_paths(table, text_vectors([WORDS])[0])  # this also fetches the model, and warms the file cache
    pairs = [
        [qa_udfs("select", table, fresh("kept"), "--top", TOP, *query) for query in ((), ("--query", WORDS))]
        for _ in range(PAIRS)
    ]
    kept = set(pq.read_table(WORK / "kept", columns=["path"])["path"].to_pylist())
    figure("share of the kept rows that NumPy also ranks best", len(kept & expected) / TOP, least=0.999)
    plain, queried = (statistics.median(each.seconds for each in runs) for runs in zip(*pairs, strict=True))
    figure(
        f"select --top {TOP}, {ROWS / 1e6:g}M rows: with --query / without",
        statistics.median(second.seconds / first.seconds for first, second in pairs),
        most=1.5,
        note=f"{queried:.1f} s, {plain:.1f} s",
    )
    figure("the same, peak memory", pairs[-1][1].peak / pairs[-1][0].peak, note=f"{pairs[-1][1].peak:.0f} MB")


def _best_paths(table: Path, query: np.ndarray) -> set[str]:
    paths, cosines = [], []
    for file in sorted(table.glob("*.parquet")):
        rows = pq.read_table(file, columns=["path", SEMANTIC.column]).to_pydict()
        vectors = np.frombuffer(b"".join(rows[SEMANTIC.column]), np.int8).reshape(-1, len(query)).astype(np.float32)
        paths += rows["path"]
        cosines.append(vectors @ query / np.linalg.norm(vectors, axis=1))
    return {paths[row] for row in np.argsort(-np.concatenate(cosines))[:TOP]}


def _write_scores(root: Path) -> None:
    count = ROWS // FILES
    for file in range(FILES):
        random = np.random.default_rng(file)
        paths = [f"/photos/{number // 1000}/{number}.jpg" for number in range(file * count, (file + 1) * count)]
        vectors = (30 * random.standard_normal((count, SEMANTIC.length), np.float32)).clip(-127, 127).astype(np.int8)
        columns = {
            "path": paths,
            "status": ["ok"] * count,
            "sha256": [random.bytes(32).hex() for _ in paths],
            "quality": random.normal(55, 15, count).clip(0, 100).round(4),
            **{name: random.gamma(2, 5, count).round(4) for name in MEASURES},
            "kind": random.choice(["photo", "product", "graphic"], count),
            SEMANTIC.column: [each.tobytes() for each in vectors],
            "_source": [f'{{"file":"{path}"}}' for path in paths],
        }
        pq.write_table(pa.table(columns), root / f"part-{file}.parquet", compression="zstd")
