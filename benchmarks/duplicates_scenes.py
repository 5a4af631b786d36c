"""Different pictures that look alike: frames of a fixed camera, and product shots.

CHESS is a clone of the GitHub repository jsansao/ChessPiecesv23. BADMINTON is the folder data/badminton of
jurjsorinliviu/Sports-Type-Classifier. A part whose folder is not set is skipped.
"""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
from PIL import Image

from benchmarks.duplicates import beside, in_groups, measured
from benchmarks.duplicates_edits import saved, with_object
from benchmarks.harness import DATA, figure
from qa_udfs.imaging.decode import decode
from qa_udfs.imaging.status import PhotoError

# The pairs in BADMINTON that show the same picture, by the numbers in their names. They are model-labelled.
SAME_PICTURE = [{27, 259}, {196, 366}, {29, 727}, {517, 995}, {19, 713}, {664, 790}, {20, 108}, {761, 980}, {624, 173}]
Box = tuple[int, float, float]  # a piece's class and centre
_SAME_SPOT = 40  # pixels of 2,048; a square of the board is about 180


def run() -> None:
    for name, part in (("CHESS", _chess), ("BADMINTON", _badminton)):
        if name in os.environ:
            part(Path(os.environ[name]))
        else:
            print(f"skipped: set {name} as {__name__} describes")
    if DATA.is_dir():
        _objects(sorted((DATA / "clive/images").iterdir())[1:200:2])


def _chess(root: Path) -> None:
    """The search is not given the boxes."""
    boxes: dict[Path, list[Box]] = {}
    for file in root.glob("*/_annotations.coco.json"):
        coco = json.loads(file.read_text())
        for image in coco["images"]:
            own = (
                (each["category_id"], *each["bbox"]) for each in coco["annotations"] if each["image_id"] == image["id"]
            )
            boxes[file.parent / image["file_name"]] = [(kind, x + w / 2, y + h / 2) for kind, x, y, w, h in own]
    kept = _kept(pd.DataFrame({"path": str(path), **measured(path.read_bytes())} for path in boxes))
    unique = [sum(_same_position(own, other) for other in boxes.values()) == 1 for own in boxes.values()]
    for name, shares in ((f"all {len(kept)}", kept.mean()), (f"{sum(unique)} unique positions", kept[unique].mean())):
        figure(f"chess frames kept, of {name}", shares["ours"], least=0.95, note=beside(shares))


def _same_position(own: list[Box], other: list[Box]) -> bool:
    def is_there(kind: int, x: float, y: float) -> bool:
        return any(kind == each and max(abs(x - u), abs(y - v)) < _SAME_SPOT for each, u, v in other)

    return len(own) == len(other) and all(is_there(*each) for each in own)


def _badminton(root: Path) -> None:
    found = []
    for path in sorted(root.iterdir()):
        try:
            found.append({"path": path.stem, **measured(path.read_bytes())})
        except PhotoError:
            continue
    rows = pd.DataFrame(found).drop_duplicates("signature", ignore_index=True)
    true, false = {}, {}
    for name, members in in_groups(rows).items():
        groups = [set(paths.astype(int)) for _, paths in members.groupby("group").path]
        true[name] = sum(each in SAME_PICTURE for each in groups)
        false[name] = sum(len(each) for each in groups if each not in SAME_PICTURE)
    figure(f"badminton: different images joined, of {len(rows)}", false["ours"], most=0, note=beside(pd.Series(false)))
    figure(f"badminton: copies found, of {len(SAME_PICTURE)}", true["ours"], note=beside(pd.Series(true)))


def _objects(scenes: list[Path]) -> None:
    """Each scene has two frames, the hardest case: more would show that the camera is fixed."""
    images = [Image.fromarray(decode(path.read_bytes()).rgb) for path in scenes]
    empty = [measured(saved(each, 90)) for each in images]
    for share in (0.02, 0.03, 0.05, 0.1):
        frames = [measured(saved(with_object(each, number, share), 90)) for number, each in enumerate(images)]
        rows = pd.DataFrame([*empty, *frames]).assign(path=np.arange(2 * len(images)))
        apart = 2 * _kept(rows).mean() - 1
        figure(f"told from its empty scene: an object {share:.0%} wide", apart["ours"], note=beside(apart))


def _kept(rows: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame({name: ~rows.index.isin(each.index[~each.keep]) for name, each in in_groups(rows).items()})
