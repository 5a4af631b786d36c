"""A small demo collection from photos that installed libraries ship: python -m qa_udfs.demo FOLDER"""

import sys
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageEnhance, ImageFilter, ImageOps

_SHIPPED = {
    "temple": ("sklearn", "datasets/images/china.jpg"),
    "flower": ("sklearn", "datasets/images/flower.jpg"),
    "portrait": ("matplotlib", "mpl-data/sample_data/grace_hopper.jpg"),
}


def library_photos() -> Iterator[tuple[str, Image.Image]]:
    for name, (package, file) in _SHIPPED.items():
        spec = find_spec(package)
        if spec and spec.origin and (path := Path(spec.origin).parent / file).is_file():
            with Image.open(path) as photo:
                yield name, photo.convert("RGB")


def make_demo(folder: Path) -> None:
    """Each photo as it is and with five faults; a copy, a broken file, a watermark, an enlargement and a collage."""
    folder.mkdir(parents=True, exist_ok=True)
    random = np.random.default_rng(0)
    photos = dict(library_photos())
    for name, photo in photos.items():
        grain = random.normal(0, 25, (photo.height, photo.width, 3))
        versions = {
            "original": photo,
            "blurred": photo.filter(ImageFilter.GaussianBlur(3)),
            "noisy": Image.fromarray(np.clip(np.asarray(photo) + grain, 0, 255).astype(np.uint8)),
            "dark": ImageEnhance.Brightness(photo).enhance(0.2),
            "overexposed": ImageEnhance.Brightness(photo).enhance(3),
            "compressed": photo,
        }
        for fault, version in versions.items():
            version.save(folder / f"{name}-{fault}.jpg", quality=6 if fault == "compressed" else 95)
    original = (folder / "temple-original.jpg").read_bytes()
    (folder / "temple-copy.jpg").write_bytes(original)
    (folder / "temple-truncated.jpg").write_bytes(original[: len(original) // 2])
    watermarked(photos["flower"]).save(folder / "flower-watermarked.jpg", quality=95)
    photos["temple"].resize([3 * side for side in photos["temple"].size]).save(
        folder / "temple-enlarged.jpg", quality=90
    )
    collage(list(photos.values())).save(folder / "all-collage.jpg", quality=95)


def watermarked(photo: Image.Image) -> Image.Image:
    """With half-transparent white text across the middle."""
    mask = Image.new("L", photo.size)
    middle = (photo.width / 2, photo.height / 2)
    ImageDraw.Draw(mask).text(middle, "example.com", 128, anchor="mm", font_size=photo.width / 9)
    return Image.composite(Image.new("RGB", photo.size, "white"), photo, mask)


def collage(photos: list[Image.Image]) -> Image.Image:
    """The middle of each, side by side."""
    return Image.fromarray(np.hstack([np.asarray(ImageOps.fit(photo, (240, 420))) for photo in photos]))


if __name__ == "__main__":
    make_demo(Path(sys.argv[1]))
