"""What a task does with each cell, which is a whole group or a part of one whose rows are alike.

A cell that is small enough is ranked. A larger one is divided around centres, which are the first rows chosen from a
sample of it. Each centre takes its gain along, so that the gains of all the cells of a group can be compared.
"""

import math
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
import pyarrow as pa
from threadpoolctl import threadpool_limits

from qa_udfs.curation.selection.variety.coverage import COPY_GAIN, cosine_matrix, coverage_gains, whole_vectors

# The columns of a row between rounds. `hash` tells it from every other, and `id` names it in the table. Until it is
# `ranked`, only a centre has a `gain`.
COLUMNS = ("id", "group", "hash", "badness", "pinned", "vector", "cell", "gain", "ranked")
_MOST_CENTRES, _CENTRES_A_CELL = 128, 8  # the second is for each cell that the rows would fill
_LARGEST_SHARE = 0.75  # of a sample that one centre may take. Its rows are otherwise divided at random
_ROWS_A_BLOCK = 4096


def rank_or_divide(batches: Iterable[pa.RecordBatch], cell_rows: int) -> Iterator[pa.RecordBatch]:
    """The COLUMNS of each row, either `ranked` or in a smaller `cell`.

    The rows come sorted by `piece`, which is a cell or a random part of one. Each piece of a cell whose `size` is over
    `cell_rows` also holds the same rows `in_sample`, which are not given back.
    """
    with threadpool_limits(1):
        for table in _whole_pieces(batches):
            rows = {name: table[name].to_numpy() for name in table.column_names}
            rows["badness"] = np.where(rows["pinned"], -np.inf, np.nan_to_num(rows["badness"], nan=np.inf))
            cells, gains = rows["cell"].copy(), np.full(len(table), np.nan)
            best_first = np.lexsort((rows["hash"], rows["badness"], rows["piece"]))
            for piece in np.split(best_first, np.flatnonzero(np.diff(rows["piece"][best_first])) + 1):
                own = {name: values[piece] for name, values in rows.items()}
                if own["size"][0] > cell_rows:
                    cells[piece], gains[piece] = _divide(own, cell_rows)
                else:
                    given = np.where(own["pinned"], np.inf, own["gain"])
                    gains[piece] = coverage_gains(whole_vectors(own["vector"]), own["badness"], given)
            changed = [cells, pa.array(gains, from_pandas=True), rows["size"] <= cell_rows]
            result = pa.table([*table.select(COLUMNS[:-3]).columns, *changed], list(COLUMNS))
            yield from result.filter(~rows["in_sample"]).to_batches()


def _divide(rows: dict[str, np.ndarray], cell_rows: int) -> tuple[np.ndarray, np.ndarray]:
    """The new cell of each row of a piece, and the gain of those that are centres."""
    sample, size, hashes = np.flatnonzero(rows["in_sample"]), rows["size"][0], rows["hash"]
    count = min(_MOST_CENTRES, math.ceil(_CENTRES_A_CELL * size / cell_rows))
    vectors = whole_vectors(rows["vector"][sample])
    gains = coverage_gains(vectors, rows["badness"][sample], rows["gain"][sample], most=count, scale=size / len(sample))
    gains[gains < COPY_GAIN] += 1  # this goes to the best of many near copies, which may be the best of them all
    is_centre = ~np.isnan(gains)
    blocks = np.array_split(rows["vector"], math.ceil(len(hashes) / _ROWS_A_BLOCK))
    nearest = np.concatenate([cosine_matrix(whole_vectors(each), vectors[is_centre]).argmax(1) for each in blocks])
    is_crowded = np.bincount(nearest[sample], minlength=is_centre.sum()) > _LARGEST_SHARE * len(sample)
    centres = pd.Series(gains[is_centre], hashes[sample][is_centre])
    at_random = pd.util.hash_array(hashes ^ size) % count
    cells = centres.index.to_numpy()[nearest] ^ (at_random.astype(np.int64) * is_crowded[nearest])
    return cells, centres.reindex(hashes).to_numpy()


def _whole_pieces(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.Table]:
    """The rows, in tables that each end where a piece does."""
    held: list[pa.RecordBatch] = []
    for batch in filter(len, batches):
        pieces = batch["piece"].to_numpy()
        last = int(np.searchsorted(pieces, pieces[-1]))
        if last or (held and held[-1]["piece"][0].as_py() != pieces[0]):
            yield pa.Table.from_batches([*held, batch[:last]])
            held = []
        held.append(batch[last:])
    if held:
        yield pa.Table.from_batches(held)
