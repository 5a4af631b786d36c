"""Group the rows of a pandas table without Spark, for the benchmarks and as the tests' reference for `find_groups`."""

import hashlib

import numpy as np
import pandas as pd

from qa_udfs.curation.duplicates.grouping import Nodes
from qa_udfs.curation.duplicates.in_memory import dropped
from qa_udfs.curation.duplicates.threshold import DEFAULT_THRESHOLD, Threshold
from qa_udfs.features.pictures import VERSION_BYTES, as_records
from qa_udfs.sources.source import REPEAT


def group_rows(rows: pd.DataFrame, threshold: Threshold = DEFAULT_THRESHOLD) -> pd.DataFrame:
    """Those of `rows` that have a copy, with `group`, `keep`, `copy_of` and `similarity`, as `find_groups` gives them.

    `rows` are the ok rows of a score table: `path` and `signature`, and any of `sha256`, `_repeat`, `width`, `height`
    and `quality`. Splits and labels play no part.
    """
    table = rows.reset_index(drop=True)
    hashes = table.get("sha256", pd.Series(None, table.index, object))
    repeats = table.get(REPEAT, pd.Series(0, table.index))
    signatures = table["signature"].map(_if_searchable)
    if signatures.isna().any():
        signatures = signatures.where(signatures.notna(), hashes.map(_by_hash(hashes, signatures)))
    names = hashes.where(hashes.notna(), table["path"].astype(str) + "\n" + repeats.astype(str))
    searchable = signatures.notna().to_numpy()
    ids = np.array([_id(own) for own in signatures.where(searchable, names.map(str.encode))], np.int64)

    distinct, firsts = np.unique(ids[searchable], return_index=True)
    records, nothing = as_records(list(signatures[searchable])).take(firsts), np.zeros(len(distinct), int)
    known = (
        table.reindex(columns=["width", "height", "quality"]).astype(float)[searchable].groupby(ids[searchable]).max()
    )
    pixels, quality = (known.width * known.height).to_numpy(), known.quality.to_numpy()
    found = dropped(Nodes(distinct, records, nothing, nothing, pixels, quality), threshold)
    place = pd.Index(found.id).get_indexer(ids)
    kept = np.where(place < 0, ids, np.append(found.other, 0)[place])
    members = pd.DataFrame(
        {
            "kept": kept,
            "beaten": place >= 0,
            "path": table["path"],
            "repeat": repeats,
            "similarity": np.append(found.similarity, 1.0)[place],
        }
    )
    members = members[members.duplicated("kept", keep=False)].sort_values(["kept", "beaten", "path", "repeat"])
    keep = ~members.duplicated("kept").to_numpy()
    return rows.iloc[members.index].assign(
        group=[f"g{each % 2**64:016X}" for each in members["kept"].tolist()],
        keep=keep,
        copy_of=np.where(keep, None, members.groupby("kept")["path"].transform("first")),
        similarity=np.where(keep, np.nan, members["similarity"]),
    )


def _if_searchable(signature: object) -> bytes | None:
    if isinstance(signature, bytes | bytearray) and signature and len(signature) == VERSION_BYTES.get(signature[0]):
        return None if signature[1] else bytes(signature)
    return None


def _by_hash(hashes: pd.Series, signatures: pd.Series) -> dict[str, bytes]:
    """For a row that has no signature yet, that of a row with the same bytes."""
    known = hashes.notna() & signatures.notna()
    return dict(sorted(zip(hashes[known], signatures[known], strict=True)))


def _id(name: bytes) -> int:
    return int.from_bytes(hashlib.sha256(name).digest()[:8], signed=True)
