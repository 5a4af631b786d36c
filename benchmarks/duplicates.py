"""Which copies are found, which different images are joined, and which copy is kept, beside version 0.2 and hashes.

DUPLICATES_SHARE=0.1 runs it on a tenth of the images.
"""

import io
import os
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from PIL import Image

from benchmarks import photos
from benchmarks.duplicates_edits import EDITS, copy, saved
from benchmarks.duplicates_hashes import pdq, phash
from benchmarks.duplicates_plain import group_rows
from benchmarks.duplicates_release import release
from benchmarks.harness import DATA, figure
from qa_udfs.curation.duplicates import bands, candidates
from qa_udfs.curation.duplicates.entries import FLAG_BITS, IS_CROP
from qa_udfs.curation.duplicates.threshold import Threshold
from qa_udfs.features.pictures import SIGNATURE_BYTES, VERSION_BYTES, as_records
from qa_udfs.features.signature import signature
from qa_udfs.imaging.decode import decode
from qa_udfs.imaging.photo import Photo
from qa_udfs.scoring.analysis import Batch
from qa_udfs.scoring.model import load_models
from qa_udfs.scoring.workload import Workload

STEP = round(1 / float(os.environ.get("DUPLICATES_SHARE", 1)))
# The hash, and how many of its bits may differ. CleanVision wants equal pHashes.
RULES = {"CleanVision": ("phash", 0), "pHash 10": ("phash", 10), "PDQ 31": ("pdq", 31), "PDQ 60": ("pdq", 60)}
LEAST_RECALL = dict.fromkeys(EDITS, 0.97) | {"cropped": 0.9, "marked": 0.8}


def run() -> None:
    _cost()
    if not DATA.is_dir():
        print(f"recall, false groups and the kept copy are skipped: they need the images in {DATA}")
        return
    clive = sorted((DATA / "clive/images").iterdir(), key=lambda path: path.name)
    web = sorted(DATA.glob("web/*/*"))
    # Copies of the even ones among clive's photos, and of other web images than these, served to choose the constants.
    _copies("photos", clive[1::2][: 200 // STEP], targets=True)
    _copies("web images", web[5 :: 10 * STEP], targets=False)
    _different([*clive, *sorted(DATA.glob("live/references/*"))][::STEP], web[::STEP])


def _cost() -> None:
    figure(
        "signature, bytes over those of 0.2", SIGNATURE_BYTES / VERSION_BYTES[1], most=1.5, note=f"{SIGNATURE_BYTES}"
    )
    workload = Workload(tuple(load_models("quality")))
    for width, height, count in ((512, 384, 40), (1600, 1200, 10), (4000, 3000, 3)):
        files = [photos.jpeg(number, width, height) for number in range(max(1, count // STEP))]
        decoded = [decode(each) for each in files]

        def score(files: list[bytes] = files) -> None:
            batch = Batch(workload)
            for each in files:
                batch.add(each)
            batch.finish()

        signers = [signature, earlier.signature] if (earlier := release()) else [signature]
        scoring, signing, *before = _cpu(score, *(partial(_sign, each, decoded) for each in signers))
        note = f"{1000 * signing / len(files):.1f} ms"
        figure(f"signature / quality, {width}x{height} JPEG", signing / scoring, most=0.15, note=note)
        if before:
            figure(f"signature / that of 0.2, {width}x{height} JPEG", signing / before[0], most=1.5)


def _sign(sign: Callable[[Photo], bytes], decoded: list[Photo]) -> None:
    for each in decoded:
        sign(each)


def _cpu(*works: Callable[[], object]) -> np.ndarray:
    """For each, the least of five runs. They take turns, and the first run warms up."""
    clock = [time.process_time()]
    for work in works * 5:
        work()
        clock.append(time.process_time())
    return np.diff(clock).reshape(5, -1).min(axis=0)


def in_groups(rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The rows that have a copy: by default, with `--scenes`, and to version 0.2."""
    found = {"ours": group_rows(rows), "--scenes": group_rows(rows, Threshold(scenes=True))}
    if earlier := release():
        found["0.2"] = earlier.group_rows(rows.assign(signature=rows.earlier_signature))
    return found


def _copies(name: str, originals: list[Path], *, targets: bool) -> None:
    """All the originals and copies are searched as one table. A hash need only be near its original's."""
    rows = pd.DataFrame(_edited(originals))
    groups = pd.DataFrame({name: each.group for name, each in in_groups(rows).items()}, index=rows.index)
    sources = rows.index // (1 + len(EDITS)) * (1 + len(EDITS))
    found = groups == groups.loc[sources].set_axis(rows.index)
    for rule, (kind, bits) in RULES.items():
        hashes = np.stack(rows[kind])
        found[rule] = np.bitwise_count(hashes ^ hashes[sources]).sum(axis=1) <= bits
    recall = found.groupby(rows.edit).mean().loc[list(EDITS)]
    recall.loc["all but cropped and marked"] = recall.drop(["cropped", "marked"]).mean()
    for edit, values in recall.iterrows():
        least = LEAST_RECALL.get(edit) if targets else None
        figure(f"recall, {len(originals)} {name}, {edit}", values["ours"], least=least, note=beside(values))

    if targets:
        _keys_shared(rows, sources)
    rivals = group_rows(rows[rows.edit.isin(["original", "halved", "enlarged", "JPEG 20"])])
    kept = rivals[rivals.edit == "original"].keep.mean()
    figure(f"original kept, {name}", kept, least=0.92 if targets else None, note=_losses(rivals))
    for edit in ("marked", "cropped"):
        pairs = in_groups(rows[rows.edit.isin(["original", edit])])
        wins = pd.Series({name: each[each.edit == "original"].keep.mean() for name, each in pairs.items()})
        figure(f"original kept and not its {edit} copy, {name}", wins["ours"], note=beside(wins))


def _keys_shared(rows: pd.DataFrame, sources: pd.Index) -> None:
    """Among 100 million rows, a copy is a candidate only if it has a whole key in common with its original."""
    entries = bands.hash_entries(rows.index.to_numpy(), as_records(rows.signature))
    filed = pd.DataFrame({"id": entries["id"], "key": entries["key"] >> FLAG_BITS})
    filed["source"], filed["whole"] = sources[filed.id], entries["key"] & IS_CROP == 0
    met = filed[filed.whole].merge(filed[filed.id == filed.source], on=["source", "key"], suffixes=("", "_source"))
    shares = pd.Series(rows.index.isin(met.id)).groupby(rows.edit).mean()[list(EDITS)]
    note = f"cropped {shares['cropped']:.2f}, marked {shares['marked']:.2f}; {len(entries) / len(rows):.0f} keys a row"
    figure("a whole key in common, all but cropped", shares.drop("cropped").mean(), note=note)


def _edited(originals: list[Path]) -> Iterator[dict[str, object]]:
    """Originals are in turn PNGs and JPEGs of quality 95 and 90, at most 768 pixels on the short side."""
    for number, path in enumerate(originals):
        image, random = Image.fromarray(decode(path.read_bytes(), size=768).rgb), np.random.default_rng(number)
        original = saved(image, (None, 95, 90)[number % 3])
        image = Image.open(io.BytesIO(original))
        for edit, data in {"original": original, **{edit: copy(image, edit, random) for edit in EDITS}}.items():
            yield {"path": f"{number}/{edit}", "edit": edit, **measured(data)}


def _different(scenes: list[Path], web: list[Path]) -> None:
    rows = pd.DataFrame({"path": str(path), **measured(path.read_bytes())} for path in (*scenes, *web))
    joined = pd.DataFrame({name: rows.index.isin(each.index) for name, each in in_groups(rows).items()})
    for rule, (kind, bits) in RULES.items():
        hashes = np.stack(rows[kind])
        joined[rule] = [(np.bitwise_count(hashes ^ each).sum(axis=1) <= bits).sum() > 1 for each in hashes]
    found = candidates.within(bands.hash_entries(rows.index.to_numpy(), as_records(rows.signature)))
    figure(
        "pairs compared for each different image", len(set(map(frozenset, zip(*found[:2], strict=True)))) / len(rows)
    )
    kinds = defaultdict(list)
    for number, kind in enumerate(["photo"] * len(scenes) + [path.parent.name for path in web]):
        kinds[kind].append(number)
    for kind, numbers in kinds.items():
        shares, most = 100 * joined.loc[numbers].mean(), 0.5 if kind == "photo" else 0.2
        figure(f"% in a group, {len(numbers)} different: {kind}", shares["ours"], most=most, note=beside(shares))


def measured(data: bytes) -> dict[str, object]:
    photo, earlier = decode(data), release()
    signatures = {"signature": signature(photo), "earlier_signature": earlier and earlier.signature(photo)}
    size = {"width": photo.header.width, "height": photo.header.height}
    return signatures | size | {"phash": phash(photo.luma), "pdq": pdq(photo.luma)}


def beside(values: pd.Series) -> str:
    return ", ".join(f"{name} {value:.3g}" for name, value in values.drop("ours").items())


def _losses(rivals: pd.DataFrame) -> str:
    winners = rivals[rivals.keep & (rivals.edit != "original")].edit.value_counts()
    return ", ".join(f"{edit} kept {count} times" for edit, count in winners.items())
