"""The model of `semantic`: how near it stays to the float one in `transformers`, and what it costs."""

import csv
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
from PIL import Image

from benchmarks import photos, semantic_sets
from benchmarks.harness import PEER, PEER_PYTHON, figure, fresh, qa_udfs, ratio_figure
from qa_udfs.features.backbone.network import one_thread_session
from qa_udfs.features.packing import unit_vectors
from qa_udfs.features.semantic.checkpoint import REPOSITORY, REVISION
from qa_udfs.features.semantic.graphs import Transformer
from qa_udfs.features.semantic.images import SIDE
from qa_udfs.features.semantic.prepared import IMAGE_GRAPH, prepared, tower
from qa_udfs.features.semantic.words import text_vectors
from qa_udfs.scoring.registry import SEMANTIC

COMPARED = {"web": 80, "sports": 60, "caltech": 30, "cifar": 30}
TIMED, SCORED = 20, 400


class FloatTransformer(Transformer):
    """The same graph, with every product in floats and nothing mixed or rounded."""

    def _product(self, source: str, weight: np.ndarray, bias: np.ndarray, block: int = 0) -> str:
        return self._dense(source, weight, bias)

    _product_by_token = _product


def run() -> None:
    _agreement()
    _captions()
    _speed()
    _memory_and_bytes()


def _reference(name: str, paths: list[Path], texts: list[str]) -> tuple[np.ndarray, np.ndarray]:
    def make(folder: Path) -> None:
        model = {"pretrained_model_name_or_path": REPOSITORY, "revision": REVISION}
        (folder / "request.json").write_text(json.dumps({"model": model, "images": [*map(str, paths)], "texts": texts}))
        # Without -P, `transformers` would take our kernels.py for a package of its own.
        subprocess.run([PEER_PYTHON, "-P", PEER, "siglip", folder], check=True, stdout=subprocess.DEVNULL)

    folder = photos.kept(f"siglip-{name}", make)
    return np.load(folder / "images.npy"), np.load(folder / "texts.npy")


def _agreement() -> None:
    """From the file, so decoding, shrinking and the rounding to bytes all count. Transparent images are left out,
    since `transformers` shows the colours under their transparency, and we show a background."""
    random, paths, ours = np.random.default_rng(0), [], []
    for name, count in COMPARED.items():
        files = semantic_sets.images(name)[0]
        rows = [row for row in random.permutation(len(files))[: 3 * count] if _is_opaque(files[row])][:count]
        paths += [files[row] for row in rows]
        ours += list(semantic_sets.vectors(name)[rows])
    cosines = (np.array(ours) * _reference("mixed", paths, [])[0]).sum(axis=1)
    figure("cosine to transformers, mean", cosines.mean(), least=0.99)
    figure(f"  least of {len(paths)}", cosines.min(), least=0.96, note=paths[cosines.argmin()].name)


def _is_opaque(path: Path) -> bool:
    with Image.open(path) as image:
        return bool(np.asarray(image.convert("RGBA"))[..., 3].min() == 255)


def _captions() -> None:
    paths = semantic_sets.images("flickr")[0]
    with (semantic_sets.FLICKR / "captions.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    texts, right = [row["caption"] for row in rows], [paths.index(semantic_sets.FLICKR / row["path"]) for row in rows]
    ours, theirs = (semantic_sets.vectors("flickr"), text_vectors(texts)), _reference("flickr", paths, texts)
    found, expected = (np.mean((words @ images.T).argmax(axis=1) == right) for images, words in (ours, theirs))
    note = f"{len(texts):,} captions, {len(paths):,} images; the float model: {expected:.3f}"
    figure("Flickr8k, a caption finds its image first", found, least=round(expected - 0.01, 4), note=note)
    cosines = (ours[1] * theirs[1]).sum(axis=1)
    figure("  cosine of the captions to transformers, mean", cosines.mean(), note=f"least: {cosines.min():.3f}")


def _speed() -> None:
    folder = fresh("semantic-speed")
    folder.mkdir()
    shim, source = folder / "avx2_only.so", Path(__file__).with_name("avx2_only.c")
    subprocess.run(["cc", "-shared", "-fPIC", "-O2", source, "-o", shim], check=True)
    has_vnni, vectors = "vnni" in Path("/proc/cpuinfo").read_text(), []
    for name, preloaded, most in (
        [("VNNI", "", 0.5), ("AVX2 alone", str(shim), 0.65)] if has_vnni else [("no VNNI", "", 0.65)]
    ):
        command = [sys.executable, "-m", "benchmarks.semantic", str(folder / "timed.npz")]
        subprocess.run(command, check=True, env=os.environ | {"LD_PRELOAD": preloaded})
        with np.load(folder / "timed.npz") as timed:
            ratio_figure(f"CPU over the float graph, with {name}", timed["seconds"].tolist(), most=most)
            vectors.append(unit_vectors(timed["vectors"], SEMANTIC.length))
    if has_vnni:
        cosines = (vectors[0] * vectors[1]).sum(axis=1)
        figure("cosine between the two kinds of CPU, mean", cosines.mean(), note=f"least: {cosines.min():.3f}")


def _time_both_graphs(output: str) -> None:
    """In turn on each image, so that both meet the same load."""
    graphs = str(prepared(IMAGE_GRAPH)), FloatTransformer(tower("vision_model")).images()
    sessions, seconds, vectors = [one_thread_session(each) for each in graphs], [], []
    for path in semantic_sets.images("caltech")[0][::100][:TIMED]:
        pixels = np.asarray(Image.open(path).convert("RGB").resize((SIDE, SIDE)))
        for session in sessions:
            started = time.process_time()
            vectors.append(session.run(None, {"pixels": pixels})[0][0])
            seconds.append(time.process_time() - started)
    np.savez(output, seconds=np.reshape(seconds, (-1, 2)), vectors=vectors[::2])


def _memory_and_bytes() -> None:
    folder, table = photos.collection("folder", SCORED), fresh("scores")
    run = qa_udfs("score", folder, table, "--features", "semantic")
    figure("MB of a scoring process, with quality and semantic", run.scorer, most=500)
    figure("  ms of its CPU for an image, start included", 1e3 * sum(run.scorer_seconds.values()) / SCORED)
    footers = [pq.read_metadata(file) for file in table.rglob("[!._]*.parquet")]
    groups = [footer.row_group(number) for footer in footers for number in range(footer.num_row_groups)]
    chunks = [group.column(number) for group in groups for number in range(group.num_columns)]
    stored = sum(chunk.total_compressed_size for chunk in chunks if chunk.path_in_schema == SEMANTIC.column)
    figure("bytes a row", stored / SCORED, most=800)


if __name__ == "__main__":
    _time_both_graphs(sys.argv[1])
