"""A small collection to try the commands on: python -m qa_udfs.demo FOLDER"""

from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageEnhance, ImageFilter, ImageOps

from qa_udfs.demo.landscapes import CLIMATES, landscapes

CLEAN_IN_A_FOLDER = 9
FAULTS = {
    "coast": ("blurred", "dark", "compressed"),
    "desert": ("blurred", "noisy", "overexposed", "watermarked"),
    "mountains": ("blurred", "dark", "noisy", "enlarged"),
}


def make_demo(folder: Path) -> None:
    """A folder for each climate, with clean and damaged images; and a collage, two copies and a broken file."""
    random = np.random.default_rng(0)
    firsts = []
    for name, climate in CLIMATES.items():
        (folder / name).mkdir(parents=True, exist_ok=True)
        views = landscapes(climate, random)
        clean = [next(views) for _ in range(CLEAN_IN_A_FOLDER)]
        for number, photo in enumerate(clean, 1):
            photo.save(folder / name / f"{name}-{number}.jpg", quality=92)
        for fault in FAULTS[name]:
            quality = 5 if fault == "compressed" else 92
            _damaged(next(views), fault, random).save(folder / name / f"{name}-{fault}.jpg", quality=quality)
        firsts.append(clean[0])
    collage([next(views), *firsts[:2]]).save(folder / "mountains/mountains-collage.jpg", quality=92)
    firsts[0].resize((480, 360)).save(folder / "coast/coast-1-smaller.jpg", quality=92)
    original = (folder / "desert/desert-1.jpg").read_bytes()
    (folder / "desert/desert-1-copy.jpg").write_bytes(original)
    (folder / "desert/desert-truncated.jpg").write_bytes(original[: len(original) // 2])


def _damaged(photo: Image.Image, fault: str, random: np.random.Generator) -> Image.Image:
    match fault:
        case "blurred":
            return photo.filter(ImageFilter.GaussianBlur(random.uniform(3, 7)))
        case "noisy":
            grain = random.normal(0, random.uniform(40, 60), (photo.height, photo.width, 3))
            return Image.fromarray(np.clip(np.asarray(photo) + grain, 0, 255).astype(np.uint8))
        case "dark":
            return ImageEnhance.Brightness(photo).enhance(random.uniform(0.1, 0.15))
        case "overexposed":
            return ImageEnhance.Brightness(photo).enhance(3)
        case "watermarked":
            return watermarked(photo)
        case "enlarged":
            return photo.reduce(5).resize((2 * photo.width, 2 * photo.height))
    return photo


def watermarked(photo: Image.Image) -> Image.Image:
    """With half-transparent white text across the middle."""
    mask = Image.new("L", photo.size)
    middle = (photo.width / 2, photo.height / 2)
    ImageDraw.Draw(mask).text(middle, "example.com", 128, anchor="mm", font_size=photo.width / 9)
    return Image.composite(Image.new("RGB", photo.size, "white"), photo, mask)


def collage(photos: list[Image.Image]) -> Image.Image:
    """The middle of each, side by side."""
    return Image.fromarray(np.hstack([np.asarray(ImageOps.fit(photo, (240, 420))) for photo in photos]))
