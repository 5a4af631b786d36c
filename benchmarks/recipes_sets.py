"""The sets that recipes are measured on: real images in classes, and a badly damaged version of a fifth of them."""

import io
import os
import shutil
from collections.abc import Callable
from pathlib import Path

import numpy as np
from PIL import Image, ImageEnhance, ImageFilter

from benchmarks import photos
from benchmarks.harness import DATA, ROOT, qa_udfs

SOURCES = Path(os.environ.get("SOURCES", ROOT / "out/sources"))
# Each folder has a folder for each class. Only the first eleven sports, badminton to hockey, are used.
SETS = {
    "sports": (SOURCES / "Sports-Type-Classifier/data", "[a-h]*"),
    "caltech": (SOURCES / "caltech101", "*"),
    "cifar": (SOURCES / "cifar10n", "*"),
    "web": (DATA / "web", "*"),
}
MOST_IN_A_CLASS, DAMAGED_SHARE = 300, 0.2
SEED = 1  # the recipe for classifiers was chosen on the damage of seed 0
CLEAN, DAMAGED = "clean", "damaged"

Damage = Callable[[Image.Image, np.random.Generator], Image.Image]


def scores_of(name: str) -> Path:
    """A score table of `clean/CLASS/FILE` and `damaged/CLASS/FILE.jpg`. It is kept between runs."""
    images = photos.kept(f"recipes-{name}", lambda folder: _write(name, folder))
    options = ("--models", "quality,overlay,resolution", "--features", "embedding", "--no-guess-companions")
    table = photos.kept(f"recipes-{name}-scores", lambda folder: qa_udfs("score", images, folder / "table", *options))
    return table / "table"


def _write(name: str, folder: Path) -> None:
    source, pattern = SETS[name]
    random = np.random.default_rng(SEED)
    for each in sorted(path for path in source.glob(pattern) if path.is_dir()):
        files = sorted(each.iterdir())
        chosen = [files[row] for row in random.permutation(len(files))[:MOST_IN_A_CLASS]]
        for part in (CLEAN, DAMAGED):
            (folder / part / each.name).mkdir(parents=True)
        for number, file in enumerate(chosen):
            shutil.copyfile(file, folder / CLEAN / each.name / file.name)
            if number < DAMAGED_SHARE * len(chosen):
                damage = list(DAMAGES.values())[random.integers(len(DAMAGES))]
                with Image.open(file) as image:
                    damaged = damage(image.convert("RGB"), random)
                damaged.save(folder / DAMAGED / each.name / f"{file.name}.jpg", quality=90)


def _blurred(image: Image.Image, random: np.random.Generator) -> Image.Image:
    return image.filter(ImageFilter.GaussianBlur(max(2, min(image.size) * random.uniform(0.02, 0.05))))


def _noisy(image: Image.Image, random: np.random.Generator) -> Image.Image:
    grain = random.normal(0, random.uniform(60, 120), (image.height, image.width, 3))
    return Image.fromarray(np.clip(np.asarray(image) + grain, 0, 255).astype(np.uint8))


def _compressed(image: Image.Image, random: np.random.Generator) -> Image.Image:
    """It is saved again afterwards, so the file's own JPEG quality does not give it away."""
    image.save(content := io.BytesIO(), "JPEG", quality=int(random.integers(1, 5)))
    return Image.open(content)


def _enlarged(image: Image.Image, random: np.random.Generator) -> Image.Image:
    return image.reduce(max(5, min(image.size) // int(random.integers(16, 32)))).resize(image.size)


DAMAGES: dict[str, Damage] = {
    "blur": _blurred,
    "noise": _noisy,
    "jpeg": _compressed,
    "enlarged": _enlarged,
    "dark": lambda image, random: ImageEnhance.Brightness(image).enhance(random.uniform(0.03, 0.1)),
    "overexposed": lambda image, random: ImageEnhance.Brightness(image).enhance(random.uniform(5, 10)),
    "blank": lambda image, random: Image.new("RGB", image.size, (int(random.integers(256)),) * 3),
}
