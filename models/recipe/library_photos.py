"""The three photos that scikit-learn and matplotlib ship. No model has learned from them."""

from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

from PIL import Image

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
