"""Every image that the `quality` models learn from, as a table and its feature vectors."""

import hashlib
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from models.recipe.copies import FAMILIES
from models.recipe.degradations import blank
from models.recipe.rated import in_parallel
from models.recipe.sources import Source
from qa_udfs.imaging.decode import decode, from_array
from qa_udfs.imaging.photo import Photo
from qa_udfs.scoring.computed import extractor
from qa_udfs.scoring.registry import FEATURE_SETS

FEATURES = ("quality_v3", "quality_fast")
ORIGINAL, BLANK = "original", "blank"
BLANKS = 500
JPEG_QUALITY, SIDE = -2, -1  # columns of both vectors
_BATCH = 100
_FULL_SIZE = 2**16

Made = list[tuple[Photo, str, float]]  # each with its fault and that fault's setting


@dataclass(frozen=True)
class Examples:
    """`table` has a Source's fields, `family`, `fault`, `setting`, `side`, and in `parent` the row of the original.

    A ladder's steps are neighbouring rows.
    """

    table: pd.DataFrame
    vectors: dict[str, np.ndarray]


def originals(sources: Sequence[Source], cache: Path) -> Examples:
    return _joined([_family(ORIGINAL, sources, cache)])


def with_copies(sources: Sequence[Source], cache: Path) -> Examples:
    """Vectors are kept in `cache`. Empty it after changing how a copy is made."""
    parts = [_family(ORIGINAL, sources, cache)]
    for name, family in FAMILIES.items():
        chosen = [each for each in sources if _random(f"share {name}", each).random() < family.share(each)]
        parts.append(_family(name, chosen, cache))
    blanks = [Source(Path(BLANK, str(n)), BLANK, f"{BLANK} {n}", kind=BLANK) for n in range(BLANKS)]
    return _joined([*parts, _family(BLANK, blanks, cache)])


def _joined(parts: Sequence[Examples]) -> Examples:
    table = pd.concat([part.table for part in parts], ignore_index=True)
    first = table.drop_duplicates("path")
    table["parent"] = table.path.map(dict(zip(first.path, first.index, strict=True)))
    vectors = {name: np.concatenate([part.vectors[name] for part in parts]) for name in FEATURES}
    table.loc[table.family == "cut out", "kind"] = "product"
    return Examples(table.assign(side=vectors["quality_v3"][:, SIDE]), vectors)


def _family(name: str, sources: Sequence[Source], cache: Path) -> Examples:
    batches = [sources[first : first + _BATCH] for first in range(0, len(sources), _BATCH)]
    keys = (hashlib.sha256(" ".join(map(_name, batch)).encode()).hexdigest()[:16] for batch in batches)
    files = [cache / f"{name}-{key}.npz" for key in keys]
    cache.mkdir(parents=True, exist_ok=True)
    in_parallel(partial(_compute, name), (pair for pair in zip(batches, files, strict=True) if not pair[1].exists()))
    loaded = [dict(np.load(file)) for file in files]
    table = pd.DataFrame([batch[n] for batch, each in zip(batches, loaded, strict=True) for n in each["source"]])
    table = table.assign(family=name, **{c: np.concatenate([e[c] for e in loaded]) for c in ("fault", "setting")})
    return Examples(table, {each: np.concatenate([arrays[each] for arrays in loaded]) for each in FEATURES})


def _compute(name: str, batch: Sequence[Source], file: Path) -> None:
    extractors: dict[str, Callable[[Photo], np.ndarray]] = {each: extractor(FEATURE_SETS[each]) for each in FEATURES}
    rows = [
        {"source": number, "fault": fault, "setting": setting} | {k: each(photo) for k, each in extractors.items()}
        for number, source in enumerate(batch)
        for photo, fault, setting in _make(name, source)
    ]
    with file.with_suffix(".draft").open("wb") as draft:
        np.savez(draft, allow_pickle=False, **{column: np.array([row[column] for row in rows]) for column in rows[0]})
    file.with_suffix(".draft").rename(file)


def _make(name: str, source: Source) -> Made:
    if name == BLANK:
        return [(from_array(blank(_random(name, source))), "", 0.0)]
    if name == ORIGINAL:
        return [(decode(source.path.read_bytes()), "", 0.0)]
    rgb = decode(source.path.read_bytes(), size=_FULL_SIZE).rgb
    copies = FAMILIES[name].make(source, rgb, _random(name, source))
    return [(from_array(copy.pixels), copy.fault, copy.setting) for copy in copies]


def _name(source: Source) -> str:
    return f"{source.collection}/{source.kind}/{source.path.name}"


def _random(purpose: str, source: Source) -> np.random.Generator:
    return np.random.default_rng(zlib.crc32(f"{purpose} {_name(source)}".encode()))
