"""How CleanVision's scores agree with raters, and how many clean web images it flags. Ours are on the model cards."""

import io
import subprocess
from pathlib import Path

import pandas as pd

from benchmarks.harness import DATA, PEER, PEER_PYTHON, figure


def run() -> None:
    if not DATA.is_dir():
        print(f"skipped: it needs the images in {DATA}")
        return
    photos = _cleanvision(DATA / "clive/images")
    ratings = pd.read_csv(DATA / "clive/labels.csv", index_col="file").mos.rename(lambda name: Path(name).stem)
    scores = photos.filter(like="_score").rename(lambda name: Path(name).stem)
    scores = scores.loc[:, scores.nunique() > 1].assign(lowest=scores.min(axis=1))
    agreement = scores.corrwith(ratings, method="spearman")
    figure(f"CleanVision's best score: SRCC on {len(scores)} photos", agreement.max(), note=str(agreement.idxmax()))
    flagged = _cleanvision(DATA / "web").filter(like="_issue").any(axis=1)
    figure(f"CleanVision: % of {len(flagged)} clean web images flagged", 100 * flagged.mean())


def _cleanvision(folder: Path) -> pd.DataFrame:
    done = subprocess.run([PEER_PYTHON, PEER, "scores", folder], capture_output=True, text=True, check=True)
    return pd.read_csv(io.StringIO(done.stdout), index_col=0)
